"""Map a function of one row over a batch."""

import math
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import EitherArray, Shape, Tree, is_traced, settings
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
from frechet_jax.engine.compiler import call_on_devices, executable
from frechet_jax.engine.cpu.cores import run_on_cores
from frechet_jax.engine.cpu.steering import keeping_input
from frechet_jax.engine.devices import piece, run_on_devices, run_piece, uploaded
from frechet_jax.engine.meshes import (
    is_bound_to_mesh,
    is_explicitly_split,
    is_spread,
    run_in_place,
    without_mesh,
    without_varying_axes,
)
from frechet_jax.engine.padding import padded_size
from frechet_jax.engine.program import Program

Result = TypeVar("Result")
_QUADRATURE_WIDTH = 128
Config = TypeVar("Config", bound=Hashable)
Row = TypeVar("Row")
State = TypeVar("State")
MOST_STORED_VALUES = 2**22
_FEW_VALUES = 256  # fetching so few from an accelerator costs less than compiling their cutting


def _runs_in_place(arrays: Tree, count: int) -> bool:
    given = [leaf for leaf in jax.tree.leaves(arrays) if not isinstance(leaf, np.ndarray)]
    placed = is_traced(given) or any(map(is_spread, given)) or is_bound_to_mesh()
    return placed or not isinstance(count, int) or count == 0 or settings.jax_disable_jit


def _where_it_is_cut(leaf: EitherArray) -> EitherArray:
    return np.asarray(leaf) if on_cpu() or leaf.size <= _FEW_VALUES else leaf


def _without_axes(rank: int, leaf: EitherArray) -> EitherArray:
    return reshaped(leaf, leaf.shape[rank:])


def map_rows(
    kernel: Callable[..., Result], config: Hashable, rows: Tree, batch: Shape, width: int, *shared: Tree
) -> Result:
    """`kernel(config, row, *shared)` for every row, with outputs that lead with the batch shape.

    The leaves of `rows` lead with axes that broadcast to `batch`. `width` is about how many values
    the kernel holds for one row. Traced and sharded rows are mapped where they are; others use every
    core or device. The caller may change its NumPy arrays as soon as this returns.
    """
    (leaves, structure), rank = jax.tree_util.tree_flatten(rows), len(batch)
    given = [leaf for leaf in (*leaves, *jax.tree.leaves(shared)) if not isinstance(leaf, np.ndarray)]
    in_place = _runs_in_place(given, math.prod(batch))
    if rank:
        leaves = [compact(leaf if in_place else _where_it_is_cut(leaf), rank) for leaf in leaves]
    varies = tuple([math.prod(leaf.shape[:rank]) != 1 for leaf in leaves])
    varying = [leaf for leaf, v in zip(leaves, varies, strict=True) if v]
    constant = [
        _without_axes(rank, leaf)
        if in_place or not rank or isinstance(leaf, np.ndarray)
        else call_on_devices(_without_axes, rank, leaf)
        for leaf, v in zip(leaves, varies, strict=True)
        if not v
    ]
    program = Program(kernel, config, structure, varies, block_rows(width), blocks_per_call(width))
    if in_place:
        return run_in_place(program, batch, *jax.tree.map(detached, (varying, constant, shared)))
    home = next((leaf.device for leaf in given if getattr(leaf, "committed", False)), None)
    with without_mesh():
        return _run_now(program, batch, varying, constant, shared, home)


def _run_one_row(program: Program, constant: list, shared: tuple) -> Tree:
    arguments: tuple = ([], constant, shared)
    if not on_one_cpu() or program.block == 1:  # XLA can split so long a row across the cores
        return call_on_devices(run_piece, (program, None), *arguments)
    brief = program.kernel is not _result_only  # only a search is called in long loops
    return executable(run_piece, (program._replace(block=1), None), *arguments, brief=brief).run(*arguments)


