"""Safeguarded Newton minimisation in a few unknowns."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import epsilon, select
from frechet_jax.core.status import Status, first_failure, unless_rounding
from frechet_jax.numerics.linalg import Objective, descent_direction, second_order
from frechet_jax.numerics.loops import Solver, descend, iterate, iterate_compacting

Derivatives = Callable[[Array], tuple[Array, Array, Array]]
STEP_LIMIT = 150


class Domain(NamedTuple):
    """Per coordinate: the size below which steps count as absolute, and whether it must end up positive.

    A positive coordinate may rest at zero if the loss is finite there. A search that ends so has shown
    that the best point lies on the boundary.

    Next to a wall where the loss is singular, Newton's steps are tiny though the minimum is far. With
    `walls`, a step is also measured by the decrease that it promises, and the loss must be of order one.
    """

    floor: tuple[float, ...]
    positive: tuple[bool, ...]
    walls: bool = False

    def distance(self, x: Array, step: Array) -> Array:
        return jnp.max(jnp.abs(step) / (jnp.abs(x) + jnp.asarray(self.floor, x.dtype)))

    def on_edge(self, x: Array) -> Array:
        if not any(self.positive):  # or XLA takes seconds to work that out for each row of a wide block
            return jnp.zeros(len(x), bool)
        return np.asarray(self.positive) & (x <= 1e3 * epsilon(x) * jnp.asarray(self.floor, x.dtype))

    def direction(self, x: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The Newton step in the coordinates that the boundary does not hold."""
        if not any(self.positive):
            return descent_direction(gradient, hessian)

        def holding(held: Array) -> tuple[Array, Array]:
            reduced = jnp.where(held[:, None] | held[None, :], np.eye(len(x), dtype=x.dtype), hessian)
            return descent_direction(jnp.where(held, 0, gradient), reduced)

        held = self.on_edge(x) & (gradient > 0)
        if sum(self.positive) > 1:
            held |= self.on_edge(x) & (holding(held)[0] < 0)
        return holding(held)

    def room(self, x: Array, step: Array) -> Array:
        """The share of the step that stays in bounds."""
        return jnp.where(np.asarray(self.positive) & (x + step < 0), -x / step, 1.0).min()


class Minimum(NamedTuple):
    x: Array
    loss: Array
    status: Array
    iterations: Array


class _Search(NamedTuple):
    x: Array
    loss: Array
    step: Array
    trusted: Array  # so close to a minimum that rounding may hide the decrease
    converged: Array


def newton(
    derivatives: Derivatives,
    start: Array,
    domain: Domain,
    limit: int = STEP_LIMIT,
    tolerance: float = 0.0,
    costly: bool = False,
) -> Minimum:
    """Minimise with backtracking, at one evaluation a step.

    `OK` means that the Hessian was positive definite at an inner point whose Newton step was negligible.
    That step is then taken, which leaves an error of about the tolerance squared. `costly` steps are spared
    the finished rows even on a CPU. A start of NaN takes none.
    """
    eps = epsilon(start)

    def step(old: _Search) -> _Search:
        x = old.x + old.step
        x = jnp.where(domain.on_edge(x), 0, x)
        loss, gradient, hessian = derivatives(x)
        direction, definite = domain.direction(x, gradient, hessian)
        size = domain.distance(x, direction)
        if domain.walls:
            size = jnp.maximum(size, jnp.sqrt(jnp.abs(jnp.sum(gradient * direction))))
        better = old.trusted | (loss <= old.loss + 4 * eps * jnp.abs(old.loss))
        share = jnp.minimum(domain.room(x, direction), 2 / size)
        moved = _Search(
            x,
            loss,
            direction * share,
            definite & (size < eps**0.25),
            definite & (size < (tolerance or eps**0.39)),
        )
        shortened = old._replace(step=old.step * 0.3, trusted=jnp.asarray(False))
        return select(better & jnp.isfinite(loss) & jnp.isfinite(size), moved, shortened)

    def finished(search: _Search) -> Array:
        return search.converged | (~search.trusted & ~(domain.distance(search.x, search.step) > eps))

    worst = jnp.asarray(jnp.inf, start.dtype)
    first = _Search(start, worst, jnp.zeros_like(start), ~jnp.isnan(start).any(), jnp.asarray(False))
    last, steps = iterate_compacting(step, first, finished, limit, costly)
    x = jnp.where(last.converged, last.x + last.step, last.x)
    status = first_failure(
        (domain.on_edge(x).any() & jnp.isfinite(last.loss), Status.NO_SOLUTION),
        (~last.converged, Status.NOT_CONVERGED),
    )
    return Minimum(x, last.loss, status, steps)


