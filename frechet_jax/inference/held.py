"""A profile limit by its definition: where the best fit with the target held there lies on the cut.

Each trial holds the target at a goal, which Newton's method on the signed root moves within a bracket. A
finite limit counts only once a search from every start finds nothing better there. An infinite one needs a
point of the region far out, with the profile level or at the edge of the chart. Anything else is NaN.

A pole is a part of the region only if the region leads into it. There the likelihood has no bound, so only
the data can stop the target, as the least value stops a threshold.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import Code, Flag, Scalar, epsilon, select
from frechet_jax.inference.penalty import ODD_UNITS, Limit, Penalty, Point, Profile, Question
from frechet_jax.numerics.loops import iterate

_TRIALS = 45
_FIRST_STIFFNESS = 20.0
_REMOTE, _ENDLESS = 3.2, 30.0  # distances of 12 and of 5e12 standard errors
_LEVEL = 0.03  # a profile is level if its slope is under this share of what it has left to rise
_PLATEAU = 16.0  # in a coordinate
_FAR_IN_LOGS = 10.0
_FORCED = 300.0  # a target that resists so great a force may be at a bound that is only local


class _Bracket(NamedTuple):
    inside: Scalar  # the furthest distance that was found in the region, and the nearest outside it
    outside: Scalar
    leap: Scalar  # how far the search had come that set the second; from afar it may have lost its way
    blocked: Flag  # the second is only where a search met a pole
    opened: Flag  # the region has been seen to lead into a pole


class _Trial(NamedTuple):
    start: Point
    inner: Point  # the furthest that was found in the region
    penalty: Penalty
    bracket: _Bracket
    signs: Code  # of an infinite limit, in successive trials
    thorough: Flag  # it searches from every start
    wary: Flag  # and so will every later one
    limit: Limit  # once it is done
    done: Flag


def _is_endless(profile: Profile, old: _Trial, point: Point) -> tuple[Flag, Code]:
    """Whether a point shows that there is no limit. Weaker signs of that must come twice running."""
    (u, distance, slack, force, settled, _), opened = point, old.bracket.opened
    gone, level = profile.error * jnp.sinh(distance), (force < _LEVEL * slack) & ~profile.is_probability
    remote = (distance > _REMOTE) & (opened | (jnp.abs(u - profile.centre).max() > 3))
    # Within a pole, rounding stops a search that the data do not.
    sign = (slack > 0) & jnp.where(settled, remote & level, opened | (remote & (slack > 0.05)))
    signs = jnp.where(sign, old.signs + 1, jnp.where(jnp.isnan(slack) | (opened & ~settled), old.signs, 0))
    far = jnp.where(level, _FAR_IN_LOGS, 0.3 * np.log(jnp.finfo(gone.dtype).max).item())
    # From an estimate that is itself far out, a log may go a long way back and still be finite.
    far_out = profile.is_log & (gone > far) & (profile.origin + gone > far - ODD_UNITS)
    sure = (distance > _ENDLESS) | (profile.origin + gone >= profile.reach) | far_out
    return ((slack > 0) & sure) | (signs >= 2), signs


def _is_in_pole(point: Point, opened: Flag, z: Scalar) -> Flag:
    return opened & (point.slack > jnp.where(point.settled, z * z / 2, 0))


def _next_bracket(old: _Trial, point: Point, at_pole: Flag, within: Flag, z: Scalar) -> tuple[_Bracket, Flag]:
    """And whether it has closed with no point on the cut between its ends."""
    (inside, outside, leap, blocked, opened), goal = old.bracket, old.penalty.goal
    inside = jnp.where(point.slack > 0, jnp.maximum(inside, point.distance), inside)
    outside = jnp.where(within & (goal >= outside), jnp.inf, outside)
    is_outside = (point.slack <= 0) & (point.force > 0) & (point.distance > inside)
    nearest = jnp.where(is_outside, point.distance, goal)
    narrows = ~within & (nearest > inside) & (jnp.minimum(nearest, goal) <= outside)
    outer = jnp.minimum(nearest, outside), jnp.where(at_pole, 0, jnp.abs(nearest - old.start.distance))
    outside, leap, blocked = select(narrows, (*outer, at_pole), (outside, leap, blocked))
    # Within a pole the force is no slope of the profile, and says nothing of how near is near enough.
    force, regular = old.inner.force, ~_is_in_pole(old.inner, opened, z)
    fine = jnp.where(regular, jnp.minimum(epsilon(inside) ** 0.25, 1e-3 / force), 2e-3)
    coarse = jnp.where(regular, jnp.minimum(0.05, 0.2 / force), 0.05)
    closed = outside - inside < jnp.where(blocked, coarse, fine)
    return _Bracket(inside, outside, leap, blocked, opened), closed


def _next_penalty(profile: Profile, old: _Trial, point: Point, bracket: _Bracket, missed: Flag) -> Penalty:
    """By Newton's method on the signed root, which is nearly linear in the target; or by bisection."""
    z, (_, distance, slack, force, *_), (inside, outside, leap, *_) = profile.z, point, bracket
    # A law on the end of a range may beat the estimate, and a root of zero would take no step.
    root, near = jnp.sqrt(jnp.maximum(z * z - 2 * slack, z * z / 16)), slack > -z * z
    goal = jnp.arcsinh(jnp.sinh(distance) + 2 * slack * root / (z + root) * jnp.cosh(distance) / force)
    furthest = inside + jnp.where(profile.is_probability | (inside < 1), 1.5, 0.9)
    furthest = jnp.minimum(furthest, jnp.arcsinh((profile.reach + 0.3 - profile.origin) / profile.error))
    trusted = near & (goal > inside) & (goal < jnp.minimum(outside, furthest))
    # An outer end that was set from afar is tried again from nearby.
    halfway = jnp.where(outside - inside < leap / 6, outside, (inside + outside) / 2)
    goal = jnp.where(trusted, goal, jnp.minimum(furthest, halfway))
    last, step = old.start, distance - old.start.distance
    by_secant = force + (force - last.force) / step * (goal - distance)
    is_local = (jnp.abs(step) < 0.3) & (jnp.abs(goal - distance) < jnp.abs(step)) & (by_secant > 0)
    expected = jnp.minimum(force * z / root * jnp.cosh(goal) / jnp.cosh(distance), 10 * force + z * z)
    expected = jnp.where(is_local, by_secant, expected)
    expected *= jnp.where(missed & jnp.isinf(outside) & (slack > 0.01), 4, 1)
    # A force that is great beside the stiffness could carry the search far past its goal.
    stiffness = jnp.maximum(old.penalty.stiffness * jnp.where(missed, 4, 1), jnp.where(near, expected, 0))
    afresh = Penalty(goal, z * z + 0 * goal, jnp.minimum(stiffness, 16 * _FIRST_STIFFNESS / (goal - inside)))
    return select(near, Penalty(goal, expected, stiffness), afresh)


