"""Parametric bootstrap intervals."""

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import Law
from frechet_jax.fitting.result import Fit
from frechet_jax.fitting.row import Estimate
from frechet_jax.inference.exact import central_quantiles, plausible_law
from frechet_jax.inference.resampling import refits, unit_by_unit, with_scheme
from frechet_jax.inference.targets import Parameter, Target
from frechet_jax.inference.wald import Ends
from frechet_jax.numerics.streams import substream

REPEATABLE_SCHEMES = ("complete", "type1", "type2", "progressive", "right", "left")


def repeatable(fit: Fit) -> Fit:
    recast = with_scheme(
        fit, ("complete", "right", "left") if fit._sample.scheme == "bounds" else REPEATABLE_SCHEMES
    )
    if recast is None:
        raise ValueError(
            "the bootstrap repeats the censoring scheme, which mixed or interval bounds do not reveal: "
            "use kind='profile', or describe the data with Censored.right, left, type1, type2 or progressive"
        )
    return unit_by_unit(recast, "the bootstrap")


def bootstrap_laws(row: Fit, stream: Array, draws: int) -> Law:
    """A batch of laws whose spread shows the uncertainty of one fit.

    Each refit's error is undone as if it were a pivot, which corrects for bias and is exact where it is
    one. With truncation or a free location the errors are far from pivots, and the refits stand as they are.
    """

    def law(refit: Estimate, _: Sample) -> Law:
        if row._window is not None or "loc" in row.free:
            return refit.dist
        return plausible_law(row.dist, refit.shape / row.shape, row.shape * jnp.log(refit.scale / row.scale))

    return refits(row, stream, draws, law)


def bootstrap_intervals(
    draws: int, row: Fit, targets: tuple[Target, ...], number: Array, level: Array, stream: Array
) -> list[Ends]:
    laws, found = bootstrap_laws(row, substream(stream, number), draws), []
    for target in targets:
        ends = central_quantiles(jax.vmap(target)(laws), level)
        if isinstance(target, Parameter) and target.name == "loc":
            ends = jnp.minimum(ends, target.unlink(jnp.full_like(level, jnp.inf), row))
        found.append((ends[0], ends[1]))
    return found
