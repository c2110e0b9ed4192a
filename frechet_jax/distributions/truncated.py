"""The Fréchet law on a window."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.in_z import CutGumbel
from frechet_jax.distributions.methods import parameter
from frechet_jax.numerics.arrays import is_traced
from frechet_jax.numerics.inputs import Numbers
from frechet_jax.numerics.records import record
from frechet_jax.numerics.stable import log_ratio


def check_window(lower: Numbers, upper: Numbers) -> None:
    """Refuse an empty window that the caller spelt out. In JAX arrays it gives NaN instead."""
    spelt_out = not isinstance(lower, jax.Array) and not isinstance(upper, jax.Array)
    if spelt_out and not is_traced((lower, upper)) and np.any(np.asarray(lower) >= np.asarray(upper)):
        raise ValueError(f"a truncation window needs lower < upper, not ({lower!s}, {upper!s})")


@record
class TruncatedFrechet(FrechetFamily):
    """The Fréchet law F given lower < X < upper: (F(x) - F(lower)) / (F(upper) - F(lower)).

    Args:
        shape, scale, loc: those of F, as for `Frechet`.
        lower, upper: the window. `lower` may be 0, and `upper` may be inf.

    >>> from frechet_jax import TruncatedFrechet
    >>> print(f"{TruncatedFrechet(2.0, 1.5, lower=1.0, upper=4.0).mean():.4f}")
    1.9572
    """

    shape: Array
    scale: Array
    lower: Array
    upper: Array
    loc: Array

    def __init__(
        self, shape: Numbers, scale: Numbers, lower: Numbers, upper: Numbers, loc: Numbers = 0.0
    ) -> None:
        vars(self).update(
            shape=parameter(shape, "shape", positive=True),
            scale=parameter(scale, "scale", positive=True),
            lower=parameter(lower, "lower"),
            upper=parameter(upper, "upper"),
            loc=parameter(loc, "loc"),
        )
        self._check_broadcast()
        check_window(lower, upper)

    def _support(self) -> tuple[Array, Array]:
        return jnp.where(self.lower > self.loc, self.lower, self.loc + 0 * jnp.sign(self.lower)), self.upper

    def _frame(self) -> Frame:
        # Anchored inside the window, z stays small however far out in a tail the window lies.
        lower, upper = self._support()
        anchor = jnp.clip(self.scale, lower - self.loc, upper - self.loc)
        return Frame(self.loc, jax.lax.stop_gradient(anchor), self.shape)

    def _cut_gumbel(self) -> CutGumbel:
        frame = self._frame()
        rate = jnp.exp(self.shape * log_ratio(self.scale, frame.anchor))
        return CutGumbel(jnp.ones_like(rate), rate, frame.z(self.lower), frame.z(self.upper))
