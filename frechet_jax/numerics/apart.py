"""A loop that, under `vmap`, spends its steps on the rows that still need them."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.numerics.arrays import select, settings
from frechet_jax.numerics.solvers import iterate

State = TypeVar("State")
LEAST_LANES, _ROWS_PER_LANE = 16, 4


class _Carry(NamedTuple):
    leaves: list[Array]
    done: Array
    steps: Array


def _rows_are_on_one_device() -> bool:
    mesh = jax.sharding.get_abstract_mesh()
    return jax.device_count() == 1 if mesh.empty else mesh.are_all_axes_manual


def _in_lanes(advance: Callable, lanes: int, batched: list[bool], closure: list, carry: _Carry) -> _Carry:
    """Each step takes up to `lanes` of the unfinished rows."""
    axes, size = [0 if has_rows else None for has_rows in batched], len(carry.done)

    def step(carry: _Carry) -> _Carry:
        place = jnp.cumsum(~carry.done, dtype=jnp.int32) - 1
        running = ~carry.done & (place < lanes)
        rows = jnp.searchsorted(place, lax.iota(jnp.int32, lanes), method="scan_unrolled")
        rows = jnp.minimum(rows, size - 1)

        def take(leaf: Array, index: Array = rows) -> Array:
            return jnp.asarray(leaf).at[index].get(mode="promise_in_bounds")

        own = [take(leaf) if has_rows else leaf for leaf, has_rows in zip(closure, batched, strict=True)]
        # The condition always holds. Without it XLA redoes the step's arithmetic in each gather below.
        moved = lax.cond(
            place[-1] >= 0, jax.vmap(advance, (axes, 0)), lambda _, same: same, own, jax.tree.map(take, carry)
        )
        spread = jax.tree.map(lambda leaf: take(leaf, jnp.clip(place, 0, lanes - 1)), moved)
        return jax.vmap(select)(running, spread, carry)

    return iterate(step, carry, lambda carry: carry.done.all(), 2**30)[0]


def iterate_apart(
    step: Callable[[State], State], start: State, finished: Callable[[State], Array | bool], limit: int
) -> tuple[State, Array]:
    """As `iterate`, for steps that cost much more than moving a row. It cannot be differentiated.

    A plain loop under `vmap` runs every row for as long as the slowest.
    """
    if settings.jax_disable_jit or not _rows_are_on_one_device():
        return iterate(step, start, finished, limit)
    start = jax.tree.map(lambda leaf: lax.convert_element_type(leaf, jnp.result_type(leaf)), start)
    leaves, structure = jax.tree.flatten(start)
    # What the step closes over belongs to the row, and must move with it.
    traced = jax.make_jaxpr(lambda state: (new := step(state), finished(new)))(start)

    @jax.jit
    def advance(closure: list, carry: _Carry) -> _Carry:
        *moved, done = jax.core.eval_jaxpr(traced.jaxpr, closure, *carry.leaves)
        return _Carry(moved, done | (carry.steps + 1 >= limit), carry.steps + 1)

    def alone(closure: list, carry: _Carry) -> _Carry:
        return iterate(functools.partial(advance, closure), carry, lambda carry: carry.done, limit)[0]

    def together(size: int, batched: list, closure: list, carry: _Carry) -> tuple[_Carry, _Carry]:
        carry = jax.tree.map(
            lambda leaf, has_rows: leaf if has_rows else jnp.broadcast_to(leaf, (size, *jnp.shape(leaf))),
            carry,
            batched[1],
        )
        if jax.export.is_symbolic_dim(size) or size < 2 * LEAST_LANES:
            last = jax.vmap(alone, ([0 if has_rows else None for has_rows in batched[0]], 0))(closure, carry)
        else:
            last = _in_lanes(advance, max(LEAST_LANES, size // _ROWS_PER_LANE), batched[0], closure, carry)
        return last, jax.tree.map(lambda _: True, last)

    run = jax.custom_batching.custom_vmap(alone)
    run.def_vmap(together)
    last = run(list(traced.consts), _Carry(leaves, jnp.asarray(finished(start)), jnp.int32(0)))
    return jax.tree.unflatten(structure, last.leaves), last.steps
