"""Loops that jaxopt runs. No other module imports it, and this one does so on first use."""

import dataclasses
import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Tree, epsilon, select, settings
from frechet_jax.core.derivatives import Tangents, with_derivative
from frechet_jax.engine.blocks import WIDE_BLOCK, in_wide_lanes, on_cpu
from frechet_jax.engine.cpu.steering import kept_apart

State = TypeVar("State")
QUASI_NEWTON = ("bfgs", "lbfgs")
OPTAX_STEPS = 5000
LEAST_LANES = 16
# An accelerator waits for the host at each test of a loop's condition, unless the count of steps is fixed.
_STEPS_PER_TEST = 4
_importing = threading.Lock()


class Optimiser(Protocol):
    """One of optax's."""

    @property
    def init(self) -> Callable: ...

    @property
    def update(self) -> Callable: ...


Solver: TypeAlias = str | Optimiser | None  # None is Newton's method


def _jaxopt() -> Any:
    with _importing, warnings.catch_warnings():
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


def sum_of_first(count: Array, term: Callable[[Array], Array], zeros: Array) -> Array:
    """Σ term(i) for i < count, several at a time. It cannot be differentiated in reverse."""
    size = 4 if on_cpu() else 16

    def add_group(group: Array, total: Array) -> Array:
        places = group * size + lax.iota(count.dtype, size)
        return total + jax.vmap(lambda i: jnp.where(i < count, term(i), 0))(places).sum(0)

    return lax.fori_loop(jnp.int32(0), -(-count // size), add_group, zeros)


class _Progress(NamedTuple):
    error: Array  # above the tolerance while the loop goes on


@functools.cache
def _iteration() -> Any:
    base = _jaxopt().base

    @dataclasses.dataclass(eq=False)
    class Iteration(base.IterativeSolver):  # type: ignore[name-defined]
        step: Callable
        goes_on: Callable
        maxiter: int = 2**30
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
            params = params if state is None else self.step(params)
            return base.OptStep(params, _Progress(self.goes_on(params).astype(jnp.float32)))

    return Iteration


def _repeat(step: Callable[[State], State], start: State, goes_on: Callable[[State], Array]) -> State:
    return _iteration()(step, goes_on).run(start)[0]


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
    state: Tree
    done: Array
    steps: Array


Advance: TypeAlias = Callable[[list, _Carry], _Carry]  # one step, from what it closes over
Stages: TypeAlias = Callable[[int], list[tuple[int, int]]]


def _rows_are_on_one_device() -> bool:
    mesh = jax.sharding.get_abstract_mesh()
    return in_wide_lanes.get() or (jax.device_count() == 1 if mesh.empty else mesh.are_all_axes_manual)


def _stages(costly: bool, size: int) -> list[tuple[int, int]]:
    """How many rows take each step, and down to how many unfinished rows. Each stage compiles the step."""
    if jax.export.is_symbolic_dim(size) or size < 2 * LEAST_LANES:
        return []
    if on_cpu() or size < WIDE_BLOCK:
        return [(max(LEAST_LANES, size // 4), 0)] if costly else []
    return [(size // 4 if costly else size, size // 8), (size // 128, 0)]


def _waiting_outweighs_a_step(rows: int) -> bool:
    return not on_cpu() and not jax.export.is_symbolic_dim(rows) and rows < WIDE_BLOCK


def _of_all(advance: Advance, axes: list, closure: list, carry: _Carry) -> _Carry:
    moved = jax.vmap(advance, (axes, 0))(closure, carry)
    # Under a further `vmap`, the innermost step has already held its finished rows.
    return jax.vmap(select)(carry.done, carry, moved) if carry.done.ndim == 1 else moved


def _of_some(lanes: int, advance: Advance, axes: list, closure: list, carry: _Carry) -> _Carry:
    """A step of up to `lanes` of the unfinished rows."""
    unfinished = ~carry.done.all(range(1, carry.done.ndim))
    place = jnp.cumsum(unfinished, dtype=jnp.int32) - 1
    running = unfinished & (place < lanes)
    rows = jnp.searchsorted(place, lax.iota(jnp.int32, lanes), method="scan_unrolled")
    rows = jnp.minimum(rows, len(place) - 1)

    def take(leaf: Array, index: Array = rows) -> Array:
        return jnp.asarray(leaf).at[index].get(mode="promise_in_bounds")

    def advanced() -> _Carry:
        own = [leaf if axis is None else take(leaf) for leaf, axis in zip(closure, axes, strict=True)]
        return jax.vmap(advance, (axes, 0))(own, jax.tree.map(take, carry))

    unmoved = jax.tree.map(lambda leaf: leaf[:lanes], carry)
    moved = kept_apart(advanced, unmoved, place[-1] >= 0)
    spread = jax.tree.map(lambda leaf: take(leaf, jnp.clip(place, 0, lanes - 1)), moved)
    return jax.vmap(select)(running, spread, carry)


def _several(step: Advance, closure: list, carry: _Carry) -> _Carry:
    """The step must hold the rows that have finished."""
    return lax.fori_loop(0, _STEPS_PER_TEST, lambda _, carry: step(closure, carry), carry)


def _run(
    advance: Advance, closure: list, carry: _Carry, left: int = 0, stages: Stages | None = None
) -> _Carry:
    """Until at most `left` rows are unfinished. All share the condition, as checkify demands.

    JAX's own `vmap` of a loop traces the step several times, and that multiplies in a loop of loops.
    """

    def goes_on(carry: _Carry) -> Array:
        return jnp.sum(~carry.done, dtype=jnp.int32) > left if left else ~carry.done.all()

    def together(size: int, batched: list, closure: list, carry: _Carry) -> tuple[_Carry, _Carry]:
        carry = jax.tree.map(
            lambda leaf, has_rows: leaf if has_rows else jnp.broadcast_to(leaf, (size, *jnp.shape(leaf))),
            carry,
            batched[1],
        )
        axes = [0 if has_rows else None for has_rows in batched[0]]
        own = [(lanes, rest * carry.done.size // size) for lanes, rest in stages(size)] if stages else []
        # A row may search for a few things at once. The block's axis then comes later.
        later = functools.partial(_stages, False) if stages and not own else None
        for lanes, rest in own or [(0, left and left * size)]:
            some = functools.partial(_of_some, lanes) if lanes and lanes < size else _of_all
            step: Advance = functools.partial(some, advance, axes)
            if stages and _waiting_outweighs_a_step(lanes or size):
                step = functools.partial(_several, step)
            carry = _run(jax.jit(step), closure, carry, rest, later)
        return carry, jax.tree.map(lambda _: True, carry)

    run = jax.custom_batching.custom_vmap(
        lambda closure, carry: _repeat(functools.partial(advance, closure), carry, goes_on)
    )
    run.def_vmap(together)
    return run(closure, carry)


def _undefined(_: Tree, last: _Carry, tangents: Tangents) -> Tangents:
    nan = jnp.nan * next(tangent for tangent in tangents if tangent is not None).sum()
    return [
        jnp.broadcast_to(nan.astype(leaf.dtype), leaf.shape) if leaf.dtype.kind == "f" else None
        for leaf in jax.tree.leaves(last)
    ]


def iterate(
    step: Callable[[State], State],
    start: State,
    finished: Callable[[State], Array | bool],
    limit: int,
    stages: Stages | None = None,
) -> tuple[State, Array]:
    """Apply `step` until `finished`, at most `limit` times. Returns the state and the number of steps.

    Its derivative is NaN: a solution's comes from its equations.
    """

    def typed(leaf: Any, like: Any) -> Array:
        return jnp.broadcast_to(lax.convert_element_type(leaf, jnp.result_type(like)), jnp.shape(like))

    def advanced(old: _Carry) -> _Carry:
        new = jax.tree.map(typed, step(old.state), old.state)
        return _Carry(new, finished(new) | (old.steps + 1 >= limit), old.steps + 1)

    start = jax.tree.map(typed, start, start)
    carry = _Carry(start, jnp.asarray(finished(start) | (limit < 1)), jnp.int32(0))
    if settings.jax_disable_jit:  # a user's function then sees values
        last = _repeat(
            lambda old: select(old.done, old, advanced(old)), carry, lambda c: max_over_batch(~c.done)
        )
        return last.state, last.steps
    # What the step closes over belongs to the row, and must move with it.
    traced, structure = jax.make_jaxpr(advanced)(carry), jax.tree.structure(carry)
    jaxpr = traced.jaxpr

    @jax.jit
    def advance(closure: list, carry: _Carry) -> _Carry:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(jaxpr, closure, *jax.tree.leaves(carry)))

    run = functools.partial(_run, advance, stages=stages)
    last = with_derivative(lambda inputs: run(*inputs), _undefined, (list(traced.consts), carry))
    return last.state, last.steps


def iterate_compacting(
    step: Callable[[State], State],
    start: State,
    finished: Callable[[State], Array | bool],
    limit: int,
    costly: bool = False,
) -> tuple[State, Array]:
    """As `iterate`, which under `vmap` runs every row as long as the slowest. Here finished rows give way.

    That pays in an accelerator's wide block, and on a CPU if a step is far more `costly` than moving a row.
    A wide block compiles the step twice. So a loop around this one stays plain, and starts it as finished
    for its own finished rows.
    """
    stages = functools.partial(_stages, costly) if _rows_are_on_one_device() else None
    return iterate(step, start, finished, limit, stages)
