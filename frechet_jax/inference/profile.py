"""Profile-likelihood intervals, for any target.

An end of the interval is the extreme of the target over the likelihood region. A barrier method finds
it from inside, so the search never leaves the region or the parameter space.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.distributions.law import Law
from frechet_jax.inference.information import standard_error
from frechet_jax.inference.targets import Level, Target
from frechet_jax.inference.wald import critical_value
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.implicit import Solved, solve_implicitly
from frechet_jax.numerics.linalg import apply, inverse, sandwich
from frechet_jax.numerics.newton import Domain, newton
from frechet_jax.numerics.records import record
from frechet_jax.numerics.shapes import (
    Ends,
    Scalar,
    Vector,
)
from frechet_jax.numerics.solvers import iterate
from frechet_jax.numerics.stable import epsilon
from frechet_jax.numerics.status import Status, first_failure

Inputs = tuple[Fitted, Target, Scalar, Scalar]  # with the critical value, and -1 or 1 for the end


class _Barrier:
    """The problem for one end, in coordinates `step` where the region is roughly a ball."""

    def __init__(self, inputs: Inputs) -> None:
        self.fitted, self.target, z, self.side = inputs
        self.chart = self.fitted.model.chart(self.fitted.law, self.fitted.observations())
        self.evaluate = jax.jit(self._loss_and_target)
        (loss, self.estimate), (_, gradient), (hessian, _) = self.expand(self.chart.centre)
        covariance = lax.stop_gradient(inverse(hessian))
        self.ceiling = loss + z * z / 2
        self.error = lax.stop_gradient(standard_error(gradient, covariance))
        self.axes = _cholesky(covariance)

    def _loss_and_target(self, x: Array) -> Array:
        linked = self.target.link(self.chart.law(tuple(x)), self.fitted)
        return jnp.stack([self.chart.loss(tuple(x)), linked])

    def expand(self, x: Array) -> tuple[Array, Array, Array]:
        """The loss and the linked target, with their gradients and Hessians."""

        def first(x: Array) -> tuple[Array, tuple[Array, Array]]:
            gradients, values = jax.jacfwd(lambda x: (self.evaluate(x),) * 2, has_aux=True)(x)
            return gradients, (values, gradients)

        hessians, (values, gradients) = jax.jacfwd(first, has_aux=True)(x)
        return values, gradients, hessians

    def point(self, step: Vector) -> Array:
        return self.chart.centre + apply(self.axes, step)

    def _near(self, x: Array, i: int) -> Array:
        return (x[i] < 0.05 * self.chart.centre[i]) | (x[i] < 2 * self.chart.floors[i])

    def at_edge(self, step: Vector) -> Array:
        x = self.point(step)
        return jnp.any(jnp.array([x[i] < 2 * floor for i, floor in self.chart.floors.items()], bool))

    def unit(self, step: Vector) -> Array:
        """The target's local slope, so that the push is as firm wherever it flattens or steepens.

        At an edge of the parameter space the slope may be unbounded, and must not weaken the push.
        """
        slope = jax.jacfwd(lambda step: self.evaluate(self.point(step))[1])(step)
        local = standard_error(slope, jnp.eye(len(step), dtype=step.dtype))
        for i in self.chart.floors:
            local = jnp.where(self._near(self.point(step), i), jnp.minimum(local, self.error), local)
        return lax.stop_gradient(jnp.where(local > 0, local, self.error))

    def derivatives(
        self, step: Vector, weight: Array | float, unit: Array, origin: Array
    ) -> tuple[Array, Array, Array]:
        x = self.point(step)
        (loss, linked), (slope, pull), (curvature, bend) = self.expand(x)
        slack, gain = self.ceiling - loss, -self.side / unit
        value = gain * (linked - origin) - weight * jnp.log(slack)
        gradient = gain * pull + weight * slope / slack
        hessian = gain * bend + weight * (curvature + slope[:, None] * slope[None, :] / slack) / slack
        for i, floor in self.chart.floors.items():
            value -= weight * jnp.log(x[i] - floor)
            gradient = gradient.at[i].add(-weight / (x[i] - floor))
            hessian = hessian.at[i, i].add(weight / (x[i] - floor) ** 2)
        return value, apply(self.axes.T, gradient), sandwich(self.axes.T, hessian)

    def end(self, step: Vector, weight: float, unit: Array) -> Array:
        """The barrier holds the target back by its weight, to first order."""
        return self.evaluate(self.point(step))[1] + self.side * weight * unit

    def runs_away(self, step: Vector) -> Array:
        """Whether the region reaches an edge of the parameter space, with the target still changing."""
        x, found = self.point(step), jnp.asarray(False)
        for i, floor in self.chart.floors.items():
            near = self._near(x, i)
            loss, linked = self.evaluate(x.at[i].set(floor))
            beyond = self.evaluate(x.at[i].set(floor / 2))[1]
            found |= near & (loss < self.ceiling + 0.01) & (self.side * (beyond - linked) > 0.01 * self.error)
        return found


def _cholesky(matrix: Array) -> Array:
    columns = []
    for i in range(len(matrix)):
        columns.append(jnp.where(np.arange(len(matrix)) >= i, matrix[:, i] / jnp.sqrt(matrix[i, i]), 0.0))
        matrix = matrix - columns[-1][:, None] * columns[-1][None, :]
    return jnp.stack(columns, axis=1)


def _last_weight(like: Array) -> float:
    return epsilon(like) ** 0.27


def _solve(inputs: Inputs) -> Solved[Scalar]:
    barrier = _Barrier(inputs)
    origin, last = jnp.zeros_like(barrier.chart.centre), _last_weight(inputs[2])
    domain = Domain((0.3,) * len(origin), (False,) * len(origin))

    weights = jnp.asarray(np.geomspace(0.5, last, 2 + round(-math.log10(last))), origin.dtype)

    def stage(carry: tuple) -> tuple:
        index, step, unit, _ = carry
        weight = weights[jnp.minimum(index, len(weights) - 1)]
        # Pressed against the wall, Newton's steps are small enough to pass for convergence: step back first.
        step = step * (1 - weight / 2)
        level = barrier.evaluate(barrier.point(step))[1]
        found = newton(lambda move: barrier.derivatives(step + move, weight, unit, level), origin, domain, 80)
        step = step + found.x
        after = barrier.unit(step)
        # The slope settles, unless the target turns inside the region, well away from its wall.
        inside = barrier.ceiling - barrier.evaluate(barrier.point(step))[0] > 100 * weight
        settled = (
            (jnp.abs(after / unit - 1) < 0.02)
            | barrier.at_edge(step)
            | (inside & (after < 1e3 * epsilon(unit) * barrier.error))
        )
        return index + 1, step, after, (found.status == 0) & settled

    def finished(carry: tuple) -> Array:
        index, _, _, converged = carry
        return (index >= len(weights)) & (converged | ~(barrier.error > 0))

    first = (jnp.int32(0), origin, barrier.error, jnp.asarray(False))
    (_, step, unit, converged), _ = iterate(stage, first, finished, len(weights) + 8)
    end = barrier.end(step, last, unit)
    overflows = ~converged & (barrier.side * barrier.evaluate(barrier.point(1.02 * step))[1] == jnp.inf)
    unbounded = barrier.runs_away(step) | overflows
    constant = (barrier.error == 0) | (jnp.isinf(barrier.estimate) & (not barrier.fitted.model.support_moves))
    end = jnp.where(unbounded, barrier.side * jnp.inf, jnp.where(converged, end, jnp.nan))
    status = first_failure((unbounded | constant, Status.NO_SOLUTION), (~converged, Status.NOT_CONVERGED))
    return Solved(step, jnp.where(constant, barrier.estimate, end), status, jnp.int32(0))


def _system(step: Vector, inputs: Inputs) -> tuple[Array, Array]:
    barrier, last = _Barrier(inputs), _last_weight(step)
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


def profile_intervals(_: None, fitted: Fitted, targets: tuple[Target, ...], level: Scalar) -> list[Ends]:
    if fitted.model.support_moves:
        targets = tuple(_OnOwnScale(t) if isinstance(t, Level) else t for t in targets)

    def end(index: Array, side: Array) -> Array:
        inputs = (fitted, _OneOf(targets, index), critical_value(level), side)
        return solve_implicitly(_solve, _system, inputs).outputs

    sides = jnp.asarray([-1, 1] * len(targets), level.dtype)
    ends = jax.vmap(end)(jnp.arange(len(sides)) // 2, sides)
    return [(t.unlink(ends[2 * i], fitted), t.unlink(ends[2 * i + 1], fitted)) for i, t in enumerate(targets)]
