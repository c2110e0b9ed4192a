"""Profile-likelihood intervals, for any target.

An end of the interval is the extreme of the target over the likelihood region. A barrier method finds
it from inside, so the search never leaves the region or the parameter space.
"""

import functools
import math
import typing
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import Code, EitherArray, Ends, Flag, Scalar, Vector, epsilon, select
from frechet_jax.core.records import record
from frechet_jax.core.status import Status, first_failure
from frechet_jax.distributions.law import Law
from frechet_jax.engine.meshes import is_concrete_here
from frechet_jax.fitting.batch import map_fitted, retry_nans
from frechet_jax.inference.barrier import Barrier, Inputs, on_contour
from frechet_jax.inference.information import critical_value
from frechet_jax.inference.targets import Level, Target, parameter_of
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.implicit import Solved, solve_implicitly
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.newton import Domain, newton

_MORE_STAGES = 40  # at the last weight, while the target's slope is still changing
_ENDLESS = 50  # standard errors: a search that has got so far, and goes on, has no end


def _last_weight(like: Array) -> float:
    return epsilon(like) ** 0.27


class _Stage(NamedTuple):
    number: Array
    step: Vector
    unit: Scalar
    converged: Flag
    furthest: Scalar  # of the linked target, toward this end


def _from_inside(
    barrier: Barrier, needless: Flag, start: Vector, first_stage: Code
) -> tuple[Solved[Scalar], Scalar]:
    """The end that is found from a step in the region, and the furthest that the target was seen to go."""
    origin, last = jnp.zeros_like(barrier.chart.centre), _last_weight(barrier.error)
    domain = Domain((0.3,) * len(origin), (False,) * len(origin))
    weights = jnp.asarray(np.geomspace(0.5, last, 2 + round(-math.log10(last))), origin.dtype)
    reach = typing.cast(_OneOf, barrier.target).reach(barrier.side)
    uneven = bool(barrier.fitted.model.window or barrier.chart.rivals)  # rows differ much in their steps
    search = functools.partial(newton, domain=domain, limit=80, costly=uneven)

    def stage(old: _Stage) -> _Stage:
        weight, unit = weights[jnp.minimum(old.number, len(weights) - 1)], old.unit
        # Pressed against the wall, Newton's steps are small enough to pass for convergence: step back first.
        back = old.step * (1 - weight / 2)
        step = jnp.where(barrier.evaluate(barrier.point(back))[0] < barrier.ceiling, back, old.step)
        level = barrier.linked(barrier.point(step))
        start = jnp.where(finished(old), jnp.nan, origin)  # under vmap, others may go on
        found = search(lambda move: barrier.derivatives(step + move, weight, unit, level), start)
        step = step + found.x
        after, (loss, linked) = barrier.unit(step), barrier.evaluate(barrier.point(step))
        # The slope settles, unless the target turns inside the region, well away from its wall.
        inside = barrier.ceiling - loss > 100 * weight
        settled = (
            (jnp.abs(after / unit - 1) < 0.02)
            | barrier.at_edge(step)
            | (inside & (after < 1e3 * epsilon(unit) * barrier.error))
        )
        furthest = jnp.fmax(old.furthest, barrier.side * linked)
        return _Stage(old.number + 1, step, after, (found.status == 0) & settled, furthest)

    def finished(now: _Stage) -> Array:
        done = now.converged | ~(barrier.error > 0) | (now.furthest >= reach)
        return needless | ((now.number >= len(weights)) & done)

    first = _Stage(first_stage, start, barrier.error, jnp.asarray(False), barrier.side * barrier.estimate)
    (_, step, unit, converged, furthest), _ = iterate(stage, first, finished, len(weights) + _MORE_STAGES)
    end = barrier.end(step, last, unit)
    beyond = jnp.fmax(furthest, barrier.side * barrier.linked(barrier.point(1.02 * step)))
    lost = (beyond >= reach) | (beyond - barrier.side * barrier.estimate > _ENDLESS * barrier.error)
    if barrier.chart.singular:
        lost |= barrier.chart.singular(tuple(barrier.point(step)))
    unbounded = barrier.runs_away(step, ~converged) | (~converged & lost)
    if barrier.chart.radius:
        unbounded |= barrier.grows_with_radius(step, last, unit, converged)
    constant = (barrier.error == 0) | (jnp.isinf(barrier.estimate) & (not barrier.fitted.model.support_moves))
    end = jnp.where(unbounded, barrier.side * jnp.inf, jnp.where(converged, end, jnp.nan))
    status = first_failure((unbounded | constant, Status.NO_SOLUTION), (~converged, Status.NOT_CONVERGED))
    return Solved(step, jnp.where(constant, barrier.estimate, end), status, jnp.int32(0)), furthest


