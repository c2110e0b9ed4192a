"""A point of a profile: the best fit with the target held, by a quadratic penalty (Courant, 1943).

The penalty is for falling short of a mark. The lowest point of the loss and the penalty together is the best
fit of all whose target is at least its own, so it lies on the profile, and the penalty's slope is the
profile's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Code, Flag, Matrix, Scalar, Vector, epsilon, is_single
from frechet_jax.models.chart import Chart
from frechet_jax.numerics.linalg import cholesky, inverse, matmul, matvec, second_order_in_turn
from frechet_jax.numerics.multistart import End, Ending, Starts, lowest
from frechet_jax.numerics.valley import KNEE, Valley

ODD_UNITS = 50.0  # the greatest log of the data's unit
_HIGHER = 0.1  # in log-likelihood. The estimate is the highest regular peak, so what is higher is a pole's
_DEPTH = 0.5  # in the loss, over which the pull of a pole fades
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


class Point(NamedTuple):
    """Of the profile. Its distance is the arcsinh of the target's standard errors from the estimate."""

    u: Vector
    distance: Scalar
    slack: Scalar  # how far its loss is below the cut
    force: Scalar  # the profile's slope
    settled: Flag  # the search for it had converged
    sunk: Flag  # that fell into a pole, so this is no point of the profile, and its slack is NaN


class Penalty(NamedTuple):
    """It should hold the target at the `goal`, if the profile's slope there is the `force`."""

    goal: Scalar
    force: Scalar
    stiffness: Scalar


class Profile:
    """In coordinates u, which are the chart's own, or their logs where it has a floor."""

    def __init__(self, question: Question, size: Scalar, poles: Any) -> None:
        """`size` is the number of units, and `poles` the model's test for them, if it has any."""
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
        most = jnp.where(self.is_log, 2 + jnp.maximum(jnp.abs(self.origin) - ODD_UNITS, 0) / 4, jnp.inf)
        most = jnp.where(self.is_probability, 2, most)  # neither a log nor a probability has units
        self.error = jnp.where(unit > 0, jnp.minimum(error, most), unit)
        self.poles, self.others = poles, self._other_starts()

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

    def _other_starts(self) -> Starts:
        """The ends of the region's axes, and all of the chart's own."""
        axes = self.z * cholesky(self.covariance).T
        near = Starts.at(jnp.concatenate([self.centre[None] + axes, self.centre[None] - axes]))
        if not self.chart.starts:
            return near
        own = self.chart.starts()
        points = jnp.concatenate([near.points, jax.vmap(self.coordinates)(own.points)])
        return Starts(points, jnp.concatenate([near.wanted, own.wanted]), own.leading, *[len(points)] * 2)

    def _levelled(self, u: Vector, opened: Flag) -> tuple[Scalar, Vector, Matrix]:
        """The loss, whose fall fades if the region has `opened` into a pole. So a search can move in that."""
        loss, gradient, hessian = self.derivatives(u)
        rate = jnp.where(opened, jnp.clip(1 + (loss - self.least) / _DEPTH, 0, 1), 1)
        bend = jnp.where((rate > 0) & (rate < 1), jnp.outer(gradient, gradient) / _DEPTH, 0)
        faded = jnp.where(rate < 1, self.least - _DEPTH * (1 - rate**2) / 2, loss)
        return faded, rate * gradient, rate * hessian + bend

    def best_fit(self, penalty: Penalty, start: Vector, count: Code, opened: Flag) -> tuple[Point, End]:
        """From the first `count` of the start and the `others`."""
        (goal, force, stiffness), others = penalty, self.others
        mark = goal + force / stiffness

        def derivatives(u: Vector) -> tuple[Scalar, Vector, Matrix]:
            distance, slope, bend = second_order_in_turn(self.distance, u)
            short = mark - distance
            parts = (short**2 / 2, -short * slope, jnp.outer(slope, slope) - short * bend)
            terms = zip(self._levelled(u, opened), parts, strict=True)
            loss, gradient, hessian = (
                own + jnp.where(short <= 0, 0, stiffness * part) for own, part in terms
            )
            return loss, gradient, hessian

        def at_pole(u: Vector, turn: Code) -> tuple[Flag, Flag]:
            """A law with a spike counts if the search came to it through the region."""
            pole, spike = self.poles(self.chart.law(x := tuple(self.point(u))))
            spike |= pole | (self.chart.loss(x) < self.least - _HIGHER)
            return pole & ((turn > 0) | ~opened), spike & (turn > 0)

        points = jnp.concatenate([start[None], others.points])
        wanted = jnp.concatenate([jnp.full_like(others.wanted[:1], jnp.nan), others.wanted])
        starts = Starts(points, wanted, others.leading, count, count)
        end = lowest(self.valley._replace(derivatives=derivatives), starts, self.poles and at_pole)[0]
        distance = self.distance(end.u)
        short = jnp.maximum(mark - distance, 0)
        risen = end.loss - stiffness * short**2 / 2 - self.least
        sinking = bool(self.poles) & ~opened & ~end.converged & (risen < -_HIGHER)
        sunk = sinking | (end.ending == Ending.POLE.value)
        slack = jnp.where(sunk, jnp.nan, self.z**2 / 2 - risen)
        return Point(end.u, distance, slack, stiffness * short, end.converged, sunk), end

    def limit_at(self, point: Point, end: End, rounded: Flag) -> tuple[Limit, Flag]:
        """And whether it is one: a point on the cut, or on the target's own bound, which no force moves."""
        (u, distance, slack, force, *_), tolerance = point, 2 * epsilon(self.z) ** 0.3
        near = jnp.abs(slack) < tolerance * force / 4 * jnp.clip(distance, 1e-3, 1)
        on_cut = rounded | (jnp.abs(slack) < jnp.minimum(jnp.where(near, 0.01, tolerance), 0.01 * force))
        found = point.settled & (on_cut | (near & (slack > 0)))
        # A limiting law is neared as 1 / u, so past a far edge the target has as much again to go. A scale
        # that reaches its edge first follows as u log u, which leaves a quarter more.
        drift = KNEE * jnp.maximum(end.pressure, 0) / force
        rest = jnp.where(jnp.abs(u) > 50, jnp.where(jnp.abs(u) > 500, 1.25 * drift, drift), 0)
        beyond = jnp.where(on_cut & (force > 0), slack / force, 0) + rest.sum()
        value = jnp.where(beyond != 0, self.value_at(distance + beyond), self.linked(self.point(u)))
        pace = self.error * jnp.cosh(distance) * jnp.where(self.is_probability, jnp.hypot(1, value), 1)
        most = jnp.where(self.survives, _SURELY_DIVERGES, _DIVERGES)
        value = jnp.where(drift.sum() > most * jnp.tanh(jnp.maximum(distance, 0.5)), jnp.inf, value)
        return Limit(value, self.point(u), force / pace, jnp.append(end.pressure != 0, ~on_cut)), found
