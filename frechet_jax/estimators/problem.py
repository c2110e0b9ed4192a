"""What an estimator is given: one checked sample, in coordinates free of units."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.data.observations import Observations
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.in_z import CutGumbel, Gumbel, LawOfZ
from frechet_jax.distributions.truncated_in_z import TruncatedInZ
from frechet_jax.estimators.likelihood import SampleInZ, sample_in_z
from frechet_jax.numerics.arrays import once
from frechet_jax.numerics.linalg import Point
from frechet_jax.numerics.newton import Domain
from frechet_jax.numerics.records import build, record
from frechet_jax.numerics.stable import log_ratio, times_exp
from frechet_jax.numerics.status import Status, first_failure
from frechet_jax.numerics.sums import sums

GUMBEL_SD = np.pi / 6**0.5


class Known(NamedTuple):
    """The Fréchet parameters that are held fixed, and the truncation window. None is free, or absent."""

    shape: Any
    scale: Any
    loc: Any
    window: Any


@record
class Problem:
    """In z the law is F = exp(-exp(b - a z)). A known shape makes a = 1, and a known scale b = 0.

    The unknowns `x` are the free ones of (a, b) or, under truncation, of (a, a exp(b)).
    """

    observations: Observations
    known: Known
    frame: Frame
    data: SampleInZ
    lowest: Array  # the smallest z
    status: Array

    @property
    def free_shape(self) -> bool:
        return self.known.shape is None

    @property
    def free_scale(self) -> bool:
        return self.known.scale is None

    @property
    def truncated(self) -> bool:
        return self.known.window is not None

    @property
    def domain(self) -> Domain:
        second = (1e-2, True) if self.truncated else (1.0, False)
        coordinates = [(1e-2, True)] * self.free_shape + [second] * self.free_scale
        return Domain(tuple(c[0] for c in coordinates), tuple(c[1] for c in coordinates))

    def unknowns(self, a: Array | float, b: Array | float) -> Array:
        a, b = (jnp.asarray(value, self.lowest.dtype) for value in (a if self.free_shape else 1.0, b))
        second = a * jnp.exp(b) if self.truncated else b
        return jnp.array([a] * self.free_shape + [second] * self.free_scale, a.dtype)

    def through(self, a: Array | float, z: Array, u: Array | float) -> Array:
        """The unknowns of the line u = a z - b through a point, at slope a if the shape is free."""
        return self.unknowns(a, (a if self.free_shape else 1.0) * z - u)

    def law_of_z(self, x: Point) -> LawOfZ:
        a = x[0] if self.free_shape else jnp.ones_like(self.lowest)
        if self.data.limits is None:
            return Gumbel(a, x[-1] if self.free_scale else jnp.zeros_like(a))
        return CutGumbel(a, x[-1] if self.free_scale else a, *self.data.limits)

    def parameters(self, x: Point) -> tuple[Array, Array]:
        """Shape and scale."""
        law = self.law_of_z(x)
        b = law.b if isinstance(law, Gumbel) else jnp.log(law.rate / law.a)
        scale = times_exp(self.frame.anchor, self.frame.log_excess(b / law.a))
        return law.a * self.frame.stretch, scale if self.free_scale else self.known.scale

    def law(self, x: Point) -> FrechetFamily:
        law = self.law_of_z(x)
        if isinstance(law, CutGumbel):
            return TruncatedInZ(self.frame, law, *self.known.window)
        shape, scale = self.parameters(x)
        return build(Frechet, shape=shape, scale=scale, loc=self.frame.loc)

    def safe_start(self, mean: Array | float = np.euler_gamma, sd: Array | float = GUMBEL_SD) -> Array:
        """Give a z - b this mean and spread, flattened until no term of the likelihood is large."""
        room = jnp.log(2 + self.data.count) + 2
        a = jnp.minimum(sd, room / jnp.maximum(-self.lowest, 1e-3))
        return self.unknowns(a, -mean if self.free_shape else 0.0)

    def negative_log_likelihood(self, x: Point) -> Array:
        return -self.data.log_likelihood(self.law_of_z(x), self.lowest)


class _Survey(NamedTuple):
    """Logs of the sample's values over an anchor, and their weighted summaries."""

    anchor: Array
    logs: Array  # of the exact values; an entry that does not count stands in for one that does
    total: Array
    mean: Array
    square: Array
    lowest: Array


