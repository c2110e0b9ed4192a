"""`interval`: check the request, and hand it to its kind."""

import warnings
from typing import Any

import numpy as np
from jax import Array

from frechet_jax.engine.precision import in_own_precision
from frechet_jax.estimators.table import unknown_choice
from frechet_jax.fitting.remarks import first_index, is_readable
from frechet_jax.fitting.result import Fit, FitWarning, checked, map_fit
from frechet_jax.fitting.row import Setup
from frechet_jax.inference.bootstrap import bootstrap_intervals, repeatable
from frechet_jax.inference.credible import credible_intervals
from frechet_jax.inference.designs import why_not_pivotal
from frechet_jax.inference.exact import exact_interval
from frechet_jax.inference.profile import profile_intervals
from frechet_jax.inference.resampling import check_draws, row_numbers, unit_by_unit, with_scheme
from frechet_jax.inference.targets import Parameter, Target, as_target
from frechet_jax.inference.wald import Ends, information_intervals
from frechet_jax.numerics.arrays import cast, is_traced
from frechet_jax.numerics.inputs import as_array
from frechet_jax.numerics.streams import stream_of

KINDS = ("wald", "transformed", "profile", "exact", "bootstrap", "credible")
DEFAULT_DRAWS = {"exact": 20_000, "bootstrap": 999}


def why_not(kind: str, setup: Setup, scheme: str, truncated: bool) -> str | None:
    """Why a kind of interval does not apply to such a fit, or None if it does."""
    name = setup.estimator.name
    if kind == "exact":
        return why_not_pivotal(setup, scheme, truncated)
    if kind == "credible":
        return None if name == "bayes" else "it needs a Bayes fit"
    if kind == "bootstrap":
        return None
    return None if name == "mle" else f"it belongs to method 'mle', not {name!r}"


def check_kind(kind: Any, setup: Setup, scheme: str, truncated: bool) -> None:
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown_choice("kind of interval", kind, KINDS)
    if reason := why_not(kind, setup, scheme, truncated):
        usable = [other for other in KINDS if not why_not(other, setup, scheme, truncated)]
        usable = [other for other in usable if other != "bootstrap" or scheme != "bounds"]
        raise ValueError(f"kind {kind!r} does not apply: {reason}. Use {' or '.join(map(repr, usable))}")


def default_kind(fit: Fit, units: int) -> str:
    """The most accurate kind that applies, short of simulating where a large sample has no need of it."""
    preferred = [
        "credible",
        *["exact"] * (units <= 128),
        *["profile"] * (units <= 8192),
        "transformed",
        "exact",
    ]
    usable = (k for k in preferred if not why_not(k, fit._setup, fit._sample.scheme, fit._window is not None))
    return next(usable, "bootstrap")


def check_level(level: Any, dtype: Any) -> Any:
    array = as_array(level, "level")
    if array.ndim or (not is_traced(array) and not 0 < float(array) < 1):
        raise ValueError(f"level must be one number between 0 and 1, such as 0.95, not {level}")
    return cast(array, dtype)


@in_own_precision
def interval(
    fit: Fit,
    of: Any = "shape",
    *,
    level: Any = 0.95,
    kind: str = "transformed",
    key: Any = None,
    draws: Any = None,
) -> tuple[Array, Array]:
    """Lower and upper confidence limits for each sample of a fit.

    Args:
        of: "shape", "scale", "loc", "rate", a `Reliability`, `Quantile` or `ReturnLevel`, or a
            scalar function of the law. A target's argument broadcasts with the batch.
        kind: "wald", "transformed", "profile", "exact", "bootstrap" or "credible".
        key: a JAX random key, for "exact" and "bootstrap".
        draws: simulated samples: by default 20,000 for "exact" and 999 for "bootstrap".
    """
    if kind == "exact":
        fit = with_scheme(checked(fit), ("complete",)) or fit
    check_kind(kind, checked(fit)._setup, fit._sample.scheme, fit._window is not None)
    target = as_target(of, fit.shape.dtype, fit._window is not None)
    if not fit.free or (isinstance(target, Parameter) and target.name not in (*fit.free, "rate")):
        raise ValueError(f"{of!r} is fixed in this fit, and has no interval; estimated are: {fit.free}")
    stream = stream_of(key) if kind in DEFAULT_DRAWS else None
    [ends] = interval_ends(fit, (target,), kind, check_level(level, fit.shape.dtype), stream, draws)
    warn_of_gaps(fit.status, ends, kind)
    return ends


def interval_ends(
    fit: Fit, targets: tuple[Target, ...], kind: str, level: Any, stream: Any, draws: Any, numbers: Any = None
) -> list[Ends]:
    """A checked request, for several targets at once. `numbers` chooses each sample's bootstrap stream."""
    size = fit._sample.size
    if kind in DEFAULT_DRAWS:
        draws = check_draws(draws, DEFAULT_DRAWS[kind], level)
    if kind == "exact":
        fit = unit_by_unit(fit, "an exact interval")
        return [exact_interval(fit, target, level, stream, draws) for target in targets]
    if kind == "bootstrap":
        fit, numbers = repeatable(fit), row_numbers(fit.status.shape) if numbers is None else numbers
        return map_fit(
            bootstrap_intervals, draws, fit, targets, numbers, shared=(level, stream), width=draws * size
        )
    if kind == "profile":
        return map_fit(profile_intervals, None, fit, targets, shared=(level,), width=4 * len(targets) * size)
    return map_fit(
        credible_intervals if kind == "credible" else information_intervals,
        kind,
        fit,
        targets,
        shared=(level,),
    )


_REMEDIES = {
    "bootstrap": "More than a tenth of their refits failed: try kind='profile'.",
    "profile": "The search for a limit did not converge: try float64 or kind='transformed'.",
    "credible": "The target is not monotone in the scale there.",
}


def warn_of_gaps(status: Any, ends: Ends, kind: str) -> None:
    """The fit has already warned of the samples that it failed."""
    if not is_readable((status, ends)):
        return
    missing = (np.asarray(status) == 0) & (np.isnan(ends[0]) | np.isnan(ends[1]))
    if missing.any():
        remedy = _REMEDIES.get(kind, "The target or its standard error is not finite there.")
        place = f", the first at index {first_index(missing)[1]}" if missing.ndim else ""
        message = f"{missing.sum()} of {missing.size} {kind} intervals have a NaN limit{place}. {remedy}"
        warnings.warn(message, FitWarning, stacklevel=4)
