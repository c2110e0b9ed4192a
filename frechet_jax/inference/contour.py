"""A fast path to a profile limit, by the method of Venzon and Moolgavkar (1988).

Each step goes to where the loss's quadratic model meets the cut, with its gradient along the target's. The
answer counts only if the target is verified to be at a local extreme there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from frechet_jax.core.arrays import Flag, Scalar, Vector, epsilon, select
from frechet_jax.inference.held import Limit, Question
from frechet_jax.inference.information import standard_error
from frechet_jax.numerics.linalg import (
    cholesky,
    descent_direction,
    inverse,
    matvec,
    sandwich,
    with_two_derivatives,
)
from frechet_jax.numerics.loops import iterate_compacting

_STEPS = 30


class _Walk(NamedTuple):
    """In coordinates where the likelihood region is roughly a ball."""

    at: Vector
    move: Vector
    force: Scalar
    converged: Flag


def _dot(left: Vector, right: Vector) -> Scalar:
    return jnp.sum(left * right)


def on_contour(question: Question) -> Limit:
    """Its value is NaN if it was not found."""
    chart, target, z, *_ = question
    derivatives, origin = jax.jit(chart.derivatives), jnp.zeros_like(chart.centre)
    least, _, hessian = derivatives(chart.centre)
    axes, cut, identity = (
        cholesky(inverse(hessian)),
        least + z * z / 2,
        jnp.eye(len(origin), dtype=origin.dtype),
    )

    def step(old: _Walk) -> _Walk:
        at = old.at + old.move
        x = chart.centre + matvec(axes, at)
        (loss, slope, curvature), (_, pull, bend) = (
            (value, matvec(axes.T, first), sandwich(axes.T, second))
            for value, first, second in (derivatives(x), with_two_derivatives(target, x))
        )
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
        converged = definite & (force > 0) & (length < epsilon(at) ** 0.39)
        usable = (loss < cut + 1 + z * z / 2) & jnp.isfinite(length)
        for i, floor in chart.floors.items():
            usable &= x[i] > floor
        longest = z + jnp.sqrt(_dot(at, at)) / 2
        moved = _Walk(at, move * jnp.minimum(1, longest / length), force / size, converged)
        return select(usable, moved, old._replace(move=0.4 * old.move))

    hopeless = ~jnp.isfinite(axes.sum() + target(chart.centre))
    first = _Walk(origin, origin, 0 * z, jnp.asarray(False))
    last = iterate_compacting(step, first, lambda walk: walk.converged | hopeless, _STEPS)[0]
    x = chart.centre + matvec(axes, last.at + last.move)
    return Limit(jnp.where(last.converged, target(x), jnp.nan), x, last.force, jnp.zeros(len(x) + 1, bool))
