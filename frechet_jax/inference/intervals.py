"""`interval`: check the call, and hand it to its kind."""

import warnings
from collections.abc import Callable

import numpy as np
from jax import Array

from frechet_jax.core.arrays import EitherArray, Ends, cast, in_own_precision, is_traced
from frechet_jax.core.inputs import Numbers, as_array, unknown_choice
from frechet_jax.estimators.table import methods_that
from frechet_jax.fitting.batch import map_fitted
from frechet_jax.fitting.remarks import FitWarning, how_many, is_readable, warn_if_irregular
from frechet_jax.fitting.result import Fit, fitted_of
from frechet_jax.inference.estimates import CREDIBLE, credible_ends
from frechet_jax.inference.exact import exact_interval, why_not_pivotal
from frechet_jax.inference.information import FROM_INFORMATION, information_intervals
from frechet_jax.inference.profile import profile_ends
from frechet_jax.inference.resampling import (
    Redraw,
    bootstrap,
    check_draws,
    repeatable,
    row_numbers,
    unit_by_unit,
    with_scheme,
)
from frechet_jax.inference.targets import Target, as_target, parameter_of
from frechet_jax.models.fitted import Fitted, Recipe
from frechet_jax.numerics.streams import stream_of

KINDS = ("wald", "transformed", "profile", "exact", "bootstrap", *CREDIBLE)
DEFAULT_DRAWS = {"exact": 20_000, "bootstrap": 999}


def why_not(kind: str, recipe: Recipe, scheme: str) -> str | None:
    """Why a kind of interval does not apply to such a fit, or None if it does."""
    method = recipe.estimator
    if kind == "exact":
        return why_not_pivotal(recipe, scheme)
    if kind in CREDIBLE:
        return None if method.has_posterior else "it needs a Bayes fit"
    if kind == "bootstrap" and recipe.model.has_rate:
        return "its refits would leave out the error in the rate"
    if kind == "bootstrap" or method.maximises_likelihood:
        return None
    return f"it belongs to method {methods_that('maximises_likelihood')!r}, not {method.name!r}"


def check_kind(kind: object, recipe: Recipe, scheme: str) -> None:
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown_choice("kind of interval", kind, KINDS)
    if reason := why_not(kind, recipe, scheme):
        usable = [other for other in KINDS if not why_not(other, recipe, scheme)]
        usable = [other for other in usable if other != "bootstrap" or scheme != "bounds"]
        raise ValueError(f"kind {kind!r} does not apply: {reason}. Use {' or '.join(map(repr, usable))}")


def default_kind(recipe: Recipe, scheme: str, units: int) -> str:
    """The most accurate kind that applies, short of simulating where a large sample has no need of it."""
    preferred = [
        "credible",
        *["exact"] * (units <= 128),
        *["profile"] * (units <= 8192),
        "transformed",
        "exact",
    ]
    return next((k for k in preferred if not why_not(k, recipe, scheme)), "bootstrap")


def check_level(level: Numbers, dtype: np.dtype) -> EitherArray:
    array = as_array(level, "level")
    if array.ndim or (not is_traced(array) and not 0 < float(array) < 1):
        raise ValueError(f"level must be one number between 0 and 1, such as 0.95, not {level!s}")
    return cast(array, dtype)


