"""Several sums over one sample, in as few passes as the compiler allows."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir

from frechet_jax.core.derivatives import define_vmap, with_derivative
from frechet_jax.engine.cpu.steering import in_one_pass

LONGEST_IN_ONE_PASS = 2**16  # a running sum of more values would lose digits in float32
# Sums over the last axis. The last `minima` operands give their least value.
_reduce = Primitive("frechet_sums")
_reduce.multiple_results = True


def sums(terms: Sequence[Array], weights: Array | None = None, lowest: Sequence[Array] = ()) -> list[Array]:
    """Σ weights * term for each term, then the minimum of each of `lowest`. It cannot be differentiated.

    XLA's older emitter fuses a reduction of many operands into one vector loop, and its newer one makes that
    several times slower than a pass for each. So the choice waits until lowering, when the options are known.
    """
    operands = [*(term if weights is None else weights * term for term in terms), *lowest]
    return _reduce.bind(*jnp.broadcast_arrays(*map(jnp.atleast_1d, operands)), minima=len(lowest))


def differentiable_sums(terms: list[Array]) -> list[Array]:
    """Of terms that have one shape."""
    return with_derivative(sums, lambda _, __, tangents: jax.tree.map(lambda t: t.sum(-1), tangents), terms)


def _lowered(*operands: Array, minima: int) -> list[Array]:
    is_sum = [i < len(operands) - minima for i in range(len(operands))]
    if not in_one_pass.get() or operands[0].shape[-1] > LONGEST_IN_ONE_PASS:
        return [
            x.sum(-1, dtype=x.dtype) if adds else x.min(-1) for x, adds in zip(operands, is_sum, strict=True)
        ]

    def combine(left: Sequence[Array], right: Sequence[Array]) -> list[Array]:
        return [a + b if adds else lax.min(a, b) for a, b, adds in zip(left, right, is_sum, strict=True)]

    starts = [np.asarray(0 if adds else np.inf, x.dtype) for x, adds in zip(operands, is_sum, strict=True)]
    return lax.reduce(list(operands), starts, combine, [operands[0].ndim - 1])


def _types(*operands: ShapedArray, minima: int) -> list[ShapedArray]:
    whole = operands[0].sharding.update(spec=jax.sharding.PartitionSpec())
    return [x.update(shape=x.shape[:-1], weak_type=False, sharding=whole) for x in operands]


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
