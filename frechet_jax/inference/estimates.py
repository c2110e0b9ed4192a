"""A target's estimate: its value at each fitted law, or its Bayes rule."""

import warnings
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.engine.precision import in_own_precision
from frechet_jax.estimators.bayes import no_moments_message
from frechet_jax.estimators.losses import Loss, as_loss
from frechet_jax.fitting.batch import map_fitted
from frechet_jax.fitting.remarks import FitWarning, how_many, is_readable
from frechet_jax.fitting.result import Fit, fitted_of
from frechet_jax.inference.credible import has_no_estimate, loss_of, summarise
from frechet_jax.inference.targets import Target, as_target, parameter_of
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.inputs import Numbers
from frechet_jax.numerics.shapes import EitherArray, Scalar


def _value(_: None, fitted: Fitted, target: Target) -> Scalar:
    return target(fitted.law)


def _warn_of_gaps(status: EitherArray, values: EitherArray, loss: Loss) -> None:
    if not is_readable((status, values)):
        return
    values, ok = np.asarray(values), np.asarray(status) == 0
    for missing, cause in (
        (ok & np.isinf(values), 'The expectation is infinite there. The median, loss="absolute", is finite.'),
        (ok & np.isnan(values), "The quadrature could not verify them. Try another loss, or float64."),
    ):
        if missing.any():
            count = how_many(missing, f"estimates under {loss.label} loss are NaN")
            warnings.warn(f"{count}. {cause}", FitWarning, stacklevel=6)


def checked_estimates(fitted: Fitted, targets: tuple[Target, ...], loss: Loss) -> list[Array]:
    """Bayes estimates. Where one is infinite or unverified it is NaN, with a warning."""
    found = summarise(fitted, targets, [(i, loss) for i in range(len(targets))], np.zeros(0, fitted.dtype))
    for values in found:
        _warn_of_gaps(fitted.status, values, loss)
    return [jnp.where(jnp.isinf(values), jnp.nan, values) for values in found]


def _estimate(fitted: Fitted, target: Target, loss: Loss | None = None) -> Array:
    method, model, name = fitted.recipe.estimator, fitted.model, parameter_of(target)
    if loss and not method.has_posterior:
        raise ValueError(f"a loss needs a Bayes fit, not one by {method.name!r}")
    own = loss_of(model, method.rule) if method.has_posterior else None
    loss = loss or own
    if loss is None or (name in model.parameters and (loss == own or name not in model.free)):
        return map_fitted(_value, None, fitted, target)
    if has_no_estimate(model, target, loss):
        raise ValueError(no_moments_message("the scale" if name else "a quantile", loss))
    return checked_estimates(fitted, (target,), loss)[0]


@in_own_precision
def estimate(
    fit: Fit, of: str | Callable[..., Array], *, loss: Loss | str | None = None, at: Numbers | None = None
) -> Array:
    """The value that `interval` gives limits for, for each sample of a fit.

    Args:
        fit: the result of `fit`. A failed sample's value is NaN.
        of: a parameter's name, "rate", a `Reliability`, `Quantile`, `ReturnLevel` or `Coefficient`, or a
            scalar function of the law. A target's argument broadcasts with the batch.
        loss: for a `Bayes` fit, "squared", "absolute", a `Linex` or a `GeneralEntropy`. By default it is the
            fit's own; without one, the median if the shape is unknown, and else the fitted law's value.
            An expectation that is always infinite raises ValueError. One that is so for some samples is NaN.
        at: the covariates, as for `Fit.at`, if the fit has any.

    >>> import frechet_jax as fj
    >>> fit = fj.fit([3.0, 3.0], shape=1.0)
    >>> print(f"{fj.estimate(fit, fj.Quantile(0.5)):.3f}")  # 3 / log 2
    4.328
    """
    fitted = fitted_of(fit)
    target = as_target(of, fitted.model, fitted.dtype, at, fitted.batch)
    return _estimate(fitted, target, None if loss is None else as_loss(loss))
