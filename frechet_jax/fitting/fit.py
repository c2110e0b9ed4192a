"""`fit`: check the call, and choose its model and its estimator."""

import warnings
from collections.abc import Mapping
from typing import Any

from frechet_jax.data.censored import Censored
from frechet_jax.data.covariates import covariate_columns
from frechet_jax.data.labelled import batch_labels, with_sample_last
from frechet_jax.data.sample import gather_sample, with_units
from frechet_jax.data.schemes import ON_THE_RIGHT, recast
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.table import find_method
from frechet_jax.fitting.batch import fit_batch
from frechet_jax.fitting.recipe import make_recipe
from frechet_jax.fitting.remarks import FitWarning, warn_of_ages_as_limits, warn_of_doubts
from frechet_jax.fitting.result import Fit, as_fit
from frechet_jax.models.model import L, Model
from frechet_jax.models.table import Truncation, choose_model
from frechet_jax.numerics.inputs import Numbers
from frechet_jax.numerics.shapes import EitherArray
from frechet_jax.numerics.solvers import Solver

_BY_ROWS = (
    "Each row of the DataFrame was fitted as one sample. Pass axis=0 to fit each column, or axis=1 if you "
    "mean the rows. fit_table() reads a table by its columns' names."
)


def fit(
    data: Numbers | Censored,
    method: str | Estimator = "mle",
    *,
    shape: Numbers | None = None,
    scale: Numbers | None = None,
    loc: Numbers | None = 0.0,
    truncation: Truncation = None,
    weights: Numbers | None = None,
    where: Numbers | None = None,
    solver: Solver = None,
    axis: int | None = None,
    covariates: Numbers | None = None,
    entry: Numbers | None = None,
) -> Fit[FrechetFamily]:
    """Fit the Fréchet law, F(x) = exp(-((x - loc) / scale) ** -shape), to each sample of a batch.

    It works under `jit`, `vmap`, `grad` and `shard_map`. Results are in float32 unless JAX's float64 is
    enabled: `jax.config.update("jax_enable_x64", True)`.

    Args:
        data: an array (..., n) whose last axis is one sample, or a `Censored`.
        method: "mle" maximises Σ w log f(x), with a censored value's probability in place of its density.
            It alone takes a free location, covariates or entry. "mle_corrected" removes its first-order bias.
            "bayes" or a `Bayes` takes any censoring too, and "mps", the maximum product of spacings, right
            censoring. For complete data there are also "moments", "lmoments" and "median_mode", which match
            those summaries; "regression" and "percentile", which fit the quantiles; "lse", "wlse",
            "cramer_von_mises" and "anderson_darling", which fit the distribution function; and your own
            `MinimumLoss` or `CustomEstimator`.
        shape, scale, loc: None to estimate it, or a value, which broadcasts over the batch, to fix it.
        truncation: (lower, upper) if no value could fall outside them, or "sample" for each sample's
            extremes. A limit of None is open.
        weights: frequency weights w, which broadcast with the data. A weight of zero leaves its value out.
        where: a mask of the values that count, for missing values and samples of unequal length.
        solver: None for Newton's method, "bfgs", "lbfgs" or an optax optimiser.
        axis: the sample's axis, for the data, weights and mask alike; by default the last. A DataFrame
            needs it, or warns: 0 fits each column, and 1 each row.
        covariates: Z, of shape (..., n, p) or (n,), with no column of ones. Unit i's log scale is
            log fit.scale + Z[i] @ fit.coef. Raw years will do, and a date counts in years.
        entry: each unit was seen only after this age, which divides its likelihood by 1 - F(entry).

    Returns:
        A `Fit`, whose `shape`, `scale`, `loc` and `status` have the batch's shape. Pass it to `interval`,
        `stderr`, `goodness_of_fit` or `plot_fit`. A sample without an estimate gets NaN and a `Status`, and
        leaves the others alone; outside `jit`, one `FitWarning` says why.

    Raises:
        ValueError: for arguments that do not go together, naming what would work.

    >>> import frechet_jax as fj
    >>> one = fj.fit([1.0, 2.0])
    >>> print(f"{one.shape:.3f} {one.scale:.3f}")
    3.462 1.191
    >>> x = [[1.0, 2.0, 0.0], [1.0, 2.0, 4.0]]
    >>> two = fj.fit(x, where=[[True, True, False], [True, True, True]])
    >>> two.ok.tolist()
    [True, True]
    >>> print(f"{fj.fit([1.0, 2.0, 4.0], shape=1.0).scale:.3f}")  # the harmonic mean
    1.714
    """
    columns = covariate_columns(covariates)
    model, known = choose_model(shape, scale, loc, truncation, len(columns), entry is not None)
    given: dict[str, Any] = {"weights": weights, "where": where, "entry": entry, "covariates": columns}
    return fit_model(model, data, method, known=known, solver=solver, axis=axis, **given)


def fit_model(
    model: Model[L],
    data: Numbers | Censored,
    method: str | Estimator = "mle",
    *,
    known: Mapping[str, Numbers] | None = None,
    weights: Numbers | None = None,
    where: Numbers | None = None,
    solver: Solver = None,
    axis: int | None = None,
    entry: Numbers | None = None,
    covariates: tuple[EitherArray, ...] = (),
) -> Fit[L]:
    """What a public fitting function does once it has its model. A warning points at that one's caller."""
    labels = batch_labels(data, axis)
    if axis is not None:
        data, (weights, where, entry) = with_sample_last(
            data, axis, weights=weights, where=where, entry=entry
        )
    elif labels is not None:
        warnings.warn(_BY_ROWS, FitWarning, stacklevel=3)
    sample = gather_sample(data, weights, where)
    if covariates or entry is not None:
        sample = with_units(sample, entry, covariates)
    if model.truncated:
        warn_of_ages_as_limits(sample, known or {})
    estimator = find_method(method)
    if estimator.takes_censoring and not estimator.takes_any_censoring:
        sample = recast(sample, ("right", *ON_THE_RIGHT)) or sample
    recipe = make_recipe(model, estimator, sample.scheme, solver)
    fitted = fit_batch(recipe, model.prepared(sample), known or {}, may_pad=True)
    warn_of_doubts(fitted)
    return as_fit(fitted, labels)
