"""The log-likelihood of one sample, from the density and the tails of any law."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from frechet_jax.data.observations import Bounds, Observations
from frechet_jax.distributions.law import Law, support_of
from frechet_jax.estimators.likelihood import weighted_sum
from frechet_jax.numerics.linalg import Point, apply, gradient_of, inverse, second_order
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import Scalar, Values, Vector
from frechet_jax.numerics.stable import epsilon


def _log_masses(law: Law, bounds: Bounds, middle: Scalar) -> Values:
    """A bound that does not count is replaced by the middle, so that no derivative is NaN."""
    (floor, ceiling), counts = lax.stop_gradient(support_of(law)), bounds.weights > 0
    has_lower = counts & (bounds.lower > floor)
    lower = jnp.where(has_lower, bounds.lower, middle)
    above = jnp.where(has_lower, law.logsf(lower), 0.0)
    if bounds.upper is None:
        return above
    has_upper = counts & (bounds.upper < ceiling)
    upper = jnp.where(has_upper, bounds.upper, middle)
    below = jnp.where(has_upper, law.logcdf(upper), 0.0)
    # An interval's mass is taken from the tail that it lies in.
    high, closed = lower > middle, has_lower & has_upper
    outer, inner = jnp.where(high, above, below), jnp.where(high, law.logsf(upper), law.logcdf(lower))
    return jnp.where(
        closed, outer + jnp.log(-jnp.expm1(jnp.where(closed, inner - outer, -1.0))), above + below
    )


def log_likelihood_of_any_law(law: Law, observations: Observations) -> Scalar:
    middle = lax.stop_gradient(law).median()
    values = jnp.where(observations.active, observations.values, middle)
    exact, bounds = weighted_sum(observations.weights, law.logpdf(values)), observations.censored
    return exact if bounds is None else exact + jnp.sum(bounds.weights * _log_masses(law, bounds, middle))


def _grown(observations: Observations, growth: tuple[Values, Values]) -> Observations:
    """With the exact values and the bounds changed by these fractions."""

    def times(values: Values, fraction: Values) -> Values:
        return values + jnp.where(jnp.isfinite(values), values, 0) * fraction

    bounds = observations.censored
    if bounds is not None:
        upper = None if bounds.upper is None else times(bounds.upper, growth[1])
        bounds = Bounds(times(bounds.lower, growth[1]), upper, bounds.weights)
    return replace(observations, values=times(observations.values, growth[0]), censored=bounds)


def rounding_at_maximum(
    loglik: Callable[[Point, Observations], Scalar], x: Vector, observations: Observations
) -> Scalar:
    """How far the rounding of the data, and of each term of the score, can move a maximum x."""

    def score(growth: tuple[Values, Values]) -> Vector:
        return gradient_of(lambda point: loglik(point, _grown(observations, growth)), x)

    ones, bounds = jnp.ones_like(observations.values), observations.censored
    censored = jnp.zeros_like(ones[:1]) if bounds is None else bounds.weights
    count = weighted_sum(observations.weights, ones) + censored.sum()
    response = inverse(second_order(lambda point: loglik(point, observations), x)[2])
    by_value = jnp.concatenate(jax.jacrev(score)((0 * ones, jnp.zeros_like(censored))), axis=1)
    by_data = jnp.abs(jax.vmap(apply, (None, 1))(response, by_value)).sum(0)
    return 4 * epsilon(x) * jnp.max(by_data + 4 * count * jnp.abs(response).sum(1))
