"""Derivatives of a solution by the implicit function theorem, in both modes and to any order."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.numerics.linalg import apply, inverse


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


def solve_implicitly(
    solve: Callable[[Any], Solved], system: Callable[[Array, Any], tuple[Array, Any]], inputs: Any
) -> Solved:
    """`solve(inputs)`, differentiable without differentiating the search.

    `system(x, inputs)` returns residuals, which vanish at the solution, and the outputs.
    A failed solution has zero derivatives.
    """

    @jax.custom_jvp
    def run(inputs: Any) -> Solved:
        # Under vmap, an output must vary by row wherever its derivative does, and that follows the status.
        solved = solve(inputs)
        return gate(solved.status == 0, solved)

    @run.defjvp
    def _(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Solved, Solved]:
        solved = run(*primals)
        ok = solved.status == 0

        def silence(tree: Any) -> Any:
            return _on_floats(lambda value: jnp.where(ok, value, 0.0), tree)

        x, given = gate(ok, (solved.x, primals[0]))
        jacobian, outputs_by_x = jax.jacfwd(system)(x, given)
        _, (residuals, direct) = jax.jvp(lambda i: system(x, i), (given,), (silence(tangents[0]),))
        dx = -apply(inverse(jacobian), residuals)
        outputs = jax.tree.map(lambda d, by_x: d + jnp.sum(by_x * dx), direct, outputs_by_x)
        none: Any = np.zeros((), jax.dtypes.float0)
        return solved, Solved(silence(dx), silence(outputs), none, none)

    return run(inputs)
