"""A target's value at each fitted law."""

from collections.abc import Callable

from jax import Array

from frechet_jax.engine.precision import in_own_precision
from frechet_jax.fitting.batch import map_fitted
from frechet_jax.fitting.result import Fit, fitted_of
from frechet_jax.inference.targets import Target, as_target
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.inputs import Numbers
from frechet_jax.numerics.shapes import Scalar


def _value(_: None, fitted: Fitted, target: Target) -> Scalar:
    return target(fitted.law)


@in_own_precision
def estimate(fit: Fit, of: str | Callable[..., Array], *, at: Numbers | None = None) -> Array:
    """The value that `interval` gives limits for, for each sample of a fit.

    Args:
        fit: the result of `fit`. A failed sample's value is NaN.
        of: a parameter's name, "rate", a `Reliability`, `Quantile`, `ReturnLevel` or `Coefficient`, or a
            scalar function of the law. A target's argument broadcasts with the batch.
        at: the covariates, as for `Fit.at`, if the fit has any.

    >>> import frechet_jax as fj
    >>> fit = fj.fit([3.0, 3.0], shape=1.0)
    >>> print(f"{fj.estimate(fit, fj.Quantile(0.5)):.3f}")  # 3 / log 2
    4.328
    """
    fitted = fitted_of(fit)
    return map_fitted(_value, None, fitted, as_target(of, fitted.model, fitted.dtype, at, fitted.batch))