def _run_now(
    program: Program, batch: Shape, varying: list, constant: list, shared: tuple, home: jax.Device | None
) -> Tree:
    """It waits until the inputs have been read. `home` is the device that an input is tied to, if any."""
    if not on_cpu():
        constant = [uploaded(leaf) if isinstance(leaf, np.ndarray) else leaf for leaf in constant]
    if varying and on_one_cpu():
        rows = [flattened(leaf, batch) for leaf in varying]
        result = unflattened(run_on_cores(program, rows, constant, shared, math.prod(batch)), batch)
    elif varying:
        result = jax.block_until_ready(run_on_devices(program, batch, varying, constant, shared, home))
    else:
        result = jax.block_until_ready(_run_one_row(program, constant, shared))
        if is_traced(result):
            return repeated(result, batch)
        if not (batch or home):
            return result
        result = jax.tree.map(lambda leaf: broadcast(np.asarray(leaf), batch + leaf.shape), result)
    return jax.device_put(result, home)


def _of_counted_rows(static: tuple[Callable, Hashable], rows: Tree, count: Array, *shared: Tree) -> Tree:
    counted = jax.lax.iota(count.dtype, len(jax.tree.leaves(rows)[0])) < count
    return static[0](static[1], rows, counted, *shared)


def reduce_rows(function: Callable[..., Result], config: Hashable, rows: Tree, *shared: Tree) -> Result:
    """`function(config, rows, counted, *shared)` of all the rows at once, on their own device.

    They are concrete and have one batch axis. It is padded, and `counted` is false for the padding.
    """
    leaves, structure = jax.tree.flatten(rows)
    count = len(leaves[0])
    padded = piece(list(map(_where_it_is_cut, leaves)), (count,), 0, padded_size(count))
    arguments = (jax.tree.unflatten(structure, padded), np.int32(count), *shared)
    if on_one_cpu():
        return executable(_of_counted_rows, (function, config), *arguments).run(*arguments)
    return call_on_devices(_of_counted_rows, (function, config), *arguments)


def _steps_on_one_row(config: tuple[Callable, Hashable], row: Tree, *shared: Tree) -> Tree:
    return config[0](config[1], row, (), *shared)


def map_steps(
    steps: Callable[..., Result], config: Hashable, rows: Tree, batch: Shape, width: int, *shared: Tree
) -> Result:
    """As `map_rows`, for `steps(config, rows, batch, *shared)`, which itself maps several kernels in turn.

    In a small job each is a program of its own, which other jobs can share. In a large one they are
    compiled as one kernel, so that what passes between them is never stored for the whole batch.
    """
    count = math.prod(batch)
    if not _runs_in_place((rows, shared), count) and count * width <= MOST_STORED_VALUES:
        return steps(config, rows, batch, *shared)
    return map_rows(_steps_on_one_row, (steps, config), rows, batch, width, *shared)


def _applied(function: Callable[..., Array], arguments: tuple) -> Array:
    return function(*arguments)


def map_scalars(function: Callable[..., Array], *trees: Tree, width: int = _QUADRATURE_WIDTH) -> Array:
    """Broadcast all leaves together and apply a function of scalars, such as an integral, to each set."""
    trees = promote(trees)
    shape = jnp.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(trees)))
    if not shape:
        return without_varying_axes(function, *trees)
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
    """As `map_rows`, for the result of `solve`. `tangent` is one row's rule, for the state and the result.

    The search runs in one pass, which is never differentiated. Its tangents come from a second.
    """
    if not is_traced(rows):
        return map_rows(_result_only, (solve, config), rows, batch, width)
    return with_derivative(
        lambda rows: keeping_input(rows, map_rows(solve, config, rows, batch, width)),
        lambda rows, solved, tangents: map_rows(tangent, config, (solved[0], rows, tangents), batch, width),
        jax.tree.map(lambda leaf: detached(compact(leaf, len(batch))), rows),
    )[1]