def _survey(observations: Observations, known: Known) -> _Survey:
    groups = [(observations.values - known.loc, observations.weights)]
    if (bounds := observations.censored) is not None:
        points = bounds.points - known.loc
        if bounds.upper is not None:
            points = jnp.where(bounds.lower > known.loc, (bounds.lower - known.loc) / 2 + points / 2, points)
        groups.append(
            lax.stop_gradient((points, jnp.where((points > 0) & (points < jnp.inf), bounds.weights, 0)))
        )
    member = jnp.ones((), observations.values.dtype)
    for values, weights in reversed(lax.stop_gradient(groups)):
        found = values[0] if weights is None else jnp.where(weights > 0, values, 0).max()
        member = jnp.where(found > 0, found, member)
    anchor = once(member) if known.scale is None else known.scale
    if observations.bounds_are_values:
        (values, exact), (_, censored) = groups
        logs = [log_ratio(jnp.where((exact > 0) | (censored > 0), values, member), anchor)] * 2  # type: ignore[operator]
    else:
        logs = [log_ratio(v if w is None else jnp.where(w > 0, v, member), anchor) for v, w in groups]
    pairs = lax.stop_gradient([(weights, log) for (_, weights), log in zip(groups, logs, strict=True)])
    total: Any = sum(jnp.asarray(len(log), log.dtype) if w is None else w.sum() for w, log in pairs)
    if observations.bounds_are_values:
        pairs = [(pairs[0][0] + pairs[1][0], pairs[0][1])]  # type: ignore[operator]
    first, second, lowest = zip(*(sums([log, log * log], w, [log]) for w, log in pairs), strict=True)
    return _Survey(anchor, logs[0], total, sum(first) / total, sum(second) / total, jnp.stack(lowest).min())


def _invalid(observations: Observations, known: Known, data: SampleInZ, survey: _Survey) -> Array:
    # A value outside the support has already made the sums NaN, which saves a pass over plain samples.
    invalid = (
        observations.malformed | ~jnp.isfinite(known.loc) | (jnp.isnan(survey.square) & (survey.total != 0))
    )
    for value in (known.shape, known.scale):
        if value is not None:
            invalid |= ~((value > 0) & (value < jnp.inf))
    if (bounds := observations.censored) is not None:
        invalid |= data.impossible | jnp.any((bounds.weights > 0) & ~(bounds.lower < jnp.inf))
    if known.window is not None:
        invalid |= data.impossible | ~(known.window[0] < known.window[1])
    return invalid


def pose(observations: Observations, known: Known, needs_spread: bool = True) -> Problem:
    """Check one sample, whose location is known, and find its frame."""
    survey = _survey(observations, known)
    if known.scale is not None:
        centre, variance = jnp.zeros_like(survey.mean), survey.square
    elif known.shape is not None:
        centre, variance = survey.lowest, survey.square
    else:
        centre, variance = survey.mean, jnp.maximum(survey.square - survey.mean**2, 1e-7 * survey.square)
    variance = variance if needs_spread else jnp.where(survey.square == 0, 1.0, variance)
    stretch = lax.rsqrt(variance) if known.shape is None else known.shape
    frame = Frame(known.loc, survey.anchor, stretch, stretch * centre)
    data = sample_in_z(observations, frame, known.window, stretch * survey.logs - frame.shift)
    flat = (survey.total == 0) | ((survey.square == 0) if known.shape is None and needs_spread else False)
    censors = jnp.asarray(False) if data.censored is None else jnp.any(data.censored.weights > 0)
    status = first_failure(
        (_invalid(observations, known, data, survey), Status.INVALID_DATA),
        (flat & censors, Status.NO_SOLUTION),
        (flat, Status.DEGENERATE),
    )
    return Problem(
        observations, known, frame, data, lax.stop_gradient(stretch * (survey.lowest - centre)), status
    )
