"""What a fast path is given: one checked sample, in coordinates free of units."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.records import build, record
from frechet_jax.core.status import Status, first_failure
from frechet_jax.data.observations import Observations
from frechet_jax.data.ranks import Ranked, ranked
from frechet_jax.distributions.families.axes import GUMBEL_SD
from frechet_jax.distributions.family import FrechetFamily, TruncatedInZ
from frechet_jax.distributions.frechet import FrechetInLogs
from frechet_jax.distributions.in_z import CutGumbel, Frame, Gumbel, LawOfZ
from frechet_jax.models.frechet.likelihood import SampleInZ, sample_in_z
from frechet_jax.numerics.linalg import Point
from frechet_jax.numerics.newton import Domain
from frechet_jax.numerics.stable import log_ratio, positive_log, times_exp
from frechet_jax.numerics.sums import sums


class Known(NamedTuple):
    """The Fréchet parameters that are held fixed, and the truncation window. None is free, or absent."""

    shape: Any
    scale: Any
    loc: Any
    window: Any

    @classmethod
    def of(cls, known: Mapping[str, Array]) -> "Known":
        window = (known["lower"], known["upper"]) if "lower" in known else None
        return cls(known.get("shape"), known.get("scale"), known.get("loc"), window)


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

    def _log_excess(self, x: Point) -> Array:
        """The log of the scale over the anchor."""
        law = self.law_of_z(x)
        return self.frame.log_excess(
            (law.b if isinstance(law, Gumbel) else jnp.log(law.rate / law.a)) / law.a
        )

    def parameters(self, x: Point) -> tuple[Array, Array]:
        """Shape and scale."""
        scale = times_exp(self.frame.anchor, self._log_excess(x)) if self.free_scale else self.known.scale
        return self.law_of_z(x).a * self.frame.stretch, scale

    def law(self, x: Point) -> FrechetFamily:
        law = self.law_of_z(x)
        if isinstance(law, CutGumbel):
            return TruncatedInZ(self.frame, law, *self.known.window)
        shape, scale = self.parameters(x)
        log_scale = jnp.log(self.frame.anchor) + self._log_excess(x) if self.free_scale else jnp.log(scale)
        return build(FrechetInLogs, shape=shape, scale=scale, loc=self.frame.loc, log_scale=log_scale)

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
    anchor = member if known.scale is None else known.scale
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


def reduced_variate(rank: Array, count: Array) -> Array:
    """The Gumbel quantile at p = rank / (count + 1)."""
    return -positive_log(jnp.log1p((count + 1 - rank) / rank))


def largest(problem: Problem) -> Array:
    """The largest value above the location, as a unit of measurement."""
    return lax.stop_gradient(problem.observations.highest_lower - problem.frame.loc)


def relative_values(problem: Problem) -> Array:
    observations = problem.observations
    excess = jnp.where(observations.active, observations.values, problem.frame.loc) - problem.frame.loc
    return excess / largest(problem)


def z_of_relative(problem: Problem, log_relative: Array | float) -> Array:
    """The z of a value, given the log of its ratio to the largest."""
    frame = problem.frame
    return frame.stretch * (log_ratio(largest(problem), frame.anchor) + log_relative) - frame.shift


def from_relative(problem: Problem, inverse_shape: Array, log_scale: Array) -> Array:
    """The unknowns for a shape and a scale, the scale given as the log of its ratio to the largest value."""
    a = 1 / (inverse_shape * problem.frame.stretch)
    return problem.through(a, z_of_relative(problem, log_scale), 0.0)


def index_of_rank(problem: Problem, rank: Array) -> Array:
    """Where in the sorted sample the value of each rank is."""
    weights = problem.data.weights
    if not problem.observations.has_frequencies or weights is None:
        return jnp.clip(jnp.round(rank), 1, problem.data.count).astype(jnp.int32) - 1
    index = jnp.searchsorted(
        lax.stop_gradient(jnp.cumsum(weights)), lax.stop_gradient(rank) - 0.5, side="right"
    )
    return jnp.minimum(index, jnp.sum(weights > 0, dtype=index.dtype) - 1)


def local_starts(problem: Problem) -> Array:
    """Lines through pairs of order statistics: one for each stretch of the sample that a fit might favour."""
    count = problem.data.count
    pairs = [(0.15, 0.85), (0, 0.45), (0.55, 1), (0.3, 0.7), (0, 0.7), (0.3, 1), (0.1, 0.55), (0.45, 0.9)]
    rank = jnp.round(1 + (count - 1) * jnp.asarray(pairs, count.dtype))
    z, u = problem.data.z[index_of_rank(problem, rank)], reduced_variate(rank, count)
    slope = jnp.clip((u[:, 1] - u[:, 0] + 1e-6) / (z[:, 1] - z[:, 0] + 1e-6), 1e-3, 1e4)
    return jax.vmap(problem.through)(slope, z.mean(axis=1), u.mean(axis=1))


def relative_ranked(problem: Problem, each_repeat: bool = False) -> Ranked:
    return ranked(problem.observations, relative_values(problem), each_repeat)
