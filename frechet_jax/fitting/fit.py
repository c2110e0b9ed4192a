"""`fit`: check the call, and map an estimator over the batch."""

import math
from typing import Any

import jax
import numpy as np

from frechet_jax.data.sample import Sample, common_batch, gather_sample
from frechet_jax.distributions.truncated import check_window
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.problem import Known
from frechet_jax.estimators.table import find_method, methods_that
from frechet_jax.fitting.derivative import fit_rows
from frechet_jax.fitting.own_code import stamped
from frechet_jax.fitting.ragged import fit_by_length
from frechet_jax.fitting.remarks import warn_of_doubts
from frechet_jax.fitting.result import Fit, as_fit, keeping_data
from frechet_jax.fitting.row import PARAMETERS, Setup
from frechet_jax.numerics.arrays import cast, with_rank
from frechet_jax.numerics.inputs import as_array
from frechet_jax.numerics.solvers import QUASI_NEWTON

_FIXED = (*PARAMETERS, "lower limit", "upper limit")


def fit(
    data: Any,
    method: Any = "mle",
    *,
    shape: Any = None,
    scale: Any = None,
    loc: Any = 0.0,
    truncation: Any = None,
    weights: Any = None,
    where: Any = None,
    solver: Any = None,
) -> Fit:
    """Fit a Fréchet law to each sample of a batch.

    Args:
        data: an array (..., n) whose last axis is one sample, or a `Censored`.
        method: a name such as "mle" or "lse", a `Bayes`, a `MinimumLoss` or a `CustomEstimator`.
        shape, scale, loc: None to estimate it, or a value, which broadcasts over the batch, to fix it.
        truncation: (lower, upper), or "sample" for each sample's extremes.
        weights: frequency weights. A weight of zero leaves its value out.
        where: a mask of the values that count, for ragged batches.
        solver: None for Newton's method, "bfgs", "lbfgs" or an optax optimiser.

    A sample without an estimate gets NaN and a `Status`, and leaves the others alone.

    >>> round(float(fit([1.0, 2.0]).shape), 3)
    3.462
    """
    sample = gather_sample(data, weights, where)
    result = fit_sample(sample, find_method(method), Known(shape, scale, loc, truncation), solver)
    result = keeping_data(result)
    warn_of_doubts(result)
    return result


def fit_sample(sample: Sample, estimator: Estimator, given: Known, solver: Any = None) -> Fit:
    """`fit`, without the warning, for callers that account for failures themselves."""
    setup = make_setup(estimator, sample.scheme, given, solver)
    known = fixed_arrays(given, setup, sample.values.dtype)
    values = (*known[:3], *(known.window or ()))
    shapes = {name: value.shape for name, value in zip(_FIXED, values, strict=False) if value is not None}
    if batch := common_batch(sample.batch_shapes | shapes):
        sample = jax.tree.map(lambda leaf: with_rank(leaf, len(batch) + 1), sample)
        known = jax.tree.map(lambda leaf: with_rank(leaf, len(batch)), known)
    setup = stamped(setup, sample.size, sample.values.dtype, given.window is not None)
    if estimator.takes_masks or (sample.weights is None and sample.where is None):
        estimate = fit_rows(setup, (sample, known), batch)
    else:
        estimate = fit_by_length(setup, sample, known, batch)
    return as_fit(estimate, sample, setup)


def fixed_arrays(given: Known, setup: Setup, dtype: Any) -> Known:
    def convert(value: Any, name: str) -> Any:
        if value is None:
            return None
        if type(value) is float and value == 0 and name == "loc":  # nearly every call
            return np.zeros((), dtype)
        array = as_array(value, name)
        if isinstance(array, np.ndarray) and array.ndim == 0:
            least = 0 if name in ("shape", "scale") else -np.inf
            if math.isnan(array) or (name != "truncation" and not least < float(array) < np.inf):
                raise ValueError(f"a fixed {name} cannot be {value}")
        return cast(array, dtype)

    window = None
    if given.window is not None and not setup.window_from_sample:
        lower, upper = given.window
        ends = (-np.inf if lower is None else lower, np.inf if upper is None else upper)
        window = tuple(convert(end, "truncation") for end in ends)
    return Known(
        convert(given.shape, "shape"), convert(given.scale, "scale"), convert(given.loc, "loc"), window
    )


def make_setup(estimator: Estimator, scheme: str, given: Known, solver: Any) -> Setup:
    """Refuse what the method cannot do, naming what would work."""
    name, window = estimator.name, given.window
    free = tuple(parameter for parameter in PARAMETERS if getattr(given, parameter) is None)
    from_sample = isinstance(window, str) and window == "sample"
    if window is not None and not from_sample:
        if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
            raise ValueError(f'truncation must be (lower, upper) or "sample", not {window!r}')
        if window[0] is not None and window[1] is not None:
            check_window(*window)
    if scheme != "complete" and not estimator.takes_censoring:
        raise ValueError(
            f"method {name!r} needs complete data; for censored data use {methods_that('takes_censoring')}"
        )
    if window is not None and not estimator.takes_truncation:
        raise ValueError(
            f"method {name!r} cannot fit a truncated law; these can: {methods_that('takes_truncation')}"
        )
    if from_sample and scheme != "complete":
        raise ValueError('truncation="sample" needs complete data; for censored data give (lower, upper)')
    if "loc" in free and name != "mle":
        raise ValueError(f"method {name!r} needs a fixed location; only mle takes loc=None")
    if estimator.needs_shape and "shape" in free:
        raise ValueError(f"method {name!r} needs a known shape: pass shape=, or use mle to estimate it")
    if "scale" not in free and free and not estimator.takes_known_scale:
        raise ValueError(
            f"method {name!r} cannot hold the scale fixed; these can: {methods_that('takes_known_scale')}"
        )
    if isinstance(solver, str) and solver == "newton":
        solver = None
    is_optax = callable(getattr(solver, "init", None)) and callable(getattr(solver, "update", None))
    if not (solver is None or is_optax or (isinstance(solver, str) and solver in QUASI_NEWTON)):
        raise ValueError(
            f'unknown solver {solver!r}: use None (Newton), "bfgs", "lbfgs" or an optax optimiser'
        )
    return Setup(estimator, solver, free, from_sample)