@in_own_precision
def interval(
    fit: Fit,
    of: str | Callable[..., Array] | None = None,
    *,
    level: Numbers = 0.95,
    kind: str = "transformed",
    key: Array | None = None,
    draws: int | None = None,
    at: Numbers | None = None,
) -> Ends:
    """Lower and upper confidence limits for each sample of a fit.

    Args:
        fit: the result of `fit`. A failed sample's limits are NaN.
        of: a parameter's name, by default "shape" or a GEV's "xi"; "rate"; a `Reliability`, `Quantile`,
            `ReturnLevel`, `ReturnPeriod`, `ProbabilityRatio` or `Coefficient`;
            or a scalar function of the law. A target's argument broadcasts with the batch.
        level: the confidence, between 0 and 1. Below, z is the normal quantile at (1 + level) / 2.
        kind: for maximum likelihood, "wald" is the estimate ± z standard errors; "transformed" is the same
            on a scale without bounds; and "profile" is the target's range where the log-likelihood is
            within z² / 2 of its maximum. "exact" simulates pivots, for complete, Type-II and progressive
            samples with a known location and no truncation. "bootstrap" refits samples from the fitted
            law, by any method. For a `Bayes` fit, "credible" has equal tails and "hpd" is the shortest.
        key: a JAX random key, for "exact" and "bootstrap".
        draws: simulated samples: by default 20,000 for "exact" and 999 for "bootstrap".
        at: the covariates, as for `Fit.at`, if the fit has any. Without it, a parameter is taken at zero.

    >>> import frechet_jax as fj
    >>> fit = fj.fit([3.0] * 4, shape=1.0)  # the log scale has a standard error of 1/2
    >>> print("{:.3f} to {:.3f}".format(*fj.interval(fit, "scale")))
    1.126 to 7.993
    """
    fitted = fitted_of(fit)
    if kind == "exact":
        fitted = with_scheme(fitted, ("complete",)) or fitted
    check_kind(kind, fitted.recipe, fitted.sample.scheme)
    of = fitted.model.tail if of is None else of
    target = as_target(of, fitted.model, fitted.dtype, at, fitted.batch)
    if not fit.free or parameter_of(target) not in (None, *fitted.model.estimated):
        raise ValueError(f"{of!r} is fixed in this fit, and has no interval; estimated are: {fit.free}")
    stream = stream_of(key) if kind in DEFAULT_DRAWS else None
    [ends] = interval_ends(fitted, (target,), kind, check_level(level, fitted.dtype), stream, draws)
    warn_of_gaps(fit.status, ends, kind)
    if kind in FROM_INFORMATION:
        warn_if_irregular(fitted, 3)
    return ends


def interval_ends(
    fitted: Fitted,
    targets: tuple[Target, ...],
    kind: str,
    level: EitherArray,
    stream: EitherArray | None,
    draws: int | None,
    numbers: EitherArray | None = None,
    design: Redraw | None = None,
) -> list[Ends]:
    """For several targets at once, of a kind that applies.

    `numbers` picks each sample's random stream. `design`, a pytree, repeats a test that samples don't show.
    """
    if kind == "exact":
        draws = check_draws(draws, DEFAULT_DRAWS[kind], level)
        fitted = unit_by_unit(fitted, "an exact interval")
        return [exact_interval(fitted, target, level, stream, draws) for target in targets]
    if kind == "bootstrap":
        draws = check_draws(draws, DEFAULT_DRAWS[kind], level)
        fitted, numbers = repeatable(fitted), row_numbers(fitted.batch) if numbers is None else numbers
        return bootstrap(draws).map(fitted, numbers, stream, design, targets, level)
    if kind == "profile":
        return profile_ends(fitted, targets, level).ends
    if kind in CREDIBLE:
        return credible_ends(fitted, targets, kind, level)
    return map_fitted(information_intervals, kind, fitted, targets, shared=(level,))


_REMEDIES = {
    "bootstrap": "More than a tenth of their refits failed: try a profile interval.",
    "profile": "The search for a limit did not converge: try a bootstrap or a transformed interval.",
    **dict.fromkeys(CREDIBLE, "The target is not monotone, or the quadrature cannot resolve so far a tail."),
}


def warn_of_gaps(status: EitherArray, ends: Ends, kind: str) -> None:
    """The fit has already warned of the samples that it failed."""
    if not is_readable((status, ends)):
        return
    missing = (np.asarray(status) == 0) & (np.isnan(ends[0]) | np.isnan(ends[1]))
    if missing.any():
        remedy = _REMEDIES.get(kind, "The target or its standard error is not finite there.")
        remedy += " Float64 may help too." * (kind == "profile" and ends[0].dtype == np.float32)
        message = f"{how_many(missing, f'{kind} intervals have a NaN limit')}. {remedy}"
        warnings.warn(message, FitWarning, stacklevel=4)
