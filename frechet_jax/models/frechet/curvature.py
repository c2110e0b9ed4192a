"""Hand-derived Newton terms for the plain law, several times faster on a CPU than nested autodiff.

Only the search uses them. Information and gradients come from autodiff, and the tests compare the two.
"""

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.data.observations import Bounds
from frechet_jax.distributions.in_z import Gumbel
from frechet_jax.models.frechet.likelihood import SampleInZ
from frechet_jax.models.frechet.problem import Problem
from frechet_jax.numerics.newton import Derivatives
from frechet_jax.numerics.stable import one_less_decay, polynomial, positive_log
from frechet_jax.numerics.sums import sums

Terms = tuple[Array, ...]  # a value, then its derivatives in a, b, aa, ab and bb


def _counted(weights: Array, terms: Array) -> Array:
    """Zero where there is no weight, even if the term has overflowed."""
    return jnp.where(weights != 0, terms, 0.0)


def in_unknowns(problem: Problem, terms: Terms) -> tuple[Array, Array, Array]:
    value, a, b, aa, ab, bb = terms
    if problem.free_shape and problem.free_scale:
        return value, jnp.stack([a, b]), jnp.stack([aa, ab, ab, bb]).reshape(2, 2)
    slope, bend = (a, aa) if problem.free_shape else (b, bb)
    return value, slope[None], bend[None, None]


class _ExponentialSums:
    """Σ w t for t = exp(b - a z)."""

    def __init__(self, z: Array, weights: Array | None) -> None:
        self.z, self.square, self.weights = z, z * z, weights

    def __call__(self, law: Gumbel) -> Terms:
        t = jnp.exp(law.b - law.a * self.z)
        t = t if self.weights is None else _counted(self.weights, self.weights * t)
        s0, s1, s2 = sums([t, t * self.z, t * self.square])
        return s0, -s1, s0, s2, -s1, s0


class _MassAboveLower:
    """-Σ w log(1 - exp(-d)), where d = t(lower) - t(upper) for bounds that have a lower end."""

    def __init__(self, bounds: Bounds) -> None:
        bounds = jax.tree.map(jnp.squeeze, bounds)  # one common censoring time needs no sums
        present = jnp.isfinite(bounds.lower) & (bounds.weights != 0)
        self.weights, self.z = jnp.where(present, bounds.weights, 0.0), jnp.where(present, bounds.lower, 0.0)
        self.width = None
        if bounds.upper is not None:
            self.width = jnp.where(present & jnp.isfinite(bounds.upper), bounds.upper - self.z, 0.0)

    def __call__(self, law: Gumbel) -> Terms:
        weights, width, tiny = self.weights, self.width, 1e-30
        y = jnp.minimum(law.b - law.a * self.z, 60.0)
        share, lever, bend = jnp.ones((), y.dtype), -self.z, None
        if width is not None:
            saturation = one_less_decay(span := jnp.maximum(law.a * width, tiny)) / span
            share = jnp.where(width > 0, law.a * width * saturation, 1.0)
            extra = jnp.where(width > 0, 1 / (law.a * saturation) - width, 0.0)
            lever, bend = _counted(weights, lever + extra), _counted(weights, -extra * (extra + width))
        d = jnp.maximum(jnp.exp(y) * share, tiny)
        saturation = one_less_decay(d) / d
        small = d < 1
        log_mass = positive_log(saturation * jnp.where(small, share, d))
        # The difference cancels for large d, but only to an absolute error that no sum can see.
        slope = jnp.where(d < 36, 1 / saturation - d, 0.0)
        first = _counted(weights, weights * slope)
        second = _counted(weights, first * (1 - d - slope))
        value = _counted(weights, weights * (log_mass + jnp.where(small, y, 0.0)))
        turned = _counted(weights, second * lever)
        aa = turned * lever + (0 if bend is None else first * bend)
        return tuple(-total for total in sums([value, first * lever, first, aa, turned, second]))


def likelihood_derivatives(problem: Problem, data: SampleInZ, disjoint: bool = False) -> Derivatives:
    """Of minus the log-likelihood. If no position is both exact and bounded above, one pass serves both."""
    count, total, bounds = data.count, data.total(data.z), data.censored
    decays: list = [(data.z, data.weights)]
    if bounds is not None and bounds.upper is not None:
        capped = jnp.isfinite(bounds.upper) & (bounds.weights != 0)
        z, weights = decays.pop() if disjoint else (0.0, 0.0)
        decays.append((jnp.where(capped, bounds.upper, z), jnp.where(capped, bounds.weights, weights)))
    parts: list = [_ExponentialSums(*pair) for pair in decays] + ([_MassAboveLower(bounds)] if bounds else [])

    def derivatives(x: Array) -> tuple[Array, Array, Array]:
        law = problem.law_of_z(tuple(x))
        assert isinstance(law, Gumbel)
        a, zero = jnp.where(count != 0, law.a, 1.0), jnp.zeros_like(count)
        value = law.a * total - count * (jnp.log(a) + law.b)
        linear = (value, total - count / a, -count, count / a**2, zero, zero)
        columns = zip(linear, *(part(law) for part in parts), strict=True)
        return in_unknowns(problem, tuple(sum(column, zero) for column in columns))

    return derivatives


def right_censored_slopes(problem: Problem) -> Derivatives:
    """As `likelihood_derivatives`, where each bound is the value in its place, but with zero for the value.

    That takes one pass and no logarithm. A search by it has no backtracking, and may not converge.
    """
    data = problem.data
    assert data.censored is not None
    exact, survivors = 1.0 if data.weights is None else data.weights, data.censored.weights
    z, count, total = data.z, data.count, data.total(data.z)

    def derivatives(x: Array) -> tuple[Array, Array, Array]:
        law = problem.law_of_z(tuple(x))
        assert isinstance(law, Gumbel)
        t = jnp.exp(jnp.minimum(law.b - law.a * z, 60.0))
        series = polynomial([1, -1 / 2, 1 / 12, 0, -1 / 720], t)
        slope = jnp.where(t < 0.01, series, jnp.where(t < 60, t, 0) / (jnp.exp(jnp.minimum(t, 60.0)) - 1))
        first = exact * t - survivors * slope
        second = first + survivors * slope * (t + slope)
        a, b, aa, ab, bb = sums([first * z, first, second * z * z, second * z, second])
        terms = (0 * count, total - count / law.a - a, b - count, aa + count / law.a**2, -ab, bb)
        return in_unknowns(problem, terms)

    return derivatives


def distance_derivatives(problem: Problem, z: Array, positions: Array, weights: Array | None) -> Derivatives:
    """Of Σ w (F(z) - position)²."""

    def derivatives(x: Array) -> tuple[Array, Array, Array]:
        law = problem.law_of_z(tuple(x))
        assert isinstance(law, Gumbel)
        t = jnp.exp(jnp.minimum(law.b - law.a * z, 8.0))
        cdf = jnp.exp(-t)
        miss, density = cdf - positions, t * cdf
        weighted = miss if weights is None else weights * miss
        first = weighted * density
        second = density * (density + miss * (t - 1)) * (1 if weights is None else weights)
        value, a, b, aa, ab, bb = sums(
            [weighted * miss, first * z, first, second * z * z, second * z, second]
        )
        return in_unknowns(problem, (value, 2 * a, -2 * b, 2 * aa, -2 * ab, 2 * bb))

    return derivatives
