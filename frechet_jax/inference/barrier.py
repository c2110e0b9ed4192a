"""One end of a profile interval, as the target's extreme over the likelihood region."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import Flag, Scalar, Vector, epsilon, select
from frechet_jax.inference.information import standard_error
from frechet_jax.inference.targets import Target
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.linalg import descent_direction, inverse, matvec, sandwich, with_two_derivatives
from frechet_jax.numerics.loops import iterate_compacting
from frechet_jax.numerics.newton import Domain, newton

Inputs = tuple[Fitted, Target, Scalar, Scalar]  # with the critical value, and -1 or 1 for the end
_STEPS = 30


class Barrier:
    """The problem for one end, in coordinates `step` where the region is roughly a ball."""

    def __init__(self, inputs: Inputs, searching: bool = False) -> None:
        """One that is only `searching` is never differentiated, and may take the chart's own derivatives."""
        self.fitted, self.target, z, self.side = inputs
        chart = self.fitted.model.chart(self.fitted.law, self.fitted.observations())
        self.chart = chart.penalised(self.fitted.estimator)
        self.evaluate, self.linked = jax.jit(self._loss_and_target), jax.jit(self._linked)
        self.by_hand = jax.jit(self.chart.derivatives) if searching and self.chart.derivatives else None
        (loss, self.estimate), (_, gradient), (hessian, _) = self.expand(self.chart.centre)
        covariance = lax.stop_gradient(inverse(hessian))
        self.rise, self.ceiling = z * z / 2, loss + z * z / 2
        self.error = lax.stop_gradient(standard_error(gradient, covariance))
        self.axes = _cholesky(covariance)

    def _linked(self, x: Array) -> Scalar:
        return self.target.link(self.chart.law(tuple(x)), self.fitted)

    def _loss_and_target(self, x: Array) -> Array:
        return jnp.stack([self.chart.loss(tuple(x)), self._linked(x)])

    def expand(self, x: Array) -> tuple:
        """The loss and the linked target, with their gradients and Hessians."""
        if self.by_hand is None:
            return with_two_derivatives(self.evaluate, x)
        return tuple(zip(self.by_hand(x), with_two_derivatives(self.linked, x), strict=True))

    def point(self, step: Vector) -> Array:
        return self.chart.centre + matvec(self.axes, step)

    def _near(self, x: Array, i: int) -> Array:
        return (x[i] < 0.05 * self.chart.centre[i]) | (x[i] < 2 * self.chart.floors[i])

    def at_edge(self, step: Vector) -> Array:
        x = self.point(step)
        return jnp.any(jnp.array([x[i] < 2 * floor for i, floor in self.chart.floors.items()], bool))

    def unit(self, step: Vector) -> Array:
        """The target's local slope. Dividing by it keeps the barrier's weight comparable everywhere.

        At an edge of the parameter space the slope may be unbounded, so it is capped there.
        """
        slope = jax.jacfwd(lambda step: self.linked(self.point(step)))(step)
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
        return self.in_steps(*self.with_walls(x, weight, value, gradient, hessian))

    def with_walls(
        self, x: Array, weight: Array | float, value: Scalar, gradient: Array, hessian: Array
    ) -> tuple:
        for i, floor in self.chart.floors.items():
            value -= weight * jnp.log(x[i] - floor)
            gradient = gradient.at[i].add(-weight / (x[i] - floor))
            hessian = hessian.at[i, i].add(weight / (x[i] - floor) ** 2)
        if self.chart.radius:
            share = self._share_of_radius(x)
            room, slope = 1 - share * share, 2 / self.chart.radius * self._boxed
            value -= weight * jnp.sum(jnp.log(room))
            gradient += weight * slope * share / room
            hessian += jnp.diag(weight * slope / self.chart.radius * (2 - room) / room**2)
        return value, gradient, hessian

    @property
    def _boxed(self) -> np.ndarray:
        centre = self.chart.centre
        return np.array([i not in self.chart.floors for i in range(len(centre))], centre.dtype)

    def _share_of_radius(self, x: Array) -> Array:
        return (x - self.chart.centre) * self._boxed / self.chart.radius

    def descended(self, start: Vector) -> tuple[Vector, Flag]:
        """The step to a peak, or far along a ridge, from a point of the chart; and if it is in the region."""
        assert self.by_hand is not None
        derivatives, centre = self.by_hand, self.chart.centre
        shrink = jnp.minimum(1, 0.8 / jnp.abs(self._share_of_radius(start)).max())
        start = jnp.where(self._boxed > 0, centre + shrink * (start - centre), start)
        outward = (start - centre) * self._boxed
        outward /= jnp.sum(outward * outward)

        def tethered(x: Vector) -> tuple[Scalar, Vector, Array]:
            """A weak spring keeps it from sliding back along a ridge."""
            value, gradient, hessian = self.with_walls(x, 0.01, *derivatives(x))
            slip = jnp.sum((x - start) * outward)
            return (
                value + 2 * slip**2,
                gradient + 4 * slip * outward,
                hessian + 4 * jnp.outer(outward, outward),
            )

        domain = Domain((1.0,) * len(start), (False,) * len(start))
        x = newton(tethered, start, domain, 25, 1e-3, costly=True).x
        return matvec(inverse(self.axes), x - centre), self.evaluate(x)[0] < self.ceiling - 1e-3

    def in_steps(self, value: Scalar, gradient: Array, hessian: Array) -> tuple[Array, Array, Array]:
        return value, matvec(self.axes.T, gradient), sandwich(self.axes.T, hessian)

    def end(self, step: Vector, weight: float, unit: Array) -> Array:
        """The barrier holds the target back by its weight, to first order."""
        return self.linked(self.point(step)) + self.side * weight * unit

    def grows_with_radius(self, step: Vector, weight: float, unit: Array, converged: Flag) -> Flag:
        """Whether a wider box would move the end in proportion. A wall's multiplier says by how much."""
        x = self.point(step)
        share, (linked, slope) = jnp.abs(self._share_of_radius(x)), jax.value_and_grad(self.linked)(x)
        reach = self.side * (linked - self.estimate)
        across = self.chart.radius * jnp.abs(slope * self._boxed).max()
        pressed = weight * unit * jnp.sum(share / (1 - share)) > 0.3 * reach + 0.02 * across
        # A search may stop short of the wall, where the target's value overflows.
        overflows = ~jnp.isfinite(self.linked(self.point(1.2 * step))) & (share.max() > 0.1)
        return (reach > 0) & (across > 0) & jnp.where(converged, pressed & (share.max() > 0.9), overflows)

    def runs_away(self, step: Vector, anywhere: Array) -> Array:
        """Whether the region reaches an edge of the parameter space, with the target still changing."""
        x, found = self.point(step), jnp.asarray(False)
        for i, floor in self.chart.floors.items():
            near = anywhere | self._near(x, i)
            loss, linked = self.evaluate(x.at[i].set(floor))
            beyond = self.linked(x.at[i].set(floor / 2))
            found |= near & (loss < self.ceiling + 0.01) & (self.side * (beyond - linked) > 0.01 * self.error)
        return found


