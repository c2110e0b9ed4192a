"""Equal-tailed credible intervals of a Bayes fit."""

import jax
import jax.numpy as jnp

from frechet_jax.inference.targets import Target
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.shapes import (
    Ends,
    Scalar,
)


def credible_intervals(_: object, fitted: Fitted, targets: tuple[Target, ...], level: Scalar) -> list[Ends]:
    """NaN for a target that is not monotone along the posterior, whose quantiles that does not give."""
    counts = fitted.sample.counts()
    count = jnp.asarray(fitted.sample.size, level.dtype) if counts is None else counts.sum()
    laws = fitted.recipe.estimator.posterior_laws(fitted.law, count, level)

    def ends(target: Target) -> Ends:
        values = jax.vmap(target)(laws)
        monotone = jnp.all(values[1:] >= values[:-1]) | jnp.all(values[1:] <= values[:-1])
        return jnp.where(monotone, values.min(), jnp.nan), jnp.where(monotone, values.max(), jnp.nan)

    return [ends(target) for target in targets]
