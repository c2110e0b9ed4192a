"""A quick way to the barrier's last point, in the manner of Venzon and Moolgavkar (1988).

Each step goes to where the loss's quadratic model meets the contour, with its gradient along the target's.
The answer counts only if the target is verified to be at a local extreme there.
"""

from typing import NamedTuple

import jax.numpy as jnp

from frechet_jax.inference.barrier import Barrier
from frechet_jax.inference.information import standard_error
from frechet_jax.numerics.arrays import select
from frechet_jax.numerics.linalg import apply, descent_direction
from frechet_jax.numerics.shapes import Flag, Scalar, Vector
from frechet_jax.numerics.solvers import iterate
from frechet_jax.numerics.stable import epsilon

_STEPS = 30


class _Walk(NamedTuple):
    at: Vector
    move: Vector
    converged: Flag


def _dot(left: Vector, right: Vector) -> Scalar:
    return jnp.sum(left * right)


def on_contour(barrier: Barrier, weight: float) -> tuple[Vector, Flag]:
    """The step from the estimate, and whether it was found."""
    origin = jnp.zeros_like(barrier.chart.centre)
    identity = jnp.eye(len(origin), dtype=origin.dtype)

    def step(old: _Walk) -> _Walk:
        at = old.at + old.move
        x = barrier.point(at)
        of_loss, (_, pull, bend) = zip(*barrier.expand(x), strict=True)
        loss, slope, curvature = barrier.in_steps(*of_loss)
        gain = -barrier.side / standard_error(apply(barrier.axes.T, pull), identity)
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
        bent = apply(curvature, along)
        c = loss - (barrier.ceiling - weight * force) + _dot(slope + bent / 2, along)
        b, a = _dot(slope + bent, across), _dot(across, apply(curvature, across)) / 2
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
    last = iterate(step, first, lambda walk: walk.converged | hopeless, _STEPS)[0]
    return last.at + last.move, last.converged