def _cholesky(matrix: Array) -> Array:
    columns = []
    for i in range(len(matrix)):
        columns.append(jnp.where(np.arange(len(matrix)) >= i, matrix[:, i] / jnp.sqrt(matrix[i, i]), 0.0))
        matrix = matrix - columns[-1][:, None] * columns[-1][None, :]
    return jnp.stack(columns, axis=1)


class _Walk(NamedTuple):
    at: Vector
    move: Vector
    converged: Flag


def _dot(left: Vector, right: Vector) -> Scalar:
    return jnp.sum(left * right)


def on_contour(barrier: Barrier, weight: float) -> tuple[Vector, Flag]:
    """A quick way to the barrier's last point (Venzon and Moolgavkar, 1988), and whether it was found.

    Each step goes to where the loss's quadratic model meets the contour, with its gradient along the
    target's. The answer counts only if the target is verified to be at a local extreme there.
    """
    origin = jnp.zeros_like(barrier.chart.centre)
    identity = jnp.eye(len(origin), dtype=origin.dtype)

    def step(old: _Walk) -> _Walk:
        at = old.at + old.move
        x = barrier.point(at)
        of_loss, (_, pull, bend) = zip(*barrier.expand(x), strict=True)
        loss, slope, curvature = barrier.in_steps(*of_loss)
        gain = -barrier.side / standard_error(matvec(barrier.axes.T, pull), identity)
        depth, push, turn = barrier.in_steps(
            *barrier.with_walls(x, weight, 0 * loss, gain * pull, gain * bend)
        )
        size = jnp.sqrt(_dot(push, push))
        normal, force = -push / size, -_dot(slope, push) / size**2
        # Only the curvature along the contour matters. The last term stiffens the rest.
        stiff = curvature + jnp.maximum(force, 0) * turn
        stiff += 100 * (1 + jnp.abs(curvature).sum()) * normal[:, None] * normal[None, :]
        (along, definite), (across, _) = (descent_direction(v, stiff) for v in (slope, -normal))
        across /= _dot(across, normal)
        along -= _dot(along, normal) * across
        along /= jnp.maximum(1, jnp.sqrt(_dot(along, along)))
        bent = matvec(curvature, along)
        c = loss - (barrier.ceiling - weight * force) + _dot(slope + bent / 2, along)
        b, a = _dot(slope + bent, across), _dot(across, matvec(curvature, across)) / 2
        reach = -2 * c / (b + jnp.sqrt(jnp.maximum(b * b - 4 * a * c, b * b / 4)))
        move = along + reach * across
        length = jnp.sqrt(_dot(move, move))
        converged = definite & (force > 0) & (length < epsilon(at) ** 0.3)
        usable = (loss < barrier.ceiling + 1 + barrier.rise) & jnp.isfinite(depth + length)
        longest = jnp.sqrt(2 * barrier.rise) + jnp.sqrt(_dot(at, at)) / 2
        moved = _Walk(at, move * jnp.minimum(1, longest / length), converged)
        return select(usable, moved, old._replace(move=0.4 * old.move))

    hopeless = ~(barrier.error > 0)
    first = _Walk(origin, origin, jnp.asarray(False))
    last = iterate_compacting(step, first, lambda walk: walk.converged | hopeless, _STEPS)[0]
    return last.at + last.move, last.converged
