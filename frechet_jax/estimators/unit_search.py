"""The maximum of the Fréchet likelihood with covariates or late entry."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.estimators.basis import Basis, combined, unit_means
from frechet_jax.estimators.by_unit import is_flat
from frechet_jax.estimators.problem import GUMBEL_SD
from frechet_jax.estimators.rounding import is_single
from frechet_jax.estimators.unit_likelihood import UnitLikelihood, UnitLogs
from frechet_jax.estimators.unit_rivals import rivals_of, stands_alone
from frechet_jax.numerics.arrays import in_float32, once
from frechet_jax.numerics.linalg import inverse
from frechet_jax.numerics.newton import Domain, Minimum, best_of, minimize, newton
from frechet_jax.numerics.shapes import Flag, Scalar, Values, Vector
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.stable import epsilon, positive_log
from frechet_jax.numerics.status import Status, first_failure
from frechet_jax.numerics.sums import sums

_TOLERANCE = 4e-6  # of the last step, which leaves an error of about its square
_FAR = 30  # in z: a search that gets so far has no end


class Line(NamedTuple):
    """The least-squares fit to the logs, a censored one by its bound."""

    level: Scalar
    slopes: Vector | None  # on the orthonormal columns
    offsets: Values
    spread: Scalar  # of the residuals
    lowest: Scalar  # of the residuals
    size: Scalar  # of the logs
    units: Scalar


def _points(logs: UnitLogs) -> tuple[Values, Values | None]:
    if (bounds := logs.censored) is None or logs.weights is None:
        return logs.exact, logs.weights
    points = jnp.where(bounds.weights > 0, bounds.points, 0)
    return jnp.where(logs.weights > 0, logs.exact, points), logs.weights + bounds.weights


def fit_line(logs: UnitLogs, basis: Basis | None, has_level: bool) -> Line:
    points, weights = _points(logs)
    count = jnp.asarray(len(points), points.dtype) if weights is None else weights.sum()
    level = once(unit_means(points, weights)) if has_level else jnp.zeros_like(count)
    slopes, offsets = None, jnp.broadcast_to(level, points.shape)
    if basis is not None:
        slopes = once(unit_means(basis.columns * (points - level)[None], weights))
        offsets = level + combined(slopes, basis.columns)
    residuals = points - offsets
    lowest = residuals if weights is None else jnp.where(weights > 0, residuals, 0)
    square, size, least = sums([residuals * residuals, points * points], weights, [lowest])
    return Line(level, slopes, offsets, jnp.sqrt(square / count), least, jnp.sqrt(size / count), count)


def first_law(line: Line, shape: Scalar | None, has_level: bool) -> tuple[Scalar, Scalar]:
    """A shape, and a log scale over the line's, flattened until no term of the likelihood is large."""
    room = positive_log(2 + line.units) + 2
    if shape is None:
        shape = jnp.minimum(GUMBEL_SD / line.spread, room / jnp.maximum(-line.lowest, 0))
    lift = jnp.minimum(-np.euler_gamma / shape, line.lowest + room / shape)
    return once(shape), once(lift) if has_level else jnp.zeros_like(lift)


def maximise(likelihood: UnitLikelihood, centre: Vector, solver: Solver, hopeless: Flag) -> Minimum:
    data, free = likelihood.data, likelihood.unknowns.free
    is_a, is_b = (np.arange(len(centre)) == (free.index(i) if i in free else -1) for i in (0, 1))
    domain = Domain(tuple(np.where(is_a, 0.01, 1.0).tolist()), (False,) * len(centre))
    start = jnp.where(hopeless, jnp.nan, centre)
    if solver is None and data.censored is None and data.entry is None:
        if is_single(start):
            return newton(likelihood.derivatives, start, domain)
        # Passes in float32 cost half as much, and usually leave one in float64 to finish and verify.
        rough = UnitLikelihood(
            in_float32(data), likelihood.unknowns._replace(columns=in_float32(likelihood.unknowns.columns))
        )
        near = newton(rough.derivatives, in_float32(start), domain, 8, 1e-3)
        start = jnp.where(near.status == 0, near.x.astype(start.dtype), start)
        found = newton(likelihood.derivatives, start, domain, tolerance=_TOLERANCE)
        return found._replace(iterations=near.iterations + found.iterations)

    def search(start: Array) -> Minimum:
        return minimize(likelihood.loss, start, domain, solver, likelihood.derivatives, apart=True)

    # Late entry loses concavity. The other starts are nearer to the limiting power law, and steeper.
    moves = [(0, 0)] if data.entry is None else [(0, 0), (-0.6, -2), (1, 0)]
    starts = start[None] + jnp.asarray([a * is_a + b * is_b for a, b in moves], start.dtype)
    if rivals := rivals_of(likelihood):
        later = rivals._replace(start=lambda turn, needless: rivals.start(turn, needless | hopeless))
        found = best_of(search, starts, lambda best: stands_alone(likelihood, best.x), later)
    else:
        found = best_of(search, starts)
    hessian, far = likelihood.derivatives(found.x)[2], ~(jnp.abs(found.x).max() < _FAR)
    flat = is_flat(hessian)
    if data.entry is not None and is_b.any():  # toward the power law, b alone loses its curvature
        weight = jnp.where(data.entry.weights > 0, data.entry.weights, jnp.inf).min()
        variance = jnp.sum(jnp.where(is_b, jnp.diagonal(inverse(hessian)), 0))
        flat |= (weight < jnp.inf) & (variance * weight > epsilon(start) ** -0.45)
    ends = (found.status == 0) | (found.status == int(Status.NEEDS_FLOAT64))
    flattens = jnp.any(is_a & (found.x < 1e-6))
    status = first_failure(
        (ends & flat, Status.NEEDS_FLOAT64 if is_single(start) else Status.NO_SOLUTION),
        (~ends & (flat | far | flattens), Status.NO_SOLUTION),
        otherwise=found.status,
    )
    return found._replace(status=status)
