"""Loops that jaxopt runs. No other module imports it, and this one does so on first use."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Tree, epsilon, select, settings
from frechet_jax.engine.blocks import on_cpu
from frechet_jax.engine.cpu.steering import kept_apart

State = TypeVar("State")
QUASI_NEWTON = ("bfgs", "lbfgs")
OPTAX_STEPS = 5000
LEAST_LANES, WIDE_BLOCK = 16, 4096


class Optimiser(Protocol):
    """One of optax's."""

    @property
    def init(self) -> Callable: ...

    @property
    def update(self) -> Callable: ...


Solver: TypeAlias = str | Optimiser | None  # None is Newton's method


@functools.cache
def _jaxopt() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt.base
    return jaxopt


@jax.custom_batching.custom_vmap
def max_over_batch(value: Array) -> Array:
    """The value or, under `vmap`, the largest of all the rows', which is then the same for each."""
    return value


@max_over_batch.def_vmap
def _over_rows(size: int, _: list[bool], values: Array) -> tuple[Array, bool]:
    return jnp.zeros(values.shape[1:], values.dtype) if size == 0 else max_over_batch(values.max(0)), False


class _Progress(NamedTuple):
    iter_num: Array  # this row's steps
    running: Array
    error: Array  # above the tolerance while any row is running


@functools.cache
def _iteration() -> Any:
    @dataclasses.dataclass(eq=False)
    class Iteration(_jaxopt().base.IterativeSolver):  # type: ignore[misc]
        step: Callable
        finished: Callable
        maxiter: int
        tol: float = 0.5
        implicit_diff: bool = False
        jit: bool = True
        unroll: bool = False
        verbose: bool = False

        def __post_init__(self) -> None:
            """Leave `update` unwrapped: the caller compiles the whole loop."""

        def init_state(self, init_params: Tree) -> None:
            return None

        def update(self, params: Tree, state: _Progress | None) -> tuple:
            # jaxopt unrolls the first update. An empty one keeps the step from compiling twice.
            count = jnp.int32(0)
            if state is not None:
                params = select(state.running, self.step(params), params)
                count = state.iter_num + state.running.astype(jnp.int32)
            running = jnp.logical_not(self.finished(params))
            # All rows share the loop's condition, since checkify refuses a loop that has one for each.
            error = max_over_batch(running).astype(jnp.float32)
            return _jaxopt().OptStep(params, _Progress(count, running, error))

    return Iteration


def iterate(
    step: Callable[[State], State], start: State, finished: Callable[[State], Array | bool], limit: int
) -> tuple[State, Array]:
    """Apply `step` until `finished`, at most `limit` times. Returns the state and the number of steps."""
    state, progress = _iteration()(step, finished, limit + 1).run(start)
    return state, progress.iter_num


def descend(loss: Callable[[Array], Array], start: Array, solver: Solver) -> tuple[Array, Array]:
    """Where "bfgs", "lbfgs" or an optax optimiser stops, and its steps. The caller judges the point."""
    tolerance = epsilon(start) ** 0.55
    if not isinstance(solver, str):
        return _descend_with_optax(loss, start, solver, tolerance)
    method = _jaxopt().BFGS if solver == "bfgs" else _jaxopt().LBFGS
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        point, state = method(loss, maxiter=200, tol=tolerance, implicit_diff=False).run(start)
    return point, state.iter_num.astype(jnp.int32)


def _descend_with_optax(
    loss: Callable[[Array], Array], start: Array, optimiser: Solver, tolerance: float
) -> tuple[Array, Array]:
    import optax

    steps = optax.with_extra_args_support(optimiser)

    def step(carry: tuple) -> tuple:
        point, state, _ = carry
        value, gradient = jax.value_and_grad(loss)(point)
        update, state = steps.update(gradient, state, point, value=value, grad=gradient, value_fn=loss)
        slope = jnp.abs(gradient).max()
        return jnp.where(slope > tolerance, optax.apply_updates(point, update), point), state, slope

    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        first = (start, steps.init(start), jnp.asarray(jnp.inf, start.dtype))
        (point, _, _), count = iterate(step, first, lambda carry: ~(carry[2] > tolerance), OPTAX_STEPS)
    return point, count


