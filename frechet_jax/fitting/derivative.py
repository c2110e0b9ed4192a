"""The fits of a batch, with their derivative rule outside the loop over blocks.

The rule gets the solutions from a pass that is never differentiated. Their tangents then come from a
second pass, which holds no search.
"""

from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from frechet_jax.engine.batching import map_rows
from frechet_jax.fitting.row import Estimate, Inputs, Setup, estimate_row, solve_row, tangent_row
from frechet_jax.numerics.arrays import compact, is_traced
from frechet_jax.numerics.buffers import detached


def fit_rows(setup: Setup, inputs: Inputs, batch: tuple[int, ...]) -> Estimate:
    sample, known = inputs
    width = sample.size
    if not is_traced((sample.values, sample.detail, sample.weights, sample.where, known)):
        return map_rows(estimate_row, setup, inputs, batch, width)
    leaves, structure = jax.tree.flatten(inputs)
    leaves = [detached(compact(leaf, len(batch))) for leaf in leaves]
    # The rule may run after this trace has ended, so it must not hold the tracers.
    fixed = [None if is_traced(leaf) else leaf for leaf in leaves]

    def whole(traced: list) -> Inputs:
        return jax.tree.unflatten(
            structure, [f if t is None else t for t, f in zip(traced, fixed, strict=True)]
        )

    @jax.custom_jvp
    def solve(traced: list) -> Any:
        return map_rows(solve_row, setup, whole(traced), batch, width)

    def rule(primals: tuple[list], tangents: tuple[list]) -> tuple[Any, Any]:
        solved = x, estimate = solve(*primals)
        moves = [None if isinstance(tangent, SymbolicZero) else tangent for tangent in tangents[0]]
        rows = (x, estimate.status, whole(*primals), moves)
        dx, moved = map_rows(tangent_row, setup, rows, batch, width)
        still = jax.tree.map(lambda leaf: zero_from_primal(leaf, symbolic_zeros=True), estimate)
        return solved, (dx, still._replace(**moved))

    solve.defjvp(rule, symbolic_zeros=True)
    return solve([leaf if is_traced(leaf) else None for leaf in leaves])[1]
