"""What steers XLA's CPU compiler. None of it changes a value, and `bench/steering.py` measures each gain."""

import contextvars
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import Tree
from frechet_jax.engine.blocks import on_cpu

_DISABLED_PASSES = "xla_disable_hlo_passes"
OLDER_EMITTER = "xla_cpu_use_fusion_emitters"
# A later JAX refuses this option, and the program would then be lowered a second time.
_EMITTER: dict[str, Any] = {OLDER_EMITTER: False} if jax.__version_info__ < (0, 11) else {}
compiler_options: dict[str, Any] = {
    # Each of our threads has a core of its own, so XLA's handing work to other threads only adds waiting.
    _DISABLED_PASSES: "cpu-parallel-task-assigner",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_prefer_vector_width": 512,
    **_EMITTER,
}
# XLA repeats these until nothing changes. That is half of a compilation, and one short row gains little.
_SLOW_PASSES = (
    "reshape-mover,simplify-while-loops,while-loop-invariant-code-motion,while-loop-constant-sinking"
)
in_one_pass = contextvars.ContextVar("in_one_pass", default=False)  # for the code being lowered


def options_for(brief: bool) -> dict[str, Any]:
    """`brief` is for a program that is run once, on one short row."""
    options = dict(compiler_options)
    if brief and _DISABLED_PASSES in options:
        options[_DISABLED_PASSES] += f",{_SLOW_PASSES}"
    return options


def hoisted(value: Array) -> Array:
    """The same finite number, worked out before the loops that broadcast it.

    XLA copies cheap steps into each such loop, which may then not vectorise. It never copies a division.
    """
    return value / (1 + 0 * value)


def decided(flag: Array) -> Array:
    """A flag that is `hoisted`, and so worked out once for all that it selects between."""
    return hoisted(flag.astype(np.float32)) > 0


def keeping_input(source: Tree, result: Tree) -> Tree:
    """The same result, but it keeps its source alive.

    The older emitter lets a pass overwrite an input that nothing else needs, and then does not vectorise it.
    """
    if not in_one_pass.get():
        return result
    largest, (leaves, structure) = max(jax.tree.leaves(source), key=jnp.size), jax.tree.flatten(result)
    zero = jnp.where(jnp.isnan(largest.ravel()[0]), 0.0, -0.0)
    return jax.tree.unflatten(structure, [a + zero if a.dtype.kind == "f" else a for a in leaves])


def kept_apart(job: Callable[[], Tree], otherwise: Tree, needed: Array) -> Tree:
    """`job()`, behind a branch that is always taken. XLA can copy no step across it, in or out."""
    return lax.cond(needed, job, lambda: otherwise) if on_cpu() else job()
