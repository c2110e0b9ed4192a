"""A fast path to a profile limit, by the method of Venzon and Moolgavkar (1988).

Each step goes to where the loss's quadratic model meets the cut, with its gradient along the target's. The
answer counts only if the target is verified to be at a local extreme there.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from frechet_jax.core.arrays import Flag, Matrix, Scalar, Vector, epsilon, select
from frechet_jax.inference.information import standard_error
from frechet_jax.inference.penalty import Limit, Question
from frechet_jax.models.chart import Chart
from frechet_jax.numerics.linalg import (
    cholesky,
    descent_direction,
    inverse,
    matvec,
    sandwich,
    second_order_in_turn,
    with_two_derivatives,
)
from frechet_jax.numerics.loops import iterate_compacting
from frechet_jax.numerics.newton import Derivatives

_STEPS = 30


class Ball(NamedTuple):
    """Axes from a chart's centre, on which the likelihood region is roughly a ball."""

    centre: Vector
    least: Scalar
    information: Matrix
    axes: Matrix
    derivatives: Derivatives
    expand: Callable  # a target, to two derivatives

    @classmethod
    def of(cls, chart: Chart) -> "Ball":
        least, _, hessian = (derivatives := jax.jit(chart.derivatives))(chart.centre)
        # The definition will follow on a rough chart, so there the walk's speed matters less than its size.
        expand = second_order_in_turn if chart.rough is True else with_two_derivatives
        return cls(chart.centre, least, hessian, cholesky(inverse(hessian)), derivatives, expand)

    def point(self, at: Vector) -> Vector:
        return self.centre + matvec(self.axes, at)

    def place(self, x: Vector) -> Vector:
        return matvec(self.axes.T, matvec(self.information, x - self.centre))

    def expansions(
        self, target: Callable[[Vector], Scalar], x: Vector
    ) -> list[tuple[Scalar, Vector, Matrix]]:
        """The loss and the target, each with two derivatives along the axes."""
        return [
            (value, matvec(self.axes.T, first), sandwich(self.axes.T, second))
            for value, first, second in (self.derivatives(x), self.expand(target, x))
        ]


class _Walk(NamedTuple):
    at: Vector
    move: Vector
    force: Scalar
    converged: Flag


def _dot(left: Vector, right: Vector) -> Scalar:
    return jnp.sum(left * right)


def on_contour(
    question: Question, ball: Ball, guess: Vector | None = None, needless: Flag | bool = False
) -> Limit:
    """Its value is NaN if it was not found. A walk from a `guess` is one of several, and ends sooner."""
    chart, target, z, *_ = question
    origin, cut, identity = 0 * ball.centre, ball.least + z * z / 2, jnp.eye(len(ball.centre), dtype=z.dtype)
    tolerance = max(epsilon(z) ** 0.39, 0 if guess is None else 1e-3)

    def step(old: _Walk) -> _Walk:
        x = ball.point(at := old.at + old.move)
        (loss, slope, curvature), (_, pull, bend) = ball.expansions(target, x)
        size = standard_error(pull, identity)
        normal = pull / size
        force = _dot(slope, normal)
        # Only the curvature along the contour matters. The last term stiffens the rest.
        stiff = curvature - jnp.maximum(force, 0) * (bend / size)
        stiff += 100 * (1 + jnp.abs(curvature).sum()) * normal[:, None] * normal[None, :]
        (along, definite), (across, _) = (descent_direction(v, stiff) for v in (slope, -normal))
        across /= _dot(across, normal)
        along -= _dot(along, normal) * across
        along /= jnp.maximum(1, jnp.sqrt(_dot(along, along)))
        bent = matvec(curvature, along)
        c = loss - cut + _dot(slope + bent / 2, along)
        b, a = _dot(slope + bent, across), _dot(across, matvec(curvature, across)) / 2
        reach = -2 * c / (b + jnp.sqrt(jnp.maximum(b * b - 4 * a * c, b * b / 4)))
        move = along + reach * across
        length = jnp.sqrt(_dot(move, move))
        converged = definite & (force > 0) & (length < tolerance)
        usable = (loss < cut + 1 + z * z / 2) & jnp.isfinite(length)
        for i, floor in chart.floors.items():
            usable &= x[i] > floor
        longest = z + jnp.sqrt(_dot(at, at)) / 2
        moved = _Walk(at, move * jnp.minimum(1, longest / length), force / size, converged)
        return select(usable, moved, old._replace(move=0.4 * old.move))

    hopeless = needless | ~jnp.isfinite(ball.axes.sum() + target(ball.centre))
    first = _Walk(origin, origin if guess is None else ball.place(guess), 0 * z, jnp.asarray(False))
    last = iterate_compacting(step, first, lambda walk: walk.converged | hopeless, _STEPS)[0]
    x = ball.point(last.at + last.move)
    return Limit(jnp.where(last.converged, target(x), jnp.nan), x, last.force, jnp.zeros(len(x) + 1, bool))
