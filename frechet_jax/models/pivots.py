"""What a model gives for exact intervals."""

from typing import NamedTuple, Protocol, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from frechet_jax.core.arrays import Pair, Scalar
from frechet_jax.distributions.law import Law

L = TypeVar("L", bound=Law)
VARIATES = np.r_[-1e6, np.sinh(np.linspace(-6, 6, 97)), 1e6]


class Errors(NamedTuple):
    ratio: Array  # A
    shift: Array  # M


class PivotTable(NamedTuple):
    """Lower and upper quantiles: of A, and of (u - M) A at each of the variates."""

    ratio: Pair
    reach: Array  # (variates, 2)

    def estimated_variates(self, true: Scalar) -> Pair:
        variates = jnp.asarray(VARIATES, true.dtype)
        return jnp.stack([jnp.interp(true, variates, reach) for reach in self.reach.T])

    def true_variates(self, estimated: Scalar) -> Pair:
        """The higher limit first."""
        variates = jnp.asarray(VARIATES, estimated.dtype)
        ends = jnp.stack([jnp.interp(estimated, reach, variates) for reach in self.reach.T])
        return jnp.where(
            jnp.isnan(self.reach[0, 0]), jnp.nan, jnp.where(jnp.isinf(estimated), estimated, ends)
        )


class Pivots(Protocol[L]):
    """Errors whose law does not depend on the true parameters.

    They exist where, on some axis, the model is a Gumbel law with a place and a spread. A, the true spread
    over the estimated, and M, the error in the place in true units, are then pivots. So is (u - M) A, the
    variate that the estimate gives to the point whose true Gumbel variate is u. One table of its quantiles
    against u serves every quantile and, read backwards, every reliability.
    """

    def unit_law(self, dtype: DTypeLike) -> L:
        """The one to simulate from."""

    def errors(self, truth: L, estimate: L) -> Errors: ...

    def undone(self, estimate: L, errors: Errors) -> L:
        """The true law, had the estimate come with these errors."""

    def values_at(self, law: L, variates: Pair) -> Pair:
        """The law's quantiles at Gumbel variates."""

    def limits(self, name: str, estimate: L, table: PivotTable) -> Pair:
        """For a named target."""
