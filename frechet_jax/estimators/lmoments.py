"""L-moments."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from frechet_jax.estimators.base import ClosedForm
from frechet_jax.estimators.order import from_relative, ranked
from frechet_jax.estimators.problem import Problem


class LMoments(ClosedForm):
    """shape = 1 / log2(2 b1 / mean), which always exceeds 1."""

    name = "lmoments"
    takes_known_scale = False
    least_shape = 1.0

    def formula(self, problem: Problem) -> Array:
        sample = ranked(problem)
        mean, n = sample.mean(sample.y), sample.count
        pairs = jnp.where(n > 1, n - 1, jnp.nan)
        if not problem.free_shape:
            xi = 1 / problem.known.shape
            b1 = sample.mean((sample.rank - 1) * sample.y) / pairs
            log_scale = jnp.log(b1) + (1 - xi) * math.log(2) - gammaln(1 - xi)
            return from_relative(problem, xi, jnp.where(xi < 1, log_scale, jnp.nan))
        # 1 / shape and its distance from 1 each come from a sum that does not cancel.
        l_cv = sample.mean((2 * sample.rank - n - 1) * (sample.y - mean)) / (pairs * mean)
        shortfall = sample.mean((n - sample.rank) * sample.y) / (pairs * mean)
        log_scale = jnp.log(mean) - gammaln(-jnp.log1p(-shortfall) / math.log(2))
        return from_relative(
            problem, jnp.log1p(l_cv) / math.log(2), jnp.where(shortfall > 0, log_scale, jnp.nan)
        )
