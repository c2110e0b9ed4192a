"""Run a program inside the caller's computation, or on the caller's mesh, leaving each row where it is."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from frechet_jax.core.arrays import EitherArray, Shape, Tree, is_traced
from frechet_jax.engine.program import Program, in_lanes


class Layout(NamedTuple):
    """For each axis of a batch, the mesh axes that it is split over, or None."""

    mesh: AbstractMesh
    split: tuple
    taken: frozenset  # the mesh axes that are known to split nothing else

    def spec(self, shape: Shape) -> PartitionSpec:
        return PartitionSpec(
            *(axes if size != 1 else None for axes, size in zip(self.split, shape, strict=False))
        )


def is_spread(leaf: object) -> bool:
    """Whether this is a concrete array on several devices."""
    return (
        isinstance(leaf, jax.Array)
        and not isinstance(leaf, jax.core.Tracer)
        and leaf.sharding.num_devices > 1
    )


def is_concrete_here(leaf: object) -> bool:
    """Whether the host can stand in for it: it is not traced, nor tied to a device."""
    if leaf is None or isinstance(leaf, np.ndarray):
        return True
    return isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer) and not leaf.committed


def _mesh_of(leaves: list) -> AbstractMesh:
    context = jax.sharding.get_abstract_mesh()
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in leaves if isinstance(leaf, jax.Array))
    return next((mesh for mesh in meshes if not mesh.empty), context) if context.empty else context


def find_layout(leaves: list, batch: Shape) -> Layout | None:
    """How the first sharded leaf is split, where that can be known."""
    mesh = _mesh_of(leaves)
    if mesh.empty:
        return None
    for leaf in leaves:
        if isinstance(leaf, jax.Array):
            placed = is_spread(leaf) and isinstance(leaf.sharding, NamedSharding) and not mesh.manual_axes
            sharding: Any = (leaf if placed else jax.typeof(leaf)).sharding
            split = (*sharding.spec, *[None] * len(batch))[: len(batch)]
            if any(split):
                return Layout(mesh, split, frozenset(mesh.axis_names if placed else mesh.explicit_axes))
    # Under jit an automatic mesh shows no layout, but often only one is possible.
    names = [name for name in mesh.auto_axes if mesh.shape[name] > 1]
    if len(names) == 1 and is_traced(leaves) and not any(map(jax.export.is_symbolic_dim, batch)):
        divisible = [size > 0 and size % mesh.shape[names[0]] == 0 for size in batch]
        if sum(divisible) == 1:
            return Layout(mesh, tuple(names[0] if fits else None for fits in divisible), frozenset(names))
    return None


def may_be_sharded(leaves: list, batch: Shape) -> bool:
    return find_layout(leaves, batch) is not None or (is_traced(leaves) and _free_devices(leaves) > 1)


def _free_devices(leaves: list) -> int:
    """How many devices the compiler may spread these over unseen. `in_shardings` shows no mesh."""
    mesh = _mesh_of(leaves)
    return jax.device_count() if mesh.empty else math.prod(mesh.shape[name] for name in mesh.auto_axes)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _unsplit(program: Program, batch: Shape, varying: list, constant: list, shared: tuple) -> Tree:
    mesh = _mesh_of(jax.tree.leaves((varying, constant, shared)))
    run = functools.partial(
        without_varying_axes, functools.partial(in_lanes, program, batch, _free_devices(varying))
    )
    if not mesh.explicit_axes:
        return run(varying, constant, shared)
    # A caller's vmap may hide a split along such an axis, and JAX cannot map a loop over one.
    with jax.sharding.use_abstract_mesh(mesh):
        run = jax.sharding.auto_axes(run, axes=mesh.explicit_axes, out_sharding=PartitionSpec())
        return run(*jax.tree.map(_whole, (varying, constant, shared)))


def _whole(leaf: Array) -> Array:
    return _resharded(leaf, PartitionSpec())


def _resharded(leaf: Array, spec: PartitionSpec) -> Array:
    """JAX moves data along automatic axes by itself, and along explicit ones only when told."""
    mesh = _mesh_of([leaf])

    def explicit(axes: tuple | str | None) -> tuple | None:
        names = axes if isinstance(axes, tuple) else (axes,)
        return tuple(name for name in names if name in mesh.explicit_axes) or None

    wanted = PartitionSpec(*map(explicit, spec))
    if not any(wanted) and not is_explicitly_split(leaf):
        return leaf
    return jax.sharding.reshard(leaf, NamedSharding(mesh, wanted))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _split(program: Program, layout: Layout, varying: list, constant: list, shared: tuple) -> Tree:
    def local(varying: list, constant: list, shared: tuple) -> Tree:
        batch = jnp.broadcast_shapes(*(leaf.shape[: len(layout.split)] for leaf in varying))
        return _unsplit(program, batch, varying, constant, shared)

    specs, whole = [layout.spec(leaf.shape) for leaf in varying], PartitionSpec()
    with jax.sharding.use_abstract_mesh(layout.mesh):
        return jax.shard_map(
            local,
            in_specs=(specs, whole, whole),
            out_specs=PartitionSpec(*layout.split),
            axis_names=layout.taken,
        )(list(map(_resharded, varying, specs)), *jax.tree.map(_whole, (constant, shared)))


def run_in_place(program: Program, batch: Shape, varying: list, constant: list, shared: tuple) -> Tree:
    """The varying leaves lead with axes that broadcast to the batch."""
    if layout := find_layout(varying, batch):
        return _split(program, layout, varying, constant, shared)
    return _unsplit(program, batch, varying, constant, shared)


def is_explicitly_split(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and any(jax.typeof(leaf).sharding.spec)


def placed_like(leaf: EitherArray, other: Any, rank: int) -> EitherArray:
    """Split as the other is along its first `rank` axes, where that is explicit. `vmap` insists on it."""
    if not is_explicitly_split(other) or is_explicitly_split(leaf):
        return leaf
    sharding = jax.typeof(other).sharding if is_traced(other) else other.sharding
    wanted = NamedSharding(sharding.mesh, PartitionSpec(*tuple(sharding.spec)[:rank]))
    if is_traced(other):
        return jax.sharding.reshard(leaf, wanted)
    return jax.device_put(leaf, wanted)


def without_mesh() -> contextlib.AbstractContextManager:
    """A context for work that brings its own data, and spreads it over the devices in its own way."""
    return contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)


def is_bound_to_mesh() -> bool:
    """Whether a mesh is set, and cannot be left because a computation on it is being traced."""
    mesh = jax.sharding.get_abstract_mesh()
    return not mesh.empty and bool(mesh.manual_axes or is_traced(jnp.zeros(())))


def _varying(value: Array) -> frozenset:
    return jax.typeof(value).manual_axis_type.varying


def _typed(aval: ShapedArray, *, axes: frozenset) -> ShapedArray:
    return aval.update(manual_axis_type=aval.manual_axis_type.update(varying=axes))


def _transposed(cotangent: Any, value: Any, *, axes: frozenset) -> list:
    if type(cotangent) is ad.Zero:
        return [None]
    return [_retype.bind(cotangent, axes=value.aval.manual_axis_type.varying)]


_retype = Primitive("frechet_retype")  # the identity
_retype.def_abstract_eval(_typed)
mlir.register_lowering(_retype, lambda _, value, *, axes: [value])
batching.defvectorized(_retype)
ad.defjvp(_retype, lambda tangent, _, *, axes: _retype.bind(tangent, axes=axes))
ad.primitive_transposes[_retype] = _transposed


def without_varying_axes(function: Callable, *arguments: Tree) -> Tree:
    """`function(*arguments)`, which must not communicate between devices. Call it under `jit`.

    In a `shard_map`, JAX's types say which values differ between devices, and a loop that starts from a
    constant and goes on with such a value is refused. So the inputs lose that part of their type, and the
    outputs get it back.
    """
    axes = frozenset().union(*map(_varying, jax.tree.leaves(arguments)))
    if not axes:
        return function(*arguments)

    def enter(leaf: Array) -> Array:
        # The cast is what sums a shared value's gradient over the devices.
        missing = tuple(sorted(axes - _varying(leaf), key=str))
        return _retype.bind(jax.lax.pcast(leaf, missing, to="varying"), axes=frozenset())

    return jax.tree.map(lambda leaf: _retype.bind(leaf, axes=axes), function(*jax.tree.map(enter, arguments)))
