"""Compile a program for one core of a CPU, once in a process and, with a disk cache in use, once for all."""

import collections
import contextvars
import functools
import threading
from collections.abc import Callable, Hashable

import jax
from jax.tree_util import PyTreeDef

from frechet_jax.core.arrays import Tree, settings
from frechet_jax.engine.blocks import for_one_core
from frechet_jax.engine.cpu.disk_cache import Executable, stored
from frechet_jax.engine.cpu.steering import OLDER_EMITTER, compiler_options, in_one_pass

_MOST_KEPT = 512
_kept: dict[tuple, Executable] = {}
_locks: dict[tuple, threading.Lock] = collections.defaultdict(threading.Lock)


def _compile(function: Callable, static: Hashable, structure: PyTreeDef, shapes: tuple) -> Executable:
    """`jit` would refuse our options inside a caller's own. Options that XLA does not know are dropped."""
    arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    options = dict(compiler_options)
    context = contextvars.copy_context()
    context.run(for_one_core.set, True)
    context.run(in_one_pass.set, OLDER_EMITTER in options)
    lowered = context.run(jax.jit(functools.partial(function, static)).lower, *arguments)
    try:
        compiled = lowered.compile(compiler_options=options)
    except jax.errors.JaxRuntimeError as error:
        if not (unknown := [name for name in options if name in str(error)]):
            raise
        for name in unknown:
            compiler_options.pop(name, None)
        return _compile(function, static, structure, shapes)
    outputs = jax.tree.map(lambda out: jax.ShapeDtypeStruct(out.shape, out.dtype), lowered.out_info)
    return Executable(compiled, outputs)


def executable(function: Callable, static: Hashable, *arguments: Tree) -> Executable:
    """`function(static, *arguments)` for arguments like these. Threads compile different ones at once."""
    leaves, structure = jax.tree_util.tree_flatten(arguments)
    shapes = tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
    key = (function, static, structure, shapes, settings.jax_enable_x64)
    if found := _kept.get(key):
        return found
    with _locks[key]:
        if not (found := _kept.get(key)):
            _kept[key] = found = stored(key, functools.partial(_compile, *key[:-1]))
    _locks.pop(key, None)
    for oldest in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(oldest, None)
    return found


def forget_executables() -> None:
    _kept.clear()
