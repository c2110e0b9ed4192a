"""Map a function of one row over a batch."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.tree_util import PyTreeDef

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
from frechet_jax.engine.blocks import block_rows, blocks_per_call, on_cpu, on_one_cpu, size_class
from frechet_jax.engine.compiler import Manner, call_on_devices
from frechet_jax.engine.cpu.cores import run_on_cores, run_one_row
from frechet_jax.engine.meshes import (
    is_bound_to_mesh,
    is_explicitly_split,
    is_spread,
    run_in_place,
    without_mesh,
    without_varying_axes,
)
from frechet_jax.engine.program import Program, watcher

Result = TypeVar("Result")
_QUADRATURE_WIDTH = 128
Config = TypeVar("Config", bound=Hashable)
Row = TypeVar("Row")
State = TypeVar("State")
_SPLIT, _WHOLE = PartitionSpec("rows"), PartitionSpec()
_CPU_BLOCKS_PER_CALL = 16
_ROWS_PER_CALL = 256


def map_rows(
    kernel: Callable[..., Result],
    config: Hashable,
    rows: Tree,
    batch: Shape,
    width: int,
    *shared: Tree,
    one_program: Manner | None = None,
) -> Result:
    """`kernel(config, row, *shared)` for every row, with outputs that lead with the batch shape.

    The leaves of `rows` lead with axes that broadcast to `batch`. `width` is about how many values
    the kernel holds for one row. Traced and sharded rows are mapped where they are; others use every
    core or device. The caller may change its NumPy arrays as soon as this returns.

    `one_program` is for little work on one CPU: a single compilation, in that manner, then serves any
    number of rows.
    """
    leaves, structure = jax.tree_util.tree_flatten(rows)
    if not (batch or shared or one_program) and _is_short_host_row(leaves, width):
        return _run_short_row(kernel, config, structure, leaves)
    given = [leaf for leaf in (*leaves, *jax.tree.leaves(shared)) if not isinstance(leaf, np.ndarray)]
    rank, count = len(batch), math.prod(batch)
    in_place = (given and (is_traced(given) or any(map(is_spread, given)))) or is_bound_to_mesh()
    in_place = in_place or not isinstance(count, int) or count == 0 or settings.jax_disable_jit
    home = None if in_place else next((a.device for a in given if getattr(a, "committed", False)), None)
    if rank:
        leaves = [compact(leaf if in_place or not on_cpu() else np.asarray(leaf), rank) for leaf in leaves]
    one_program = one_program if one_program and not in_place and on_one_cpu() else None
    varies = [bool(one_program) or math.prod(leaf.shape[:rank]) != 1 for leaf in leaves]
    constant = [reshaped(leaf, leaf.shape[rank:]) for leaf, v in zip(leaves, varies, strict=True) if not v]
    varying = [leaf for leaf, v in zip(leaves, varies, strict=True) if v]
    program = Program(kernel, config, structure, tuple(varies), block_rows(width), blocks_per_call(width))
    if one_program:
        program = program._replace(block=1, blocks_per_call=_ROWS_PER_CALL, manner=one_program)
    if in_place:
        return run_in_place(program, batch, *jax.tree.map(detached, (varying, constant, shared)))
    with without_mesh():
        return _run_now(program, batch, varying, constant, shared, home)


def _is_short_host_row(leaves: list, width: int) -> bool:
    on_host = set(map(type, leaves)) == {np.ndarray} and not settings.jax_disable_jit
    return on_host and on_one_cpu() and block_rows(width) > 1 and jax.sharding.get_abstract_mesh().empty


def _run_short_row(
    kernel: Callable, config: Hashable, structure: PyTreeDef, leaves: list, *shared: Tree
) -> Tree:
    """On copies, so that the caller's Python can go on meanwhile."""
    manner: Manner = "plain" if kernel is _result_only else "brief"  # only a fit is called in long loops
    program = Program(kernel, config, structure, (False,) * len(leaves), 1, 1, manner)
    return run_one_row(program, list(map(detached, leaves)), shared)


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
        result = (
            _run_short_row(program.kernel, program.config, program.structure, constant, *shared)
            if one_cpu and program.block > 1
            else call_on_devices(run_chunk, (program, None), [], constant, shared)
        )
        if batch and on_cpu() and not is_traced(result):  # on the host, where it compiles nothing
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
    one_program: Manner | None = None,
) -> Result:
    """As `map_rows`, for the result of `solve`. `tangent` is one row's rule, for the state and the result.

    The search runs in one pass, which is never differentiated. Its tangents come from a second.
    """
    if not is_traced(rows):
        return map_rows(_result_only, (solve, config), rows, batch, width, one_program=one_program)
    return with_derivative(
        lambda rows: map_rows(solve, config, rows, batch, width),
        lambda rows, solved, tangents: map_rows(tangent, config, (solved[0], rows, tangents), batch, width),
        jax.tree.map(lambda leaf: detached(compact(leaf, len(batch))), rows),
    )[1]


def run_chunk(static: tuple[Program, Mesh | None], varying: list, constant: list, shared: tuple) -> Tree:
    program, mesh = static
    if mesh is None:
        return program(varying, constant, shared)
    specs = (_SPLIT, _WHOLE, _WHOLE)
    return jax.shard_map(program.__call__, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)(
        varying, constant, shared
    )


def run_on_devices(
    program: Program, varying: list, constant: list, shared: tuple, count: int, devices: Sequence[jax.Device]
) -> Tree:
    """On one device the results stay there. From several they come back to the host, as the rows did."""
    mesh = Mesh(np.array(devices), ("rows",)) if len(devices) > 1 else None
    share = -(-count // len(devices))
    several = min(_CPU_BLOCKS_PER_CALL, program.blocks_per_call) * program.block
    size = len(devices) * (several if on_cpu() and share >= several else size_class(share, program.block))
    if mesh:
        constant, shared = jax.device_put((constant, shared), NamedSharding(mesh, _WHOLE))
    parts: list = []
    for start in range(0, count, size):
        # A short last chunk repeats its final row.
        index = (
            slice(start, start + size)
            if start + size <= count
            else np.minimum(np.arange(start, start + size), count - 1)
        )
        rows = [leaf[index] for leaf in varying]
        rows = jax.device_put(rows, NamedSharding(mesh, _SPLIT)) if mesh else rows
        result = call_on_devices(run_chunk, (program, mesh), rows, constant, shared)
        if parts and not is_traced(result):
            jax.block_until_ready(parts[-1])  # at most two chunks of input are held at once
        parts.append(result)
        watcher()(min(size, count - start), count)
    join = np.concatenate if mesh and not is_traced(parts) else jnp.concatenate
    return jax.tree.map(lambda *pieces: join(pieces)[:count], *parts)