def minimize(
    loss: Objective,
    start: Array,
    domain: Domain,
    solver: Solver = None,
    derivatives: Derivatives | None = None,
    costly: bool = False,
) -> Minimum:
    """Minimise by Newton's method, or by another solver whose answer Newton's method then verifies."""
    derivatives = derivatives or functools.partial(second_order, loss)
    if solver is None:
        return newton(derivatives, start, domain, costly=costly)
    positive = np.asarray(domain.positive)

    def constrained(free: Array) -> Array:
        return jnp.where(positive, jnp.exp(jnp.where(positive, free, 0.0)), free)

    # Gradient methods expect a loss of order one.
    unit = jnp.abs(loss(tuple(start))) + float(jnp.finfo(start.dtype).tiny)
    free, steps = descend(
        lambda free: loss(tuple(constrained(free))) / unit,
        jnp.where(positive, jnp.log(start), start),
        solver,
    )
    claimed = constrained(free)
    checked = newton(derivatives, claimed, domain, limit=30)
    short = ~(domain.distance(claimed, checked.x - claimed) < 4 * epsilon(start) ** 0.25)
    status = first_failure((short & (checked.status == 0), Status.NOT_CONVERGED), otherwise=checked.status)
    return checked._replace(status=status, iterations=steps)


class LaterStarts(NamedTuple):
    """Starts that cost something to find. `start(turn, needless)` may skip that, and give NaN."""

    total: int
    start: Callable[[Array, Array], Array]


class _Contest(NamedTuple):
    turn: Array
    best: Minimum
    undecided: Array
    blind: Array


def best_of(
    search: Callable[[Array], Minimum],
    starts: Array,
    settled: Callable[[Minimum], Array | bool] = lambda _: False,
    later: LaterStarts | None = None,
) -> Minimum:
    """Search from each start in turn, then from the `later` ones, until `settled`; keep the lowest loss.

    An unfinished search that got clearly lower than a finished one wins: it shows that the finished one is
    not the optimum. In float32 it is undecided if two distinct points have all but equal losses, or if a
    start overflowed, and so may hide a minimum.
    """
    if len(starts) == 1 and not later:
        return search(starts[0])

    def step(old: _Contest) -> _Contest:
        best, undecided, blind = old.best, old.undecided, old.blind
        start = starts[jnp.minimum(old.turn, len(starts) - 1)]
        done = finished(old)
        past = old.turn - len(starts)
        if later:
            start = jnp.where(past < 0, start, later.start(jnp.maximum(past, 0), done | (past < 0)))
        start = jnp.where(done, jnp.nan, start)  # under vmap, others may go on
        found = search(start)
        margin = epsilon(starts) ** 0.6 * jnp.abs(found.loss)
        only_success = (found.status == 0) & (best.status != 0)
        lower = jnp.where(only_success, found.loss - margin, found.loss + margin) < best.loss
        if starts.dtype == np.float32:
            level = jnp.abs(found.loss - best.loss) < 2 * margin
            apart = jnp.any(jnp.abs(found.x - best.x) > 1e-3 * (jnp.abs(best.x) + 0.1))
            undecided = jnp.where(level, undecided | apart, undecided & ~lower)
            blind |= ~jnp.isnan(start).any() & ~jnp.isfinite(found.loss)
        best = select(lower, found, best)._replace(iterations=best.iterations + found.iterations)
        return _Contest(old.turn + 1, best, undecided, blind)

    def finished(contest: _Contest) -> Array:
        return (contest.best.status == 0) & settled(contest.best)

    worst, no = jnp.asarray(jnp.inf, starts.dtype), jnp.asarray(False)
    nothing = Minimum(starts[0], worst, first_failure(otherwise=Status.NOT_CONVERGED), jnp.int32(0))
    last, _ = iterate(
        step, _Contest(jnp.int32(0), nothing, no, no), finished, len(starts) + (later.total if later else 0)
    )
    doubtful = last.undecided | (last.blind & ~finished(last))
    return last.best._replace(status=unless_rounding(doubtful, last.best.status))
