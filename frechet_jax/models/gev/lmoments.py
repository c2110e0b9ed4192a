"""The GEV law whose first three L-moments are the sample's."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from frechet_jax.core.arrays import Scalar, epsilon
from frechet_jax.core.status import Status, first_failure
from frechet_jax.data.observations import Observations, weighted_sum
from frechet_jax.distributions.gev import log_gamma_slope, standard_mean
from frechet_jax.numerics.roots import Root, increasing_root
from frechet_jax.numerics.stable import exp_rel, log_exprel

_LOG2, _LOG3 = math.log(2), math.log(3)


class SampleLMoments(NamedTuple):
    """Unbiased. The skewness is NaN for fewer than three values."""

    mean: Scalar
    spread: Scalar
    skewness: Scalar

    def excess_skewness(self, xi: Scalar) -> Scalar:
        """The law's over the sample's, as the log of (3 + skewness) / 2 = (3 ** xi - 1) / (2 ** xi - 1)."""
        of_law = math.log(_LOG3 / _LOG2) + log_exprel(xi * _LOG3) - log_exprel(xi * _LOG2)
        return of_law - jnp.log1p((1 + self.skewness) / 2)

    def xi(self) -> Root:
        inside = jnp.abs(self.skewness) < 1 - 64 * epsilon(self.mean)
        c = 2 / (3 + self.skewness) - _LOG2 / _LOG3
        start = jnp.where(inside, 2 + c * (7.859 + 2.9554 * c), jnp.nan)  # Hosking's approximation
        root = increasing_root(lambda k: -self.excess_skewness(2 - k), start)
        return Root(
            2 - root.x, first_failure((~inside, Status.NO_SOLUTION), otherwise=root.status), root.iterations
        )

    def mu_and_sigma(self, xi: Scalar) -> dict[str, Scalar]:
        """NaN unless xi < 1."""
        xi = jnp.where(xi < 1, xi, jnp.nan)
        sigma = self.spread * jnp.exp(-xi * log_gamma_slope(xi)) / (_LOG2 * exp_rel(xi * _LOG2))
        return {"mu": self.mean - sigma * standard_mean(xi), "sigma": sigma}


def sample_lmoments(observations: Observations) -> SampleLMoments:
    """Of a sorted, complete sample. A repeated value takes the mean over its ranks."""
    x, weights = observations.values, observations.weights
    first = lax.stop_gradient(x[0])
    x = jnp.where(observations.active, x, first) - first
    n = weighted_sum(weights, jnp.ones_like(x))
    rank = lax.iota(x.dtype, len(x)) + 0.5 if weights is None else jnp.cumsum(weights) - weights / 2
    place, repeats = 2 * rank / n - 1, 1 if weights is None else weights * weights
    mean = weighted_sum(weights, x) / n
    second = weighted_sum(weights, place * (x - mean)) / jnp.where(n > 1, n - 1, jnp.nan)
    third = weighted_sum(weights, (1.5 * place * place + repeats / (2 * n * n)) * (x - mean))
    return SampleLMoments(
        first + mean, second, third / second * n / ((n - 1) * jnp.where(n > 2, n - 2, jnp.nan))
    )
