"""The methods that go by name."""

import difflib
from collections.abc import Iterable

from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.bayes import Bayes
from frechet_jax.estimators.corrected import CorrectedLikelihood
from frechet_jax.estimators.distance import (
    AndersonDarling,
    CramerVonMises,
    LeastSquares,
    WeightedLeastSquares,
)
from frechet_jax.estimators.lmoments import LMoments
from frechet_jax.estimators.median_mode import MedianMode
from frechet_jax.estimators.mle import MaximumLikelihood
from frechet_jax.estimators.moments import Moments
from frechet_jax.estimators.percentile import Percentile
from frechet_jax.estimators.regression import Regression
from frechet_jax.estimators.spacings import MaximumSpacing

METHODS: dict[str, Estimator] = {
    method.name: method
    for method in (
        MaximumLikelihood(),
        Moments(),
        MedianMode(),
        LMoments(),
        Regression(),
        Percentile(),
        LeastSquares(),
        WeightedLeastSquares(),
        MaximumSpacing(),
        CramerVonMises(),
        AndersonDarling(),
        Bayes(),
        CorrectedLikelihood(),
    )
}


def unknown_choice(what: str, given: object, choices: Iterable[str]) -> ValueError:
    """The error for a name that is not on a list, with the nearest that is."""
    near = difflib.get_close_matches(str(given).lower(), list(choices), n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return ValueError(f"unknown {what} {given!r}.{hint} Choose from: {', '.join(choices)}")


def find_method(method: object) -> Estimator:
    if isinstance(method, Estimator):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    raise unknown_choice(
        "method", method, [*METHODS, "Bayes(...)", "MinimumLoss(loss)", "CustomEstimator(f)"]
    )


def methods_that(ability: str) -> str:
    return ", ".join(name for name, method in METHODS.items() if getattr(method, ability))