def _over_region(barrier: Barrier, needless: Flag) -> Solved[Scalar]:
    """The furthest of the ends from the estimate and from each rival peak or ridge that is in the region."""
    origin, rivals, side = jnp.zeros_like(barrier.chart.centre), barrier.chart.rivals, barrier.side
    if not rivals:
        return _from_inside(barrier, needless, origin, jnp.int32(0))[0]

    def finished(state: tuple[Code, Solved[Scalar], Scalar]) -> Flag:
        return needless | (side * state[1].outputs == jnp.inf)

    def turn(state: tuple[Code, Solved[Scalar], Scalar]) -> tuple[Code, Solved[Scalar], Scalar]:
        (number, best, reached), done = state, finished(state)
        step, inside = barrier.descended(rivals.start(jnp.maximum(number - 1, 0), done | (number == 0)))
        skip = done | ((number > 0) & ~(inside & (jnp.abs(step).max() > 0.2)))
        # A search from another peak skips the strongest barriers, which could push it back to the estimate.
        found, seen = _from_inside(barrier, skip, jnp.where(number == 0, origin, step), 2 * jnp.sign(number))
        # An unfinished search counts only if it got clearly further, which shows that the others fell short.
        seen = jnp.where(jnp.isnan(found.outputs), seen - 0.01 * barrier.error, side * found.outputs)
        further = ~skip & ((number == 0) | (seen > reached))
        return number + 1, *select(further, (found, seen), (best, reached))

    none = Solved(origin, jnp.nan * side, first_failure(otherwise=Status.NOT_CONVERGED), jnp.int32(0))
    return iterate(turn, (jnp.int32(0), none, -jnp.inf * side**2), finished, 1 + rivals.total)[0][1]


def _solve(inputs: Inputs) -> Solved[Scalar]:
    """Where the chart has fast derivatives, the barrier is only for the ends that a quicker way misses."""
    barrier, last = Barrier(inputs, searching=True), _last_weight(inputs[2])
    if barrier.by_hand is None:
        return _over_region(barrier, jnp.asarray(False))
    step, found = on_contour(barrier, last)
    needless = (found & jnp.logical_not(barrier.chart.rough)) | ~barrier.fitted.ok
    quick = Solved(step, barrier.end(step, last, barrier.unit(step)), first_failure(), jnp.int32(0))

    def further(quick: Solved[Scalar]) -> Solved[Scalar]:
        slow = _over_region(barrier, needless)
        doubt = jnp.isnan(slow.outputs) & bool(barrier.chart.radius)  # it may have been on its way out
        return select(found & ~(barrier.side * (slow.outputs - quick.outputs) > 0) & ~doubt, quick, slow)

    # A loop of at most one step, which under vmap is skipped unless some row needs it.
    return iterate(further, quick, lambda _: needless, 1)[0]


def _system(step: Vector, inputs: Inputs) -> tuple[Array, Array]:
    barrier, last = Barrier(inputs), _last_weight(step)
    unit = barrier.unit(step)
    return barrier.derivatives(step, last, unit, barrier.estimate)[1], barrier.end(step, last, unit)


