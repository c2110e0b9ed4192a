"""One sample in z, and its log-likelihood."""

import jax.numpy as jnp
from jax import Array

from frechet_jax.core.derivatives import Tangents, with_derivative
from frechet_jax.core.records import record, replace
from frechet_jax.data.observations import Bounds, Observations, weighted_sum
from frechet_jax.distributions.family import FrechetFamily, frame_of, law_of_z
from frechet_jax.distributions.in_z import Frame, Gumbel, LawOfZ
from frechet_jax.distributions.law import is_valid, support_of
from frechet_jax.models.chart import Likelihood
from frechet_jax.models.gumbel_profile import decaying_powers, decaying_totals

Limits = tuple[Array, Array]


def _decaying_sums(a: Array, z: Array, weights: Array | None, count: int = 3) -> list[Array]:
    """Σ w exp(-a z) times 1, z, z² and so on. The slope in a of each is minus the next one."""

    def rule(inputs: tuple, totals: list[Array], tangents: Tangents) -> Tangents:
        (a, z, weights), (da, dz, dw) = inputs, [*tangents, None][:3]
        terms, moves = decaying_powers(a, z, None, count), [jnp.zeros_like(a)] * count
        if da is not None:
            moves = [-total * da for total in (*totals[1:], _decaying_sums(a, z, weights, count + 1)[-1])]
        for k, term in enumerate(terms):
            if dz is not None:
                moves[k] += weighted_sum(weights, (k * terms[k - 1] - a * term if k else -a * term) * dz)
            if dw is not None:
                moves[k] += jnp.sum(term * dw)
        return moves

    return with_derivative(lambda at: decaying_totals(*at, count), rule, (a, z, weights))


@record
class SampleInZ:
    """An entry that does not count has weight zero here, and an ordinary value."""

    z: Array
    weights: Array | None
    censored: Bounds | None
    limits: Limits | None
    impossible: Array  # the law gives some entry no probability

    @property
    def count(self) -> Array:
        """The number of exact values."""
        return jnp.asarray(len(self.z), self.z.dtype) if self.weights is None else self.weights.sum()

    def total(self, terms: Array) -> Array:
        return weighted_sum(self.weights, terms)

    def mean(self, terms: Array) -> Array:
        return self.total(terms) / self.count

    def log_likelihood(self, law: LawOfZ, lowest: Array | None = None) -> Array:
        """The log-likelihood of z. Given a lower bound on z, a faster form serves the plain law."""
        if isinstance(law, Gumbel) and lowest is not None:
            # With b outside the sum, every derivative needs only the three sums of z^k exp(-a z).
            above = self.z - lowest
            above = above if self.weights is None else jnp.where(self.weights > 0, above, 0.0)
            top = law.b - law.a * lowest
            log_a = jnp.log(jnp.where(self.count > 0, law.a, 1.0))
            decay = jnp.exp(top) * _decaying_sums(law.a, above, self.weights)[0]
            exact = self.count * (log_a + law.b) - law.a * self.total(self.z) - decay
        else:
            exact = self.total(law.logpdf(self.z))
        if self.censored is None:
            return exact
        lower, upper = self.censored.lower, self.censored.upper
        masses = law.logsf(lower) if upper is None else law.log_mass(lower, upper)
        return exact + jnp.sum(self.censored.weights * masses)


def _bounds(
    bounds: Bounds, frame: Frame, window: Limits | None, filler: Array, low: Array | None
) -> tuple[Bounds, Array]:
    """`low` is the z of the lower bounds inside the support, if the caller has it."""
    lower, upper = bounds.lower, bounds.upper
    floor, ceiling = (
        (frame.loc, jnp.inf) if window is None else (jnp.maximum(window[0], frame.loc), window[1])
    )
    top = jnp.inf if upper is None else upper
    possible = (top > floor) & (lower < ceiling)
    counts = (bounds.weights > 0) & possible & ((lower > floor) | (top < ceiling))
    impossible = jnp.any((bounds.weights > 0) & ~possible)
    weights = jnp.where(counts, bounds.weights, 0)
    if low is None:
        low = frame.z(jnp.where(lower > floor, lower, floor if window is None else window[0]))
    low = jnp.where(counts, low, filler)
    if upper is None:
        return Bounds(low, None, weights), impossible
    high = frame.z(jnp.where(counts & (upper < ceiling), upper, ceiling))
    return Bounds(low, high, weights), impossible


def sample_in_z(
    observations: Observations, frame: Frame, window: Limits | None, z: Array | None = None
) -> SampleInZ:
    """`z` is the exact values' own, if the caller has it."""
    x, active = observations.values, observations.active
    inside = frame.covers(x)
    if window is not None:
        inside &= (x >= window[0]) & (x <= window[1])
    # Given z, the caller has seen any value outside the support as a NaN in it.
    impossible = jnp.asarray(False) if z is not None and window is None else jnp.any(active & ~inside)
    low = z if observations.bounds_are_values and window is None else None
    z = frame.finite_z(x, None if observations.weights is None else active) if z is None else z
    limits, spare = None, jnp.zeros((), x.dtype)
    if window is not None:
        limits = (frame.z(window[0]), frame.z(window[1]))
        margin = jnp.minimum(limits[1] - limits[0], 2.0) / 4
        spare = jnp.clip(spare, limits[0] + margin, limits[1] - margin)
        z = z if observations.weights is None else jnp.where(active, z, spare)
    censored = None
    if observations.censored is not None:
        censored, missed = _bounds(observations.censored, frame, window, spare, low)
        impossible |= missed
    return SampleInZ(z, observations.weights, censored, limits, impossible)


def in_frame(observations: Observations, frame: Frame, law: LawOfZ, window: Limits | None) -> Array:
    """The log-likelihood of the values themselves, under a law of z in a frame."""
    data = sample_in_z(observations, frame, window)
    if data.limits is not None:
        law = replace(law, lower=data.limits[0], upper=data.limits[1])
    value = data.log_likelihood(law) + data.total(frame.log_slope(data.z))
    return jnp.where(data.impossible, -jnp.inf, value)


class LikelihoodInZ(Likelihood[FrechetFamily]):
    def value(self) -> Array:
        law, observations, of_z = self.law, self.observations, law_of_z(self.law)
        window = None if isinstance(of_z, Gumbel) else support_of(law)
        value = in_frame(observations, frame_of(law), of_z, window)
        unknown = observations.malformed | jnp.any(observations.active & jnp.isnan(observations.values))
        if observations.censored is not None:
            unknown |= jnp.any((observations.censored.weights > 0) & jnp.isnan(observations.censored.lower))
        return jnp.where(unknown | ~is_valid(law), jnp.nan, value)
