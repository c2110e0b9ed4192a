"""The loops that jaxopt runs. No other module imports it, and this one does so on first use."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.numerics.arrays import select
from frechet_jax.numerics.shapes import Tree
from frechet_jax.numerics.stable import epsilon

State = TypeVar("State")
QUASI_NEWTON = ("bfgs", "lbfgs")
OPTAX_STEPS = 5000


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
def most_of_rows(value: Array) -> Array:
    """The value or, under `vmap`, the largest of all the rows', which is then the same for each."""
    return value


@most_of_rows.def_vmap
def _over_rows(size: int, _: list[bool], values: Array) -> tuple[Array, bool]:
    return jnp.zeros(values.shape[1:], values.dtype) if size == 0 else most_of_rows(values.max(0)), False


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
            error = most_of_rows(running).astype(jnp.float32)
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
