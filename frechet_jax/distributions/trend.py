"""A law for each value of some covariates."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import in_own_precision
from frechet_jax.core.records import record, replace, static
from frechet_jax.distributions.law import Law
from frechet_jax.engine.axes import promote
from frechet_jax.engine.compiler import call_on_devices
from frechet_jax.numerics.stable import times_exp

L = TypeVar("L", bound=Law)


@record
class Trend(Law):
    """The parameters that it `moves` are multiplied by exp(offset), or have the offset added.

    It is held at the centre of the covariates, since at zero, as in the year 0, they may overflow.
    """

    law: Law
    coef: Array  # (p,)
    centre: Array  # (p,)
    axes: Array  # (p, p): columns of changes to `coef`, whose effects on the offsets are orthonormal
    moves: tuple[str, ...] = static()
    multiplies: bool = static()

    def offset(self, z: Sequence[Array]) -> Array:
        """z has an array for each covariate."""
        terms = [promote((self.coef[..., j], self.centre[..., j], column)) for j, column in enumerate(z)]
        return sum(coef * (column - centre) for coef, centre, column in terms)  # type: ignore[return-value]

    @in_own_precision
    def at(self, z: Sequence[Array]) -> Any:
        return call_on_devices(_at, None, self, z)

    def at_zero(self) -> Any:
        return self.at([np.zeros((), self.coef.dtype)] * self.coef.shape[-1])  # type: ignore[list-item]


def _at(_: None, trend: Trend, z: Sequence[Array]) -> Law:
    law, offset = promote((trend.law, trend.offset(z)))
    move = times_exp if trend.multiplies else jnp.add
    moved = replace(law, **{name: move(getattr(law, name), offset) for name in trend.moves})
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, offset.shape), moved)


def centred(law: L) -> L:
    """A plain law: itself, or a trend's at its centre."""
    return law.law if isinstance(law, Trend) else law  # type: ignore[return-value]


def at_zero(law: L) -> L:
    return law.at_zero() if isinstance(law, Trend) else law


def unit_laws(law: L, covariates: Sequence[Array], counts: Array | None) -> L:
    """For one sample, the law of each of its units. Those that do not count take the centre's."""
    if not isinstance(law, Trend):
        return law
    pairs = zip(covariates, law.centre, strict=True)
    return law.at([z if counts is None else jnp.where(counts > 0, z, centre) for z, centre in pairs])


def with_parameters(law: L, values: Mapping[str, Array | None]) -> L:
    """With these fields changed, in it or in the law that a trend or a window holds."""
    return law._with(values)  # type: ignore[return-value]
