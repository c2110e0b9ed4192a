"""Starts for the other peaks of a likelihood with late entry and covariates.

A late unit whose scale is far below its entry age follows a power law, whatever the scale. So a steep slope
can put most units there and fit the few at one end of the covariates, which may beat the central peak.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.estimators.basis import combined
from frechet_jax.estimators.unit_likelihood import UnitLikelihood
from frechet_jax.numerics.arrays import select
from frechet_jax.numerics.linalg import inverse
from frechet_jax.numerics.newton import LaterStarts
from frechet_jax.numerics.shapes import Code, Flag, Scalar, Vector
from frechet_jax.numerics.solvers import iterate

_STEEPNESS = (1.5, 4.0, 12.0, 50.0)  # of the slopes, on the orthonormal columns
_DIRECTIONS = 12  # for each covariate past the first, up to four
_SETTLED_VARIANCE = 0.02


def _directions(covariates: int) -> np.ndarray:
    """(groups, directions, covariates). Each group lies to one side, and gives a start at each steepness."""
    if covariates == 1:
        return np.array([[[1.0]], [[-1.0]]])
    count = 4 * _DIRECTIONS * min(covariates - 1, 4)
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    others = np.random.RandomState(0).normal(0, 0.7, (count, covariates - 2))
    points = np.c_[np.cos(angles), np.sin(angles), others]
    return (points / np.linalg.norm(points, axis=1, keepdims=True)).reshape(4, -1, covariates)


def rivals_of(likelihood: UnitLikelihood) -> LaterStarts | None:
    if likelihood.data.entry is None or (columns := likelihood.unknowns.columns) is None:
        return None
    return LaterStarts(
        len(_STEEPNESS) * len(_directions(len(columns))), functools.partial(_start, likelihood)
    )


def stands_alone(likelihood: UnitLikelihood, peak: Vector) -> Flag:
    """Whether a peak is so sharp that the power laws lie far below it."""
    variances = jnp.diagonal(inverse(likelihood.derivatives(peak)[2]))
    return jnp.all((variances > 0) & (variances < _SETTLED_VARIANCE))


def _power_law_slope(likelihood: UnitLikelihood) -> Scalar:
    """The a of the power law that fits the late units best, or 1 if there is none."""
    data = likelihood.data
    assert data.entry is not None
    late, exact = data.entry.weights > 0, jnp.ones_like(data.exact) if data.weights is None else data.weights
    exposure = exact * (data.exact - data.entry.lower)
    if (bounds := data.censored) is not None:
        exposure += jnp.where(bounds.weights > 0, bounds.weights * (bounds.points - data.entry.lower), 0)
    slope = jnp.where(late, exact, 0).sum() / jnp.where(late, exposure, 0).sum()
    return jnp.where((slope > 0) & (slope < jnp.inf), slope, 1.0)


def _start(likelihood: UnitLikelihood, turn: Code, needless: Flag) -> Vector:
    """The best of one group of directions, each with the foremost failure near its mode. NaN if needless."""
    data, (free, _, columns) = likelihood.data, likelihood.unknowns
    assert columns is not None
    groups = jnp.asarray(_directions(len(columns)), columns.dtype)
    directions = groups[turn % len(groups)] * jnp.asarray(_STEEPNESS, columns.dtype)[turn // len(groups)]
    a = _power_law_slope(likelihood) if 0 in free else jnp.ones((), columns.dtype)
    z, failed = data.exact, True if data.weights is None else data.weights > 0
    if data.censored is not None and data.censored.upper is not None:
        bounded = (data.censored.weights > 0) & (data.censored.upper < jnp.inf)
        z, failed = jnp.where(bounded, data.censored.upper, z), failed | bounded

    def step(old: tuple[Array, Scalar, Vector]) -> tuple[Array, Scalar, Vector]:
        slopes = directions[old[0]]
        b = -0.5 - jnp.where(failed, combined(slopes, columns) - a * z, -jnp.inf).max()
        x = jnp.concatenate([jnp.array([(a, b)[i] for i in free], a.dtype), slopes])
        loss = likelihood.loss(tuple(x))
        return old[0] + 1, *select(loss < old[1], (loss, x), old[1:])

    first = (jnp.int32(0), jnp.full_like(a, jnp.inf), jnp.full(len(free) + len(columns), jnp.nan, a.dtype))
    return iterate(step, first, lambda _: needless, len(directions))[0][2]
