"""Maximum product of spacings."""

import jax.numpy as jnp
from jax import lax

from frechet_jax.core.arrays import Flag, Scalar, Values
from frechet_jax.core.records import replace
from frechet_jax.data.observations import Bounds, Observations
from frechet_jax.distributions.law import Law
from frechet_jax.estimators.base import Criterion
from frechet_jax.estimators.mle import log_likelihood_of


def as_intervals(
    data: Observations, values: Values, survivors: Bounds | None, ends: tuple = (-jnp.inf, jnp.inf)
) -> tuple[Values, Values, Bounds]:
    """The product of spacings is the likelihood of one value in each gap, and of the repeats exactly.

    The values, the survivors and the support's ends may be on any scale that keeps the order.
    """
    x, (floor, ceiling) = data.values, (jnp.full(1, end, values.dtype) for end in ends)
    weights = jnp.ones_like(x) if data.weights is None else data.weights
    if data.censored is not None and len(data.censored.weights) == len(x):  # these do not come sorted
        order = jnp.argsort(lax.stop_gradient(jnp.where(weights > 0, x, jnp.inf)))
        x, values, weights = x[order], values[order], weights[order]
    previous = jnp.concatenate([floor, values[:-1]])
    spaced = (weights > 0) & jnp.concatenate([jnp.ones(1, bool), x[1:] > x[:-1]]) & (values > previous)
    last, counts = values[jnp.maximum(jnp.sum(weights > 0) - 1, 0)][None], spaced.astype(x.dtype)
    lower, units = jnp.where(last < ceiling, last, floor), jnp.ones_like(last)
    if survivors is not None:
        lower, units = jnp.append(lower, survivors.lower), jnp.append(units, survivors.weights)
    gaps = Bounds(
        jnp.append(jnp.where(spaced, previous, floor), lower),
        jnp.append(jnp.where(spaced, values, ceiling), jnp.broadcast_to(ceiling, lower.shape)),
        jnp.append(counts, units),
    )
    return values, weights - counts, gaps


class MaximumSpacing(Criterion):
    """A tie, or a value on the end of a window, takes the density for its spacing.

    With right censoring it is the product of the failures' spacings, times 1 - F for each censored unit.
    """

    name = "mps"
    takes_censoring = equivariant = needs_support = True

    def criterion(self, law: Law, data: Observations) -> Scalar:
        ends = getattr(law, "lower", -jnp.inf), getattr(law, "upper", jnp.inf)
        values, repeats, gaps = as_intervals(data, data.values, data.censored, ends)
        return -log_likelihood_of(law, replace(data, values=values, weights=repeats, censored=gaps))

    def uses_density(self, data: Observations) -> Flag:
        return jnp.any(as_intervals(data, data.values, None)[1] > 0)