def _next_trial(profile: Profile, old: _Trial) -> _Trial:
    goal, opened, reached = old.penalty.goal, old.bracket.opened, old.bracket.inside
    count = jnp.where(old.done, 0, 1 + jnp.where(old.thorough, profile.others.usual, 0)).astype(jnp.int32)
    point, end = profile.best_fit(old.penalty, old.start.u, count, opened)
    # On a plateau each search goes further out, until rounding stops it as near to the cut as it can tell.
    stayed = jnp.abs(point.distance - old.start.distance) + jnp.abs(point.slack) + jnp.abs(old.start.slack)
    room = jnp.where(jnp.abs(point.u).max() > _PLATEAU, 0.03, jnp.where(old.start.settled, 2e-3, 0))
    rounded = ~point.settled & (stayed < room)
    point = point._replace(settled=point.settled | rounded)
    inside, in_pole = point.slack > 0, _is_in_pole(point, opened, profile.z)
    at_pole, deeper = in_pole | point.sunk, in_pole & (point.distance > reached + 0.02)
    bracket, closed = _next_bracket(old, point, at_pole, jnp.where(at_pole, deeper, inside), profile.z)

    limit, found = profile.limit_at(point, end, rounded)
    found &= point.distance > bracket.inside - 0.01
    endless, signs = _is_endless(profile, old, point)
    # The best fit may jump across the cut. Or a bracket closes because its outer end was not the best fit
    # there, and every start is then tried.
    opens = closed & bracket.blocked & ~opened
    jumps = (
        closed & old.wary & old.inner.settled & ~opens & ~found & (bracket.outside > bracket.inside - 1e-3)
    )
    at_jump = Limit(profile.value_at(bracket.inside), profile.point(old.inner.u), jnp.nan * goal, limit.fixed)
    limit = select(jumps, at_jump, limit)
    limit = limit._replace(value=jnp.where(endless, jnp.inf, limit.value))
    done = old.done | endless | jumps | (found & (old.thorough | (limit.value == jnp.inf)))

    bracket = bracket._replace(
        outside=jnp.where(closed | found, jnp.inf, bracket.outside), opened=opened | opens
    )
    # A penalty that missed its goal was too weak: the profile is concave, or the target is at a bound. Or the
    # search is still on its way. Or a peak that lies short of the best that is known won, by its softness.
    missed = ~at_pole & (jnp.abs(point.distance - goal) > jnp.abs(goal - old.start.distance) / 2)
    crawls = missed & inside & ~point.settled & (point.distance > reached + 0.01)
    lags = old.thorough & inside & ~at_pole & (point.distance < reached - 0.01)
    usable = point._replace(slack=jnp.where(~at_pole & (point.settled | inside), point.slack, jnp.nan))
    again = old.penalty._replace(stiffness=old.penalty.stiffness * jnp.where(lags, 16, 1))
    penalty = select(found | crawls | lags, again, _next_penalty(profile, old, usable, bracket, missed))
    penalty = penalty._replace(stiffness=jnp.minimum(penalty.stiffness, epsilon(goal) ** -0.6))

    inner = select(inside & (point.distance > old.inner.distance - 0.01), point, old.inner)
    leads_on = found | deeper | ((usable.slack > -0.5) & (point.force > 0) & ~missed & ~lags)
    wary = old.wary | (closed & ~opens) | (in_pole & ~deeper)
    doubts = (signs > 0) & ~point.settled & ~opened  # the search may only have jammed against a bound
    thorough = wary | found | lags | doubts | ((penalty.force > _FORCED) & (old.penalty.force <= _FORCED))
    return _Trial(select(leads_on, point, inner), inner, penalty, bracket, signs, thorough, wary, limit, done)


