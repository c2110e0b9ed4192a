"""A profile limit by its definition: where the best fit with the target held there lies on the cut.

The target is held by a quadratic penalty for falling short of a mark (Courant, 1943). The lowest point of
the loss and the penalty together is the best fit of all whose target is at least its own, so it lies on the
profile, and the penalty's slope is the profile's. Newton's method on the signed root moves the mark.

A finite limit counts only once a search from every start finds nothing better there. An infinite one needs
a point of the region far out, with the profile level or at the edge of the chart. Anything else is NaN.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Code, Flag, Matrix, Scalar, Vector, epsilon, is_single, select
from frechet_jax.models.chart import Chart
from frechet_jax.numerics.linalg import cholesky, inverse, matmul, matvec, second_order_in_turn
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.multistart import End, Ending, Starts, lowest
from frechet_jax.numerics.valley import KNEE, Valley

_TRIALS = 45
_FIRST_STIFFNESS = 20.0
_REMOTE, _ENDLESS = 3.2, 30.0  # distances of 12 and of 5e12 standard errors
_LEVEL = 0.03  # a profile is level if its slope is under this share of what it has left to rise
_FAR_IN_LOGS, _ODD_UNITS = 10.0, 50.0
_DEPTH = 0.5  # in the loss, over which the pull of a pole fades
_FORCED = 300.0  # a target that resists so great a force may be at a bound that is only local
# A limit that moves by so large a share of itself, for a factor e in the edge, has no end.
_DIVERGES, _SURELY_DIVERGES = 0.08, 0.4


class Question(NamedTuple):
    """How great can the `target` be, on the points of the chart whose loss is within z² / 2 of the least?"""

    chart: Chart
    target: Callable[[Vector], Scalar]
    z: Scalar
    reach: Scalar  # a value that stands for the target's own bound, as far as floats show
    is_log: Flag  # the target is the log or the log odds of what was asked for
    survives: Flag  # a limiting law has this target too, as it has a quantile, but may lack a parameter


class Limit(NamedTuple):
    value: Scalar
    x: Vector
    force: Scalar  # the slope of the profile there
    fixed: Array  # for each coordinate, whether an edge holds it; and whether the target's own bound does


class _Point(NamedTuple):
    """Of the profile. Its distance is the arcsinh of the target's standard errors from the estimate."""

    u: Vector
    distance: Scalar
    slack: Scalar  # how far its loss is below the cut
    force: Scalar  # the profile's slope
    settled: Flag  # the search for it had converged


class _Penalty(NamedTuple):
    """It should hold the target at the `goal`, if the profile's slope there is the `force`."""

    goal: Scalar
    force: Scalar
    stiffness: Scalar


class _Bracket(NamedTuple):
    inside: Scalar  # the furthest distance that was found in the region, and the nearest outside it
    outside: Scalar
    leap: Scalar  # how far the search had come that set the second; from afar it may have lost its way
    blocked: Flag  # the second is only where a search fell into a pole
    opened: Flag  # the region has been seen to lead into a pole, which is then a part of it


class _Trial(NamedTuple):
    start: _Point
    inner: _Point  # the furthest that was found in the region
    penalty: _Penalty
    bracket: _Bracket
    signs: Code  # of an infinite limit, in successive trials
    thorough: Flag  # it searches from every start
    wary: Flag  # and so will every later one
    limit: Limit  # once it is done
    done: Flag


