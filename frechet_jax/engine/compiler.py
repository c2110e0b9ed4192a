"""Compile a program once in a process and, with a disk cache in use, once for all."""

import collections
import contextlib
import contextvars
import functools
import threading
import uuid
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import jax
from jax.tree_util import PyTreeDef

from frechet_jax.core.arrays import Tree, is_traced, settings
from frechet_jax.engine import disk_cache
from frechet_jax.engine.blocks import for_one_core
from frechet_jax.engine.cpu.steering import OLDER_EMITTER, compiler_options, in_one_pass, options_for
from frechet_jax.engine.disk_cache import Executable

_MOST_KEPT = 512
_kept: dict["Call", Executable] = {}
_locks: dict["Call", threading.Lock] = collections.defaultdict(threading.Lock)
under_way: list[str] = []  # the labels of what is being compiled now
_label = contextvars.ContextVar("label", default="")


class Call(NamedTuple):
    """All that decides the code for `function(static, *arguments)`."""

    function: Callable
    static: Hashable
    structure: PyTreeDef
    leaves: tuple  # each one's shape and dtype and, for whole devices, its sharding or None
    x64: bool
    devices: str = ""  # empty for one core of a CPU
    brief: bool = False  # as `options_for` takes it


@contextlib.contextmanager
def setting(variable: contextvars.ContextVar, value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def labelled(label: str) -> contextlib.AbstractContextManager:
    """What this thread's programs are for, in a user's words."""
    return setting(_label, label)


def _compile(call: Call) -> Executable:
    """`jit` would refuse our options inside a caller's own. Options that XLA does not know are dropped."""

    def program(*arguments: Tree) -> Tree:
        return call.function(call.static, *arguments)

    if disk_cache.in_use:  # a program that came from JAX's own cache would be stored without its code
        program.__name__ += f"_{uuid.uuid4().hex}"
    leaves = [
        jax.ShapeDtypeStruct(*leaf[:2], sharding=leaf[2] if call.devices else None) for leaf in call.leaves
    ]
    options = {} if call.devices else options_for(call.brief)
    context = contextvars.copy_context()
    context.run(for_one_core.set, not call.devices)
    context.run(in_one_pass.set, OLDER_EMITTER in options)
    lowered = context.run(jax.jit(program).lower, *jax.tree.unflatten(call.structure, leaves))
    outputs = jax.tree.map(lambda out: jax.ShapeDtypeStruct(out.shape, out.dtype), lowered.out_info)
    try:
        compiled = lowered.compile(compiler_options=options)
    except jax.errors.JaxRuntimeError as error:
        if not (unknown := [name for name in options if name in str(error)]):
            raise
        for name in unknown:
            compiler_options.pop(name, None)
        return _compile(call)
    return Executable(compiled, outputs)


def _announced(call: Call) -> Executable:
    under_way.append(label := _label.get())
    try:
        return _compile(call)
    finally:
        under_way.remove(label)


def _found(call: Call) -> Executable:
    """Threads compile different calls at once."""
    if found := _kept.get(call):
        return found
    with _locks[call]:
        if not (found := _kept.get(call)):
            _kept[call] = found = disk_cache.stored(call, functools.partial(_announced, call))
    _locks.pop(call, None)
    for oldest in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(oldest, None)
    return found


def executable(function: Callable, static: Hashable, *arguments: Tree, brief: bool = False) -> Executable:
    """`function(static, *arguments)` on one core of a CPU, for arguments like these."""
    leaves, structure = jax.tree_util.tree_flatten(arguments)
    shapes = tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
    return _found(Call(function, static, structure, shapes, settings.jax_enable_x64, brief=brief))


@functools.cache
def _jitted(function: Callable) -> Callable:
    return jax.jit(function, static_argnums=0)


def _can_be_compiled_ahead(leaves: list) -> bool:
    """Whether their shapes, dtypes and places are all that `jit` would go by."""
    plain = all(hasattr(leaf, "dtype") and not getattr(leaf, "weak_type", False) for leaf in leaves)
    return (
        plain
        and not is_traced(leaves)
        and not settings.jax_disable_jit
        and jax.sharding.get_abstract_mesh().empty
    )


def call_on_devices(function: Callable, static: Hashable, *arguments: Tree) -> Tree:
    """`function(static, *arguments)`, as `jit` would place and run it, but through the disk cache."""
    leaves, structure = jax.tree_util.tree_flatten(arguments)
    if not (disk_cache.in_use and _can_be_compiled_ahead(leaves)):
        return _jitted(function)(static, *arguments)
    types = tuple(
        [(a.shape, a.dtype, a.sharding if getattr(a, "committed", False) else None) for a in leaves]
    )
    devices = f"{settings.jax_default_device} of {jax.local_devices()}"
    return _found(Call(function, static, structure, types, settings.jax_enable_x64, devices=devices)).run(
        *arguments
    )


def forget_executables() -> None:
    _kept.clear()
