"""Maximum likelihood."""

import jax.numpy as jnp

from frechet_jax.core.arrays import Scalar
from frechet_jax.data.observations import Observations, weighted_sum
from frechet_jax.distributions.law import Law, inner_point, log_mass
from frechet_jax.distributions.trend import unit_laws
from frechet_jax.estimators.base import Criterion


def log_masses_of(law: Law, data: Observations) -> Scalar:
    """The terms of the log-likelihood for censored values and for late entry."""
    total = jnp.zeros((), data.values.dtype)
    if (bounds := data.censored) is not None:
        total += jnp.sum(bounds.weights * log_mass(law, bounds.lower, bounds.upper, bounds.weights > 0))
    if data.entry is not None:
        total -= weighted_sum(data.units, log_mass(law, data.entry, None))
    return total


def log_likelihood_of(law: Law, data: Observations) -> Scalar:
    """Densities for the exact values and masses for the censored, each given that it outlived its entry."""
    if data.covariates is not None:
        law = unit_laws(law, list(data.covariates), data.units)
    values = jnp.where(data.active, data.values, inner_point(law))
    return weighted_sum(data.weights, jnp.where(data.active, law.logpdf(values), 0)) + log_masses_of(
        law, data
    )


class MaximumLikelihood(Criterion):
    name = "mle"
    ordered = False
    takes_censoring = takes_any_censoring = equivariant = maximises_likelihood = needs_support = True

    def criterion(self, law: Law, data: Observations) -> Scalar:
        return -log_likelihood_of(law, data)

    def uses_density(self, data: Observations) -> bool:
        return True
