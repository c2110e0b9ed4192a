"""A law for each value of some covariates."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.law import Law
from frechet_jax.engine.axes import promote
from frechet_jax.engine.precision import in_own_precision
from frechet_jax.numerics.records import record, replace, static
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
    axes: (
        Array  # (p, p): each column is a change of `coef` that moves the offsets by a unit, and is orthogonal
    )
    moves: tuple[str, ...] = static()
    multiplies: bool = static()

    def offset(self, z: Sequence[Array]) -> Array:
        """z has an array for each covariate."""
        terms = [promote((self.coef[..., j], self.centre[..., j], column)) for j, column in enumerate(z)]
        return sum(coef * (column - centre) for coef, centre, column in terms)  # type: ignore[return-value]

    @in_own_precision
    @jax.jit
    def at(self, z: Sequence[Array]) -> Any:
        law, offset = promote((self.law, self.offset(z)))
        move = times_exp if self.multiplies else jnp.add
        moved = replace(law, **{name: move(getattr(law, name), offset) for name in self.moves})
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, offset.shape), moved)

    def at_zero(self) -> Any:
        return self.at([0.0] * self.coef.shape[-1])


def centred(law: L) -> L:
    """A plain law: itself, or a trend's at its centre."""
    return law.law if isinstance(law, Trend) else law  # type: ignore[return-value]


def at_zero(law: L) -> L:
    return law.at_zero() if isinstance(law, Trend) else law


def with_parameters(law: L, values: Mapping[str, Array | None]) -> L:
    """With these fields of its `centred` law."""
    changed = replace(centred(law), **values)
    return replace(law, law=changed) if isinstance(law, Trend) else changed