@record
class _OnOwnScale(Target):
    """Where the support moves, a quantile has no lower limit to link it to."""

    target: Target

    def __call__(self, law: Law) -> Array:
        return self.target(law)


@record
class _OneOf(Target):
    """One of several targets, chosen by a number, so that they share a compilation."""

    targets: tuple[Target, ...]
    index: Array

    def link(self, law: Law, fitted: Fitted) -> Array:
        return jnp.stack([target.link(law, fitted) for target in self.targets])[self.index]

    def reach(self, side: Scalar) -> Scalar:
        below, above = jnp.asarray([t._reach(side.dtype) for t in self.targets], side.dtype)[self.index]
        return jnp.where(side < 0, below, above)


def _quickly(inputs: Inputs) -> Scalar:
    """NaN where the barrier is needed."""
    barrier, last = Barrier(inputs, searching=True), _last_weight(inputs[2])
    step, found = on_contour(barrier, last)
    return jnp.where(
        found & jnp.logical_not(barrier.chart.rough), barrier.end(step, last, barrier.unit(step)), jnp.nan
    )


def _extreme(inputs: Inputs) -> typing.Any:
    fitted, target, _, side = inputs
    named = jnp.asarray([parameter_of(one) is not None for one in typing.cast(_OneOf, target).targets])
    search = fitted.recipe.search(*fitted.row(fitted.sample))
    return search.extreme(fitted.law, lambda law: side * target.link(law, fitted), named[target.index])  # type: ignore[attr-defined]


def _by_search(inputs: Inputs) -> Solved[Scalar]:
    return _extreme(inputs).solve(inputs[2] ** 2 / 2, typing.cast(_OneOf, inputs[1]).reach(inputs[3]))


def _at_extreme(x: Vector, inputs: Inputs) -> tuple[Vector, Scalar]:
    return _extreme(inputs).system(x, inputs[2] ** 2 / 2)


def profile_intervals(quick: bool, fitted: Fitted, targets: tuple[Target, ...], level: Scalar) -> list[Ends]:
    if fitted.model.support_moves and fitted.scales.follow_support:
        targets = tuple(_OnOwnScale(t) if isinstance(t, Level) else t for t in targets)

    def end(index: Array, side: Array) -> Array:
        inputs = (fitted, _OneOf(tuple(t._facing(side) for t in targets), index), critical_value(level), side)
        if fitted.model.has_own_profile:
            return side * solve_implicitly(_by_search, _at_extreme, inputs).outputs
        return _quickly(inputs) if quick else solve_implicitly(_solve, _system, inputs).outputs

    def limits(target: Target, lower: Scalar, upper: Scalar) -> Ends:
        lower, least = target.unlink(lower, fitted), fitted.scales.least.get(parameter_of(target) or "")
        lower = lower if least is None else jnp.where(lower < least, -jnp.inf, lower)
        return lower, target.unlink(upper, fitted)

    sides = jnp.asarray([-1, 1] * len(targets), level.dtype)
    each = (jnp.arange(len(sides)) // 2, sides)
    ends = lax.map(lambda pair: end(*pair), each)  # under vmap, a row's ends would all wait for its slowest
    return [limits(target, ends[2 * i], ends[2 * i + 1]) for i, target in enumerate(targets)]


def profile_ends(fitted: Fitted, targets: tuple[Target, ...], level: EitherArray) -> list[Ends]:
    """For a batch. Where it can, it neither compiles nor runs the barrier but for the rows that need it."""

    def run(quick: bool, fitted: Fitted, targets: tuple[Target, ...]) -> list[Ends]:
        width = (1 if quick or fitted.model.has_own_profile else 4) * fitted.sample.size
        return map_fitted(profile_intervals, quick, fitted, targets, shared=(level,), width=width)

    at_hand = all(map(is_concrete_here, jax.tree.leaves((fitted, targets, level))))
    if not (at_hand and fitted.model.has_quick_profile(fitted.sample)):
        return run(False, fitted, targets)
    return retry_nans(run(True, fitted, targets), fitted, targets, functools.partial(run, False))
