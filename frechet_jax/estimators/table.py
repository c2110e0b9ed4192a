"""The methods that go by name."""

from frechet_jax.core.inputs import unknown_choice
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.bayes import Bayes
from frechet_jax.estimators.distance import (
    AndersonDarling,
    CramerVonMises,
    LeastSquares,
    LeftAndersonDarling,
    RightAndersonDarling,
    WeightedLeastSquares,
)
from frechet_jax.estimators.formulas import CorrectedLikelihood, LMoments, MedianMode, Moments, Regression
from frechet_jax.estimators.mle import MaximumLikelihood
from frechet_jax.estimators.percentile import Percentile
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
        RightAndersonDarling(),
        LeftAndersonDarling(),
    )
}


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
