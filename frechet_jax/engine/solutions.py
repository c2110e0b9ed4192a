"""Map a search over a batch, with its derivative rule outside the loop over blocks.

The rule gets the solutions from a pass that is never differentiated. Their tangents then come from a
second pass, which holds no search.
"""

import itertools
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
from jax import Array
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from frechet_jax.engine.axes import compact
from frechet_jax.engine.batching import map_rows
from frechet_jax.numerics.arrays import is_traced
from frechet_jax.numerics.buffers import detached
from frechet_jax.numerics.shapes import Shape, Tree

Config = TypeVar("Config", bound=Hashable)
Row = TypeVar("Row")
State = TypeVar("State")
Result = TypeVar("Result")
Moves = list[Array | None]  # a tangent for each leaf of a pytree, or None for one that stays


def _result_only(config: tuple[Callable, Hashable], row: Tree) -> Tree:
    return config[0](config[1], row)[1]


def map_solutions(
    solve: Callable[[Config, Row], tuple[State, Result]],
    tangent: Callable[[Config, tuple[State, Row, Moves]], Moves],
    config: Config,
    rows: Row,
    batch: Shape,
    width: int,
) -> Result:
    """As `map_rows`, for the result of `solve`.

    `tangent` says how the leaves of the state and the result move with a row's. Those past its list stay.
    """
    leaves, structure = jax.tree.flatten(rows)
    if not is_traced(leaves):
        return map_rows(_result_only, (solve, config), rows, batch, width)
    leaves = [detached(compact(leaf, len(batch))) for leaf in leaves]
    # The rule may run after this trace has ended, so it must not hold the tracers.
    concrete = [None if is_traced(leaf) else leaf for leaf in leaves]

    def whole(traced: Moves) -> Row:
        return jax.tree.unflatten(
            structure, [c if t is None else t for t, c in zip(traced, concrete, strict=True)]
        )

    @jax.custom_jvp
    def run(traced: Moves) -> tuple[State, Result]:
        return map_rows(solve, config, whole(traced), batch, width)

    def rule(primals: tuple[Moves], tangents: tuple[Moves]) -> tuple[Tree, Tree]:
        solved = run(*primals)
        moves = [None if isinstance(move, SymbolicZero) else move for move in tangents[0]]
        moved = map_rows(tangent, config, (solved[0], whole(*primals), moves), batch, width)
        outputs, layout = jax.tree.flatten(solved)
        filled = [
            zero_from_primal(output, symbolic_zeros=True) if move is None else move
            for output, move in itertools.zip_longest(outputs, moved)
        ]
        return solved, jax.tree.unflatten(layout, filled)

    run.defjvp(rule, symbolic_zeros=True)
    return run([leaf if is_traced(leaf) else None for leaf in leaves])[1]
