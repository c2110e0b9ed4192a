"""Methods that are no criterion. A model has one only if it supplies the formula."""

from frechet_jax.estimators.base import Estimator


class Moments(Estimator):
    """Match the sample's moments."""

    name = "moments"
    ordered, takes_truncation, least_shape = False, True, 2.0


class LMoments(Estimator):
    """Match the sample's unbiased L-moments."""

    name = "lmoments"
    least_shape = 1.0


class MedianMode(Estimator):
    """Match the median and the half-sample mode."""

    name = "median_mode"
    takes_truncation = True


class Regression(Estimator):
    """Least squares on the probability plot, with the positions i / (n + 1)."""

    name = "regression"
    equivariant = True


class CorrectedLikelihood(Estimator):
    """Maximum likelihood, less its first-order bias (Cox and Snell, 1968)."""

    name = "mle_corrected"
    ordered = False
