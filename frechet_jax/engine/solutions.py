"""Map a search over a batch, with its derivative rule outside the loop over blocks.

The rule gets the solutions from a pass that is never differentiated. Their tangents then come from a
second pass, which holds no search.
"""

from collections.abc import Callable, Hashable
from typing import TypeVar

import jax

from frechet_jax.engine.axes import compact
from frechet_jax.engine.batching import map_rows
from frechet_jax.numerics.arrays import is_traced
from frechet_jax.numerics.buffers import detached
from frechet_jax.numerics.derivatives import Tangents, with_derivative
from frechet_jax.numerics.shapes import Shape, Tree

Config = TypeVar("Config", bound=Hashable)
Row = TypeVar("Row")
State = TypeVar("State")
Result = TypeVar("Result")


def _result_only(config: tuple[Callable, Hashable], row: Tree) -> Tree:
    return config[0](config[1], row)[1]


def map_solutions(
    solve: Callable[[Config, Row], tuple[State, Result]],
    tangent: Callable[[Config, tuple[State, Row, Tangents]], Tangents],
    config: Config,
    rows: Row,
    batch: Shape,
    width: int,
) -> Result:
    """As `map_rows`, for the result of `solve`. `tangent` is one row's rule, for the state and the result."""
    if not is_traced(rows):
        return map_rows(_result_only, (solve, config), rows, batch, width)
    return with_derivative(
        lambda rows: map_rows(solve, config, rows, batch, width),
        lambda rows, solved, tangents: map_rows(tangent, config, (solved[0], rows, tangents), batch, width),
        jax.tree.map(lambda leaf: detached(compact(leaf, len(batch))), rows),
    )[1]
