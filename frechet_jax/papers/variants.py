"""Calculations that match what some papers printed. They are wrong, and are not public methods."""

import numpy as np

from frechet_jax.data.sample import Sample
from frechet_jax.estimators.formulas import LMoments
from frechet_jax.estimators.mle import MaximumLikelihood
from frechet_jax.study.define.methods import Method


class _UnsortedLMoments(LMoments):
    name = "unsorted lmoments"
    ordered = False


def _observed_only(sample: Sample) -> Sample:
    observed = np.asarray(sample.values) < np.asarray(sample.detail)
    return Sample(sample.values, where=observed if sample.where is None else observed & sample.where)  # type: ignore[arg-type]


UNSORTED_L_MOMENT = Method("unsorted L-moment", _UnsortedLMoments())
CENSORED_UNITS_DROPPED = Method("censored units dropped", MaximumLikelihood(), view=_observed_only)
