"""What steers XLA's CPU compiler. None of it changes a value, and `bench/steering.py` measures each gain."""

import contextvars
import operator
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir

from frechet_jax.core.arrays import Tree
from frechet_jax.core.derivatives import define_vmap, with_derivative
from frechet_jax.engine.blocks import on_cpu

OLDER_EMITTER = "xla_cpu_use_fusion_emitters"
# A later JAX refuses this option, and the program would then be lowered a second time.
_EMITTER: dict[str, Any] = {OLDER_EMITTER: False} if jax.__version_info__ < (0, 11) else {}
compiler_options: dict[str, Any] = {
    # Each of our threads has a core of its own, so XLA's handing work to other threads only adds waiting.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_prefer_vector_width": 512,
    **_EMITTER,
}
# XLA repeats these over the whole program until nothing changes, which is half of a large one's compilation.
SLOW_PASSES = (
    "reshape-mover,simplify-while-loops,while-loop-invariant-code-motion,while-loop-constant-sinking"
)
# For a small job: little of LLVM's optimiser, on one thread, since other programs are compiling too.
OPTIMISER = "xla_backend_optimization_level"
HURRIED_OPTIONS: dict[str, Any] = {OPTIMISER: 1, "xla_cpu_parallel_codegen_split_count": 1}
DISABLED_PASSES = "xla_disable_hlo_passes"
LONGEST_IN_ONE_PASS = 2**16  # a running sum of more values would lose digits in float32
in_one_pass = contextvars.ContextVar("in_one_pass", default=False)  # for the code being lowered
# Sums over the last axis. The last `minima` operands give their least value; `powers` is for `power_sums`.
_reduce = Primitive("frechet_sums")
_reduce.multiple_results = True


def sums(terms: Sequence[Array], weights: Array | None = None, lowest: Sequence[Array] = ()) -> list[Array]:
    """Σ weights * term for each term, then the minimum of each of `lowest`. It cannot be differentiated.

    XLA's older emitter fuses a reduction of many operands into one vector loop, and its newer one makes that
    several times slower than a pass for each. So the choice waits until lowering, when the options are known.
    """
    operands = [*(term if weights is None else weights * term for term in terms), *lowest]
    return _reduce.bind(*jnp.broadcast_arrays(*map(jnp.atleast_1d, operands)), minima=len(lowest), powers=0)


def power_sums(terms: Array, z: Array, count: int) -> list[Array]:
    """Σ terms * z ** k, for k from 0 to count - 1. It cannot be differentiated."""
    return _reduce.bind(*jnp.broadcast_arrays(terms, z), minima=0, powers=count)


def differentiable_sums(terms: list[Array]) -> list[Array]:
    """Of terms that have one shape."""
    return with_derivative(sums, lambda _, __, tangents: jax.tree.map(lambda t: t.sum(-1), tangents), terms)


def _takes_one_pass(operand: Array) -> bool:
    return in_one_pass.get() and operand.shape[-1] <= LONGEST_IN_ONE_PASS


def _lowered_powers(terms: Array, z: Array, count: int) -> list[Array]:
    factors = [z] * (count - 1)
    if not _takes_one_pass(terms):
        # Each sum then reads two stored arrays, and the powers are made once for a whole search.
        return [terms.sum(-1), *((terms * power).sum(-1) for power in accumulate(factors, operator.mul))]
    totals = _lowered(*accumulate([terms, *factors], operator.mul), minima=0, powers=0)
    # Or XLA drops each use's idle sums, and no longer sees that the uses share one pass.
    return list(materialised(jnp.stack(totals)))


def _lowered(*operands: Array, minima: int, powers: int) -> list[Array]:
    if powers:
        return _lowered_powers(operands[0], operands[1], powers)
    is_sum = [i < len(operands) - minima for i in range(len(operands))]
    if not _takes_one_pass(operands[0]):
        return [x.sum(-1) if adds else x.min(-1) for x, adds in zip(operands, is_sum, strict=True)]

    def combine(left: Sequence[Array], right: Sequence[Array]) -> list[Array]:
        return [a + b if adds else lax.min(a, b) for a, b, adds in zip(left, right, is_sum, strict=True)]

    starts = [np.asarray(0 if adds else np.inf, x.dtype) for x, adds in zip(operands, is_sum, strict=True)]
    return lax.reduce(list(operands), starts, combine, [operands[0].ndim - 1])


def _types(*operands: ShapedArray, minima: int, powers: int) -> list[ShapedArray]:
    whole = operands[0].sharding.update(spec=jax.sharding.PartitionSpec())
    like = operands[:1] * powers or operands
    return [x.update(shape=x.shape[:-1], weak_type=False, sharding=whole) for x in like]


def _batched(operands: Sequence[Array], axes: Sequence[int | None], **params: int) -> tuple[list, list[int]]:
    moved = [
        x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(operands, axes, strict=True)
    ]
    totals = _reduce.bind(*jnp.broadcast_arrays(*moved), **params)
    return totals, [0] * len(totals)


_reduce.def_impl(_lowered)
_reduce.def_abstract_eval(_types)
mlir.register_lowering(_reduce, mlir.lower_fun(_lowered))
define_vmap(_reduce, _batched)


def quickly_compiled(function: Callable, *arguments: Tree) -> Callable:
    """For a program that runs once, on little, and on the host whatever the default device."""
    lowered = jax.jit(function).lower(*arguments)
    options: dict[str, Any] = {OPTIMISER: 0, **_EMITTER}
    try:
        return lowered.compile(compiler_options=options)
    except jax.errors.JaxRuntimeError:  # this XLA does not know an option
        return lowered.compile()


def hoisted(value: Array) -> Array:
    """The same finite number, worked out before the loops that broadcast it.

    XLA copies cheap steps into each such loop, which may then not vectorise. It never copies a division.
    """
    return value / (1 + 0 * value)


def decided(flag: Array) -> Array:
    """The same flag, worked out once for all that it selects between."""
    return hoisted(flag.astype(np.float32)) > 0


def keeping_input(source: Array, result: Array) -> Array:
    """The same result, but it keeps its source alive: a pass that overwrites its input is not vectorised."""
    return jnp.where(jnp.isnan(source[(0,) * source.ndim]), jnp.nan, result)


def not_recomputed(weights: Array, terms: Array) -> Array:
    """The same terms, which are zero where their weights are. Without the select, each sum redoes them."""
    return jnp.where(weights != 0, terms, 0.0)


def materialised(arrays: Tree) -> Tree:
    """Stored, so that XLA neither redoes a costly function in each use, nor rewrites its products as more."""
    return lax.optimization_barrier(arrays)


def kept_apart(job: Callable[[], Tree], otherwise: Tree, needed: Array) -> Tree:
    """`job()`, behind a branch that is always taken. XLA can copy no step across it, in or out."""
    return lax.cond(needed, job, lambda: otherwise) if on_cpu() else job()


def staggered_sum(term: Callable[[Array], Array], count: Array, zeros: Array) -> Array:
    """Σ term(i) for i < count. Making a term and adding it in one pass would not vectorise."""

    def add(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return state[0] + 1, state[1] + state[2], term(state[0])

    _, total, last = lax.while_loop(lambda state: state[0] < count, add, (jnp.int32(0), zeros, zeros))
    return total + last