def by_holding(question: Question, size: Scalar, poles: Any, needless: Flag) -> Limit:
    profile, x, z = Profile(question, size, poles), question.chart.centre, question.z
    zero, no, at_bound = 0 * z, jnp.asarray(False), profile.origin >= profile.reach
    constant = (profile.error == 0) | (profile.is_probability & jnp.isinf(profile.origin))
    first = _Trial(
        start=(estimate := Point(profile.centre, zero, z * z / 2, zero, settled=~no, sunk=no)),
        inner=estimate,
        penalty=Penalty(jnp.arcsinh(z), z * jnp.hypot(1, z), zero + _FIRST_STIFFNESS),
        bracket=_Bracket(zero, zero + jnp.inf, zero, no, no),
        signs=jnp.int32(0),
        thorough=no,
        wary=no,
        limit=Limit(zero + jnp.nan, x, zero + jnp.nan, jnp.zeros(len(x) + 1, bool)),
        done=needless | at_bound | constant | ~(profile.error > 0),
    )
    last = iterate(lambda old: _next_trial(profile, old), first, lambda now: now.done, _TRIALS)[0]
    value = jnp.where(constant, question.target(x), jnp.where(last.done, last.limit.value, jnp.nan))
    return last.limit._replace(value=jnp.where(at_bound, jnp.inf, value))
