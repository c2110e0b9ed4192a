"""Parametric bootstrap intervals."""

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.inference.exact import central_quantiles
from frechet_jax.inference.resampling import Redraw, refits, resample, unit_by_unit, with_scheme
from frechet_jax.inference.targets import Parameter, Target
from frechet_jax.models.fitted import Estimate, Fitted
from frechet_jax.models.model import L
from frechet_jax.numerics.shapes import (
    Ends,
    Scalar,
    Stream,
)
from frechet_jax.numerics.streams import substream

REPEATABLE_SCHEMES = ("complete", "type1", "type2", "progressive", "right", "left")


def repeatable(fitted: Fitted) -> Fitted:
    if fitted.sample.by_unit and fitted.sample.scheme == "progressive":
        raise ValueError(
            "the bootstrap cannot repeat the removals among units with covariates or entry ages: "
            "use kind='profile', or give each unit its own value with Censored.right"
        )
    recast = with_scheme(
        fitted, ("complete", "right", "left") if fitted.sample.scheme == "bounds" else REPEATABLE_SCHEMES
    )
    if recast is None:
        raise ValueError(
            "the bootstrap repeats the censoring scheme, which mixed or interval bounds do not reveal: "
            "use kind='profile', or describe the data with Censored.right, left, type1, type2 or progressive"
        )
    return unit_by_unit(recast, "the bootstrap")


def bootstrap_laws(fitted: Fitted[L], stream: Stream, draws: int, design: Redraw | None = None) -> L:
    """A batch of laws whose spread shows the uncertainty of one fit.

    Each refit's error is undone as if it were a pivot, which corrects for bias and is exact where it is
    one. In a model without pivots, the refits stand as they are.
    """

    def law(refit: Estimate[L], _: Sample) -> L:
        pivots = fitted.model.pivots
        return pivots.undone(fitted.law, pivots.errors(fitted.law, refit.law)) if pivots else refit.law

    return refits(fitted, stream, draws, law, design or resample)


def bootstrap_intervals(
    draws: int,
    fitted: Fitted,
    targets: tuple[Target, ...],
    number: Array,
    level: Scalar,
    stream: Stream,
    design: Redraw | None,
) -> list[Ends]:
    laws, found = bootstrap_laws(fitted, substream(stream, number), draws, design), []
    for target in targets:
        ends = central_quantiles(jax.vmap(target)(laws), level)
        if isinstance(target, Parameter):  # the data may bound it, as they do a location
            ends = jnp.minimum(ends, target.unlink(jnp.full_like(level, jnp.inf), fitted))
        found.append((ends[0], ends[1]))
    return found
