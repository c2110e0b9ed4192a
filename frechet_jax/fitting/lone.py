"""A fast path for one short NumPy sample and no options, where a fit's time goes to checking the call."""

import functools

import numpy as np

from frechet_jax.core.arrays import working_dtype
from frechet_jax.core.buffers import has_changed
from frechet_jax.data.sample import Sample, padded
from frechet_jax.estimators.table import find_method
from frechet_jax.fitting.batch import PADDED_VALUES, known_arrays, solve_rows
from frechet_jax.fitting.recipe import make_recipe
from frechet_jax.fitting.remarks import warn_of_doubts
from frechet_jax.fitting.result import Fit
from frechet_jax.models.fitted import Fitted, Recipe
from frechet_jax.models.model import KnownValues, Model
from frechet_jax.models.table import choose_model, models


@functools.lru_cache(maxsize=256)
def _checked(kind: Model, method: str, dtype: np.dtype) -> tuple[Recipe, KnownValues] | None:
    (model, known), estimator = choose_model(kind.name), find_method(method)
    if estimator.has_posterior or not estimator.takes_masks:
        return None
    return make_recipe(model, estimator, "complete"), known_arrays(model, known, dtype)


def fit_lone(x: object, method: object, law: object) -> Fit | None:
    """What `fit(x, method, law=law)` gives, with its warning; or None if this is no such call."""
    if not (type(x) is np.ndarray and x.ndim == 1 and 0 < len(x) <= PADDED_VALUES) or has_changed(x):
        return None
    named = type(method) is type(law) is str and (kind := models().get(law))
    if not (named and x.dtype == working_dtype(x.dtype) and (checked := _checked(kind, method, x.dtype))):
        return None
    (recipe, known), sample = checked, Sample(x.copy())  # type: ignore[arg-type]
    fitted = Fitted(*solve_rows(recipe, (padded(sample), known, {}), ()), sample, {}, recipe)
    result = Fit(fitted)
    warn_of_doubts(fitted)  # last, since it waits for the status
    return result
