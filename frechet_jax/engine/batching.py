"""Map a function of one row over a batch.

The rule gets the solutions from a pass that is never differentiated. Their tangents then come from a
second pass, which holds no search.
"""

import math
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Shape, Tree, is_traced, settings
from frechet_jax.core.buffers import detached
from frechet_jax.core.derivatives import Tangents, with_derivative
from frechet_jax.engine.axes import (
    broadcast,
    compact,
    flattened,
    promote,
    repeated,
    reshaped,
    unflattened,
    with_rank,
)
from frechet_jax.engine.blocks import block_rows, blocks_per_call, on_cpu, on_one_cpu
from frechet_jax.engine.cpu.cores import run_on_cores, run_one_row
from frechet_jax.engine.devices import run_on_devices
from frechet_jax.engine.meshes import (
    is_bound_to_mesh,
    is_explicitly_split,
    is_spread,
    run_in_place,
    without_mesh,
)
from frechet_jax.engine.program import Program

Result = TypeVar("Result")
_QUADRATURE_WIDTH = 128
Config = TypeVar("Config", bound=Hashable)
Row = TypeVar("Row")
State = TypeVar("State")


def map_rows(
    kernel: Callable[..., Result], config: Hashable, rows: Tree, batch: Shape, width: int, *shared: Tree
) -> Result:
    """`kernel(config, row, *shared)` for every row, with outputs that lead with the batch shape.

    The leaves of `rows` lead with axes that broadcast to `batch`. `width` is about how many values
    the kernel holds for one row. Traced and sharded rows are mapped where they are; others use every
    core or device. The caller may change its NumPy arrays as soon as this returns.
    """
    leaves, structure = jax.tree.flatten(rows)
    given = [leaf for leaf in (*leaves, *jax.tree.leaves(shared)) if not isinstance(leaf, np.ndarray)]
    rank, count = len(batch), math.prod(batch)
    in_place = (given and (is_traced(given) or any(map(is_spread, given)))) or is_bound_to_mesh()
    in_place = in_place or not isinstance(count, int) or count == 0 or settings.jax_disable_jit
    home = None if in_place else next((a.device for a in given if getattr(a, "committed", False)), None)
    if rank:
        leaves = [compact(leaf if in_place or not on_cpu() else np.asarray(leaf), rank) for leaf in leaves]
    varies = [math.prod(leaf.shape[:rank]) != 1 for leaf in leaves]
    constant = [reshaped(leaf, leaf.shape[rank:]) for leaf, v in zip(leaves, varies, strict=True) if not v]
    varying = [leaf for leaf, v in zip(leaves, varies, strict=True) if v]
    program = Program(kernel, config, structure, tuple(varies), block_rows(width), blocks_per_call(width))
    if in_place:
        return run_in_place(program, batch, *jax.tree.map(detached, (varying, constant, shared)))
    with without_mesh():
        return _run_now(program, batch, varying, constant, shared, home)


def _finished(result: Result) -> Result:
    """Wait until the inputs have been read. A computation's outputs are all ready at once."""
    first = jax.tree_util.tree_leaves(result)[0]
    if hasattr(first, "block_until_ready"):
        first.block_until_ready()
    return result


def _run_now(
    program: Program, batch: Shape, varying: list, constant: list, shared: tuple, home: jax.Device | None
) -> Tree:
    """`home` is the device that the caller tied an input to, if any."""
    one_cpu = on_one_cpu()
    if not varying:
        # A lone row that fills a block is better split across the cores by XLA itself.
        small = one_cpu and program.block > 1
        result = (
            run_one_row(program, constant, shared)
            if small
            else run_in_place(program, (), [], constant, shared)
        )
        if batch and small:  # on the host, where it compiles nothing
            return jax.device_put(
                jax.tree.map(lambda leaf: broadcast(np.asarray(leaf), batch + leaf.shape), result), home
            )
        result = repeated(_finished(result), batch)
        return jax.device_put(result, home) if home else result
    varying, count = [flattened(leaf, batch) for leaf in varying], math.prod(batch)
    if one_cpu:
        result = run_on_cores(program, varying, constant, shared, count)
    else:
        devices = [home] if home or settings.jax_default_device else jax.local_devices()
        result = _finished(run_on_devices(program, varying, constant, shared, count, devices))
    return jax.device_put(unflattened(result, batch), home)


def _applied(function: Callable[..., Array], arguments: tuple) -> Array:
    return function(*arguments)


def map_scalars(function: Callable[..., Array], *trees: Tree, width: int = _QUADRATURE_WIDTH) -> Array:
    """Broadcast all leaves together and apply a function of scalars, such as an integral, to each set."""
    trees = promote(trees)
    shape = jnp.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(trees)))
    if not shape:
        return function(*trees)
    rows = jax.tree.map(lambda leaf: with_rank(leaf, len(shape)), trees)
    return map_rows(_applied, function, rows, shape, width)


def map_elements(function: Callable[..., Array], *trees: Tree) -> Array:
    """As `map_scalars`, for a function that broadcasts by itself."""
    if any(map(is_explicitly_split, jax.tree.leaves(trees))):
        return map_scalars(function, *trees, width=1)  # JAX will not mix split and whole arrays freely
    return function(*promote(trees))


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
