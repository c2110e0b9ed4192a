"""Calculations that match what some papers printed. They are wrong, and are not public methods."""

from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.engine.batching import map_rows
from frechet_jax.estimators.formulas import LMoments
from frechet_jax.estimators.mle import MaximumLikelihood
from frechet_jax.study.define.methods import Method


class _UnsortedLMoments(LMoments):
    name = "unsorted lmoments"
    ordered = False


def _observed(_: None, sample: Sample) -> Array:
    observed = sample.values < sample.detail  # type: ignore[operator]
    return observed if sample.where is None else observed & sample.where


def _observed_only(sample: Sample) -> Sample:
    return Sample(
        sample.values, where=map_rows(_observed, None, sample, sample.values.shape[:1], sample.size)
    )


UNSORTED_L_MOMENT = Method("unsorted L-moment", _UnsortedLMoments())
CENSORED_UNITS_DROPPED = Method("censored units dropped", MaximumLikelihood(), view=_observed_only)