def optimiser_trial(optimiser: Solver, start: Array) -> Tree:
    """One step on a plain loss, whose trace shows all of an optax optimiser's settings."""
    import optax

    def loss(point: Array) -> Array:
        return jnp.sum(point * point)

    steps = optax.with_extra_args_support(optimiser)
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        return steps.update(start, steps.init(start), start, value=loss(start), grad=start, value_fn=loss)


class _Carry(NamedTuple):
    leaves: list[Array]
    done: Array
    steps: Array


def _rows_are_on_one_device() -> bool:
    mesh = jax.sharding.get_abstract_mesh()
    return jax.device_count() == 1 if mesh.empty else mesh.are_all_axes_manual


def _stages(size: int, cheap: bool) -> list[tuple[int, int]]:
    """How many rows take each step, and down to how many unfinished rows. Each stage compiles the step."""
    if jax.export.is_symbolic_dim(size) or size < 2 * LEAST_LANES:
        return []
    if on_cpu() or size < WIDE_BLOCK:
        return [] if cheap else [(max(LEAST_LANES, size // 4), 0)]
    return [(size if cheap else size // 4, size // 8), (size // 128, 0)]


def _in_lanes(
    advance: Callable, lanes: int, left: int, batched: list[bool], closure: list, carry: _Carry
) -> _Carry:
    """Each step takes up to `lanes` of the unfinished rows, until at most `left` remain."""
    axes, size = [0 if has_rows else None for has_rows in batched], len(carry.done)

    def step_of_all(carry: _Carry) -> _Carry:
        return jax.vmap(select)(carry.done, carry, jax.vmap(advance, (axes, 0))(closure, carry))

    def step(carry: _Carry) -> _Carry:
        place = jnp.cumsum(~carry.done, dtype=jnp.int32) - 1
        running = ~carry.done & (place < lanes)
        rows = jnp.searchsorted(place, lax.iota(jnp.int32, lanes), method="scan_unrolled")
        rows = jnp.minimum(rows, size - 1)

        def take(leaf: Array, index: Array = rows) -> Array:
            return jnp.asarray(leaf).at[index].get(mode="promise_in_bounds")

        def advanced() -> _Carry:
            own = [take(leaf) if has_rows else leaf for leaf, has_rows in zip(closure, batched, strict=True)]
            return jax.vmap(advance, (axes, 0))(own, jax.tree.map(take, carry))

        unmoved = jax.tree.map(lambda leaf: leaf[:lanes], carry)
        moved = kept_apart(advanced, unmoved, place[-1] >= 0) if on_cpu() else advanced()
        spread = jax.tree.map(lambda leaf: take(leaf, jnp.clip(place, 0, lanes - 1)), moved)
        return jax.vmap(select)(running, spread, carry)

    def finished(carry: _Carry) -> Array:
        return jnp.sum(~carry.done, dtype=jnp.int32) <= left if left else carry.done.all()

    return iterate(step if lanes < size else step_of_all, carry, finished, 2**30)[0]


def iterate_compacting(
    step: Callable[[State], State],
    start: State,
    finished: Callable[[State], Array | bool],
    limit: int,
    cheap: bool = False,
) -> tuple[State, Array]:
    """As `iterate`, but finished rows give way to the others. It cannot be differentiated.

    A plain loop under `vmap` runs every row for as long as the slowest. A `cheap` step costs little more
    than moving a row, which then pays only in an accelerator's wide block.
    """
    if settings.jax_disable_jit or (cheap and on_cpu()) or not _rows_are_on_one_device():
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
        for lanes, left in (stages := _stages(size, cheap)):
            carry = _in_lanes(advance, lanes, left, batched[0], closure, carry)
        if not stages:
            carry = jax.vmap(alone, ([0 if has_rows else None for has_rows in batched[0]], 0))(closure, carry)
        return carry, jax.tree.map(lambda _: True, carry)

    run = jax.custom_batching.custom_vmap(alone)
    run.def_vmap(together)
    last = run(list(traced.consts), _Carry(leaves, jnp.asarray(finished(start)), jnp.int32(0)))
    return jax.tree.unflatten(structure, last.leaves), last.steps