class _Profile:
    """In coordinates u, which are the chart's own, or their logs where it has a floor."""

    def __init__(self, question: Question, size: Scalar) -> None:
        self.chart, self.linked, self.z, reach, self.is_log, self.survives = question
        chart, count, dtype = self.chart, len(self.chart.centre), self.z.dtype
        self.in_logs = np.isin(np.arange(count), list(chart.floors))
        self.centre = self.coordinates(chart.centre)
        # A probability's link may run from -1e6 to 0 within a standard error.
        self.is_probability = jnp.isfinite(reach)
        self.reach, self.origin = jnp.arcsinh(reach), self.target(self.centre)
        edges = jnp.asarray(chart.edges or (30.0 if is_single(self.z) else 100.0,) * count, dtype)
        low, high = jnp.minimum(-edges, self.centre - 3), jnp.maximum(edges, self.centre + 3)
        for i, floor in chart.floors.items():
            low = low.at[i].set(jnp.log(floor))
        self.derivatives = jax.jit(self._derivatives)
        paces = chart.paces or (1.0,) * count
        self.valley = Valley(self.derivatives, (low, high), paces, size, lambda _: 1.0, chart.stiff)
        self.least, _, hessian = self.derivatives(self.centre)
        # The added term bounds the errors on a plateau, where the information vanishes.
        self.covariance = inverse(hessian + jnp.diag(2 / (KNEE**2 + self.centre**2)))
        _, slope, bend = second_order_in_turn(self.target, self.centre)
        unit = jnp.maximum(jnp.abs(slope).max(), jnp.abs(bend).max())
        first, turned = (
            jnp.sum(slope / unit * matvec(self.covariance, slope / unit)),
            matmul(bend / unit, self.covariance),
        )
        second = jnp.sum(turned * turned.T) / 2  # which is all there is on the closed end of a range
        error = unit * jnp.sqrt(jnp.where(first > epsilon(unit) ** 1.3 * second, first, second))
        most = jnp.where(self.is_log, 2 + jnp.maximum(jnp.abs(self.origin) - _ODD_UNITS, 0) / 4, jnp.inf)
        most = jnp.where(self.is_probability, 2, most)  # neither a log nor a probability has units
        self.error = jnp.where(unit > 0, jnp.minimum(error, most), unit)

    def coordinates(self, x: Array) -> Array:
        return jnp.where(self.in_logs, jnp.log(jnp.where(self.in_logs, x, 1)), x)

    def point(self, u: Vector) -> Vector:
        return jnp.where(self.in_logs, jnp.exp(jnp.where(self.in_logs, u, 0)), u)

    def target(self, u: Vector) -> Scalar:
        value = self.linked(self.point(u))
        return jnp.where(self.is_probability, jnp.arcsinh(value), value)

    def distance(self, u: Vector) -> Scalar:
        return jnp.arcsinh((self.target(u) - self.origin) / self.error)

    def value_at(self, distance: Scalar) -> Scalar:
        value = self.origin + self.error * jnp.sinh(distance)
        return jnp.where(self.is_probability, jnp.sinh(value), value)

    def _derivatives(self, u: Vector) -> tuple[Scalar, Vector, Matrix]:
        loss, gradient, hessian = self.chart.derivatives(x := self.point(u))
        rates = jnp.where(self.in_logs, x, 1)
        bends = jnp.diag(jnp.where(self.in_logs, x * gradient, 0))
        return loss, rates * gradient, jnp.outer(rates, rates) * hessian + bends

    def other_starts(self) -> Starts:
        """The ends of the region's axes, and all of the chart's own."""
        axes = self.z * cholesky(self.covariance).T
        near = Starts.at(jnp.concatenate([self.centre[None] + axes, self.centre[None] - axes]))
        if not self.chart.starts:
            return near
        own = self.chart.starts()
        points = jnp.concatenate([near.points, jax.vmap(self.coordinates)(own.points)])
        return Starts(points, jnp.concatenate([near.wanted, own.wanted]), own.leading, *[len(points)] * 2)

    def levelled(self, u: Vector, opened: Flag) -> tuple[Scalar, Vector, Matrix]:
        """The loss. If the region has `opened` into a pole, its fall fades, so a search can move within it."""
        loss, gradient, hessian = self.derivatives(u)
        rate = jnp.where(opened, jnp.clip(1 + (loss - self.least) / _DEPTH, 0, 1), 1)
        bend = jnp.where((rate > 0) & (rate < 1), jnp.outer(gradient, gradient) / _DEPTH, 0)
        faded = jnp.where(rate < 1, self.least - _DEPTH * (1 - rate**2) / 2, loss)
        return faded, rate * gradient, rate * hessian + bend

    def best_fit(self, trial: _Trial, others: Starts, poles: Any) -> tuple[_Point, End]:
        """Under the trial's penalty."""
        (goal, force, stiffness), opened = trial.penalty, trial.bracket.opened
        mark = goal + force / stiffness

        def derivatives(u: Vector) -> tuple[Scalar, Vector, Matrix]:
            distance, slope, bend = second_order_in_turn(self.distance, u)
            short = mark - distance
            penalty = (short**2 / 2, -short * slope, jnp.outer(slope, slope) - short * bend)
            terms = zip(self.levelled(u, opened), penalty, strict=True)
            return tuple(own + jnp.where(short <= 0, 0, stiffness * part) for own, part in terms)

        def at_pole(u: Vector, start: Code) -> tuple[Flag, Flag]:
            """A law with a spike counts if the search came to it through the region.

            The estimate is the highest regular peak, so whatever is higher belongs to a pole too.
            """
            pole, spike = poles(self.chart.law(x := tuple(self.point(u))))
            spike |= pole | (self.chart.loss(x) < self.least - 0.1)
            return pole & ((start > 0) | ~opened), spike & (start > 0)

        count = jnp.where(trial.done, 0, 1 + jnp.where(trial.thorough, others.usual, 0)).astype(jnp.int32)
        points = jnp.concatenate([trial.start.u[None], others.points])
        wanted = jnp.concatenate([jnp.full_like(others.wanted[:1], jnp.nan), others.wanted])
        starts = Starts(points, wanted, others.leading, count, count)
        end = lowest(self.valley._replace(derivatives=derivatives), starts, poles and at_pole)[0]
        distance = self.distance(end.u)
        short = jnp.maximum(mark - distance, 0)
        slack = self.z**2 / 2 + self.least - (end.loss - stiffness * short**2 / 2)
        sinks = ~opened & ~end.converged & (slack > self.z**2 / 2 + 0.1) & bool(poles)
        end = end._replace(ending=jnp.where(sinks, Ending.POLE.value, end.ending))
        slack = jnp.where(end.ending == Ending.POLE.value, jnp.nan, slack)  # it is no point of the profile
        return _Point(end.u, distance, slack, stiffness * short, end.converged), end

    def limit_at(self, point: _Point, end: End) -> tuple[Limit, Flag]:
        """And whether it is one: a point on the cut, or on the target's own bound, which no force moves."""
        (u, distance, slack, force, _), tolerance = point, 2 * epsilon(self.z) ** 0.3
        near = jnp.abs(slack) < tolerance * force / 4 * jnp.clip(distance, 1e-3, 1)
        on_cut = jnp.abs(slack) < jnp.minimum(jnp.where(near, 0.01, tolerance), 0.01 * force)
        found = end.converged & (on_cut | (near & (slack > 0)))
        # A limiting law is neared as 1 / u, so past a far edge the target has as much again to go. A scale
        # that reaches its edge first follows as u log u, which leaves a quarter more.
        drift = KNEE * jnp.maximum(end.pressure, 0) / force
        rest = jnp.where(jnp.abs(u) > 50, jnp.where(jnp.abs(u) > 500, 1.25 * drift, drift), 0)
        beyond = jnp.where(on_cut, slack / force, 0) + rest.sum()
        value = jnp.where(beyond != 0, self.value_at(distance + beyond), self.linked(self.point(u)))
        pace = self.error * jnp.cosh(distance) * jnp.where(self.is_probability, jnp.hypot(1, value), 1)
        most = jnp.where(self.survives, _SURELY_DIVERGES, _DIVERGES)
        value = jnp.where(drift.sum() > most * jnp.tanh(jnp.maximum(distance, 0.5)), jnp.inf, value)
        return Limit(value, self.point(u), force / pace, jnp.append(end.pressure != 0, ~on_cut)), found

    def is_endless(self, point: _Point, opened: Flag, signs: Code) -> tuple[Flag, Code]:
        """Whether a point shows that there is no limit. Weaker signs of that must come twice running."""
        (u, distance, slack, force, settled), within = point, point.slack > 0
        gone, level = self.error * jnp.sinh(distance), (force < _LEVEL * slack) & ~self.is_probability
        remote = (distance > _REMOTE) & (opened | (jnp.abs(u - self.centre).max() > 3))
        # Within a pole, rounding stops a search that the data do not.
        sign = within & jnp.where(settled, remote & level, remote | opened)
        signs = jnp.where(sign, signs + 1, jnp.where(jnp.isnan(slack) | (opened & ~settled), signs, 0))
        far = jnp.where(level, _FAR_IN_LOGS, 0.3 * np.log(jnp.finfo(gone.dtype).max).item())
        # From an estimate that is itself far out, a log may go a long way back and still be finite.
        far_out = self.is_log & (gone > far) & (self.origin + gone > far - _ODD_UNITS)
        sure = (distance > _ENDLESS) | (self.origin + gone >= self.reach) | far_out
        return (within & sure) | (signs >= 2), signs

    def next_penalty(self, old: _Trial, point: _Point, bracket: _Bracket, missed: Flag) -> _Penalty:
        """By Newton's method on the signed root, which is nearly linear in the target; or by bisection."""
        z, (_, distance, slack, force, _), (inside, outside, leap, *_) = self.z, point, bracket
        # A law on the end of a range may beat the estimate, and the root alone would then take no step.
        root, near = jnp.sqrt(jnp.maximum(z * z - 2 * slack, z * z / 16)), slack > -z * z
        goal = jnp.arcsinh(jnp.sinh(distance) + 2 * slack * root / (z + root) * jnp.cosh(distance) / force)
        furthest = inside + jnp.where(self.is_probability | (inside < 1), 1.5, 0.9)
        furthest = jnp.minimum(furthest, jnp.arcsinh((self.reach + 0.3 - self.origin) / self.error))
        trusted = near & (goal > inside) & (goal < jnp.minimum(outside, furthest))
        halfway = jnp.where(outside - inside < leap / 6, outside, (inside + outside) / 2)
        goal = jnp.where(trusted, goal, jnp.minimum(furthest, halfway))
        last, step = old.start, distance - old.start.distance
        by_secant = force + (force - last.force) / step * (goal - distance)
        is_local = (jnp.abs(step) < 0.3) & (jnp.abs(goal - distance) < jnp.abs(step)) & (by_secant > 0)
        expected = jnp.minimum(force * z / root * jnp.cosh(goal) / jnp.cosh(distance), 10 * force + z * z)
        expected = jnp.where(is_local, by_secant, expected)
        expected *= jnp.where(missed & jnp.isinf(outside) & (slack > 0.01), 4, 1)
        stiffness = jnp.maximum(old.penalty.stiffness * jnp.where(missed, 4, 1), jnp.where(near, expected, 0))
        stiffness = jnp.minimum(stiffness, epsilon(z) ** -0.6)
        afresh = _Penalty(
            goal, z * z + 0 * goal, jnp.minimum(stiffness, 16 * _FIRST_STIFFNESS / (goal - inside))
        )
        return select(near, _Penalty(goal, expected, stiffness), afresh)

    def next_bracket(self, old: _Trial, point: _Point, at_pole: Flag, deeper: Flag) -> tuple[_Bracket, Flag]:
        """And whether it has closed with no point on the cut between its ends."""
        inside, outside, leap, blocked, opened = old.bracket
        within = jnp.where(at_pole, deeper, point.slack > 0)
        inside = jnp.where(point.slack > 0, jnp.maximum(inside, point.distance), inside)
        outside = jnp.where(within & (old.penalty.goal >= outside), jnp.inf, outside)
        is_known = (point.slack <= 0) & (point.force > 0) & (point.distance > inside)
        nearest = jnp.where(is_known, point.distance, old.penalty.goal)
        leapt = jnp.where(at_pole, 0, jnp.abs(nearest - old.start.distance))
        narrows = ~within & (nearest > inside) & (jnp.minimum(nearest, old.penalty.goal) <= outside)
        nearest = jnp.minimum(nearest, outside)
        ends = select(narrows, (nearest, leapt, at_pole), (outside, leap, blocked))
        fine = jnp.minimum(epsilon(inside) ** 0.25, 1e-3 / old.inner.force)
        coarse = jnp.where(opened, 0.05, jnp.minimum(0.05, 0.2 / old.inner.force))
        width = jnp.where(ends[2], coarse, jnp.where(opened, 2e-3, fine))
        return _Bracket(inside, *ends, opened), ends[0] - inside < width

    def next_trial(self, old: _Trial, point: _Point, end: End) -> _Trial:
        # At a pole the likelihood has no bound, so only the data can stop the target. They stop a threshold
        # at once, and a quantile by degrees.
        in_pole = old.bracket.opened & (point.slack > jnp.where(point.settled, self.z**2 / 2, 0))
        goal, at_pole = old.penalty.goal, in_pole | (end.ending == Ending.POLE.value)
        deeper = in_pole & (point.distance > old.bracket.inside + 0.02)
        bracket, closed = self.next_bracket(old, point, at_pole, deeper)
        limit, found = self.limit_at(point, end)
        found &= point.distance > bracket.inside - 0.01
        endless, signs = self.is_endless(point, old.bracket.opened, old.signs)
        # The best fit may jump across the cut. Or a bracket closes because its outer end was not the best fit
        # there, and every start is then tried.
        opens = closed & bracket.blocked & ~bracket.opened
        jumps = closed & old.wary & ~opens & ~found & (bracket.outside > bracket.inside - 1e-3)
        jumps &= old.inner.settled
        at_jump = Limit(self.value_at(bracket.inside), self.point(old.inner.u), jnp.nan * goal, limit.fixed)
        limit = select(jumps, at_jump, limit)
        limit = limit._replace(value=jnp.where(endless, jnp.inf, limit.value))
        done = old.done | endless | jumps | (found & (old.thorough | (limit.value == jnp.inf)))
        outside = jnp.where(closed | found, jnp.inf, bracket.outside)
        bracket = bracket._replace(outside=outside, opened=bracket.opened | opens)
        # A penalty that missed its goal was too weak: the profile is concave, or the target is at a bound.
        missed = jnp.abs(point.distance - goal) > jnp.abs(goal - old.start.distance) / 2
        usable = point._replace(slack=jnp.where(~at_pole & (end.converged | (point.slack > 0)), point.slack, jnp.nan))
        crawls = (point.slack > 0) & ~end.converged & (point.distance > old.bracket.inside + 0.01)
        stays = found | (crawls & missed & ~at_pole)
        penalty = select(stays, old.penalty, self.next_penalty(old, usable, bracket, missed & ~at_pole))
        # Another peak may win under a soft penalty, though it lies short of the best that is known.
        lags = (point.slack > 0) & (point.distance < old.bracket.inside - 0.01) & old.thorough & ~at_pole
        stiffer = jnp.minimum(16 * old.penalty.stiffness, epsilon(goal) ** -0.6)
        penalty = select(lags, old.penalty._replace(stiffness=stiffer), penalty)
        inner = select((point.slack > 0) & (point.distance > old.inner.distance - 0.01), point, old.inner)
        start = select(found | deeper | ((usable.slack > -0.5) & (point.force > 0) & ~missed & ~lags), point, inner)
        wary = old.wary | (closed & ~opens) | (in_pole & ~deeper)
        forced = (penalty.force > _FORCED) & (old.penalty.force <= _FORCED)
        return _Trial(start, inner, penalty, bracket, signs, wary | found | forced | lags, wary, limit, done)


