"""Derivatives of a solution by the implicit function theorem, in both modes and to any order."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from frechet_jax.numerics.linalg import apply, inverse

System = Callable[[Array, Any], tuple[Array, Any]]


class Solved(NamedTuple):
    """Unknowns `x`, the float `outputs` that follow from them, and how the search ended."""

    x: Array
    outputs: Any
    status: Array
    iterations: Array


def _on_floats(function: Callable[[Array], Array], tree: Any) -> Any:
    return jax.tree.map(lambda v: function(v) if jnp.issubdtype(v.dtype, jnp.floating) else v, tree)


def gate(ok: Array, tree: Any) -> Any:
    """The same values, through which no derivative passes, not even a NaN, unless `ok`."""
    return _on_floats(lambda value: jnp.where(ok, value, jax.lax.stop_gradient(value)), tree)


def implicit_tangents(
    system: System, x: Array, ok: Array, inputs: Any, moves: list[Array | None]
) -> tuple[Array, Any]:
    """How a solution and its outputs move with the leaves of `inputs`. None is a leaf that stays.

    A failed solution does not move.
    """

    def silence(tree: Any) -> Any:
        return _on_floats(lambda value: jnp.where(ok, value, 0.0), tree)

    x, inputs = gate(ok, (x, inputs))
    leaves, structure = jax.tree.flatten(inputs)

    def at(moving: dict[int, Array]) -> tuple[Array, Any]:
        return system(
            x, jax.tree.unflatten(structure, [moving.get(i, leaf) for i, leaf in enumerate(leaves)])
        )

    tangents = {i: move for i, move in enumerate(moves) if move is not None}
    jacobian, outputs_by_x = jax.jacfwd(system)(x, inputs)
    _, (residuals, direct) = jax.jvp(at, ({i: leaves[i] for i in tangents},), (silence(tangents),))
    dx = -apply(inverse(jacobian), residuals)
    return silence((dx, jax.tree.map(lambda d, by_x: d + jnp.sum(by_x * dx), direct, outputs_by_x)))


def solve_implicitly(solve: Callable[[Any], Solved], system: System, inputs: Any) -> Solved:
    """`solve(inputs)`, differentiable without differentiating the search.

    `system(x, inputs)` returns residuals, which vanish at the solution, and the outputs.
    A failed solution has zero derivatives.
    """

    @jax.custom_jvp
    def run(inputs: Any) -> Solved:
        # Under vmap, an output must vary by row wherever its derivative does, and that follows the status.
        solved = solve(inputs)
        return gate(solved.status == 0, solved)

    def rule(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Solved, Solved]:
        solved = run(*primals)
        moves = [None if isinstance(t, SymbolicZero) else t for t in jax.tree.leaves(tangents)]
        dx, outputs = implicit_tangents(system, solved.x, solved.status == 0, primals[0], moves)
        none: Any = np.zeros((), jax.dtypes.float0)
        return solved, Solved(dx, outputs, none, none)

    run.defjvp(rule, symbolic_zeros=True)
    return run(inputs)
