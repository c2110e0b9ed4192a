"""Derivatives of a solution by the implicit function theorem, in both modes and to any order."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.core.arrays import Code, Flag, Vector
from frechet_jax.core.derivatives import Tangents, with_derivative
from frechet_jax.numerics.linalg import inverse, matvec

T = TypeVar("T")
Inputs = TypeVar("Inputs")
Outputs = TypeVar("Outputs")
System: TypeAlias = Callable[[Vector, Inputs], tuple[Vector, Outputs]]


class Solved(NamedTuple, Generic[Outputs]):
    """Unknowns `x`, the float `outputs` that follow from them, and how the search ended."""

    x: Vector
    outputs: Outputs
    status: Code
    iterations: Code


def _on_floats(function: Callable[[Array], Array], tree: T) -> T:
    return jax.tree.map(
        lambda v: function(v) if jnp.issubdtype(jnp.result_type(v), jnp.floating) else v, tree
    )


def stop_gradient_unless(ok: Array, tree: T) -> T:
    """The same values, through which no derivative passes, not even a NaN, unless `ok`."""
    return _on_floats(lambda value: jnp.where(ok, value, jax.lax.stop_gradient(value)), tree)


def implicit_tangents(
    system: System[Inputs, Outputs], x: Vector, ok: Flag, inputs: Inputs, moves: Tangents
) -> tuple[Vector, Outputs]:
    """How a solution and its outputs move with the leaves of `inputs`. None is a leaf that stays.

    A failed solution does not move.
    """

    def silence(tree: T) -> T:
        return _on_floats(lambda value: jnp.where(ok, value, 0.0), tree)

    x, inputs = stop_gradient_unless(ok, (x, inputs))
    leaves, structure = jax.tree.flatten(inputs)

    def at(moving: dict[int, Array]) -> tuple[Vector, Outputs]:
        return system(
            x, jax.tree.unflatten(structure, [moving.get(i, leaf) for i, leaf in enumerate(leaves)])
        )

    tangents = {i: move for i, move in enumerate(moves) if move is not None}
    jacobian, outputs_by_x = jax.jacfwd(system)(x, inputs)
    _, (residuals, direct) = jax.jvp(at, ({i: leaves[i] for i in tangents},), (silence(tangents),))
    dx = -matvec(inverse(jacobian), residuals)

    def in_all(direct: Array, by_x: Array) -> Array:
        return direct + jnp.sum(by_x * jax.lax.broadcast_to_rank(dx, by_x.ndim), axis=-1)

    return silence((dx, jax.tree.map(in_all, direct, outputs_by_x)))


def solve_implicitly(
    solve: Callable[[Inputs], Solved[Outputs]], system: System[Inputs, Outputs], inputs: Inputs
) -> Solved[Outputs]:
    """`solve(inputs)`, differentiable without differentiating the search.

    `system(x, inputs)` returns residuals, which vanish at the solution, and the outputs.
    A failed solution has zero derivatives.
    """

    def rule(inputs: Inputs, solved: Solved[Outputs], tangents: Tangents) -> Tangents:
        return jax.tree.leaves(implicit_tangents(system, solved.x, solved.status == 0, inputs, tangents))

    return with_derivative(solve, rule, inputs)