def by_holding(question: Question, size: Scalar, poles: Any, needless: Flag) -> Limit:
    """`size` is the number of units, and `poles` the model's test for them, if it has any."""
    profile, x, z = _Profile(question, size), question.chart.centre, question.z
    others, zero, no = profile.other_starts(), 0 * z, jnp.asarray(False)
    at_bound = profile.origin >= profile.reach
    constant = (profile.error == 0) | (profile.is_probability & jnp.isinf(profile.origin))
    first = _Trial(
        start=(estimate := _Point(profile.centre, zero, z * z / 2, zero, ~no)),
        inner=estimate,
        penalty=_Penalty(jnp.arcsinh(z), z * jnp.hypot(1, z), zero + _FIRST_STIFFNESS),
        bracket=_Bracket(zero, zero + jnp.inf, zero, no, no),
        signs=jnp.int32(0),
        thorough=no,
        wary=no,
        limit=Limit(zero + jnp.nan, x, zero + jnp.nan, jnp.zeros(len(x) + 1, bool)),
        done=needless | at_bound | constant | ~(profile.error > 0),
    )

    def trial(old: _Trial) -> _Trial:
        return profile.next_trial(old, *profile.best_fit(old, others, poles))

    last = iterate(trial, first, lambda now: now.done, _TRIALS)[0]
    value = jnp.where(constant, question.target(x), jnp.where(last.done, last.limit.value, jnp.nan))
    return last.limit._replace(value=jnp.where(at_bound, jnp.inf, value))
