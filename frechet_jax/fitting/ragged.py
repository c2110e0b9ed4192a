"""Masks and counts for code that must see each sample at its own length."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

from frechet_jax.data.sample import Sample
from frechet_jax.engine.axes import compact, with_rank
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.ragged import can_regroup, map_groups, repeat_index, take_values
from frechet_jax.engine.solutions import map_solutions
from frechet_jax.fitting.own_code import stamped
from frechet_jax.models.fitted import Estimate, Recipe
from frechet_jax.models.model import KnownValues, L
from frechet_jax.models.row import fit_row, solve_row, tangent_row
from frechet_jax.numerics.arrays import is_traced, select
from frechet_jax.numerics.shapes import Code, Shape, Values

MAX_REPEATED_VALUES = 10**8


def whole_counts(sample: Sample, batch: Shape, purpose: str) -> np.ndarray:
    """How often each value occurs; it broadcasts to (*batch, n). Impossible weights count nothing."""
    if is_traced((sample.weights, sample.where)):
        raise ValueError(f"{purpose} needs concrete weights and masks: close over them, do not trace them")
    weights, where = (
        part if part is None else compact(np.asarray(part), len(batch))
        for part in (sample.weights, sample.where)
    )
    counts = np.ones(()) if weights is None else weights
    counts = with_rank(counts if where is None else np.where(where, counts, 0), len(batch) + 1)
    counts = np.broadcast_to(counts, (*counts.shape[:-1], sample.size))
    counts = np.where(np.all((counts >= 0) & (counts < np.inf), axis=-1, keepdims=True), counts, 0)
    if np.any(counts != np.floor(counts)):
        raise ValueError(f"{purpose} needs whole-number weights, which count repeats")
    rows = math.prod(size for size in batch if not jax.export.is_symbolic_dim(size))
    if counts.sum(axis=-1).max(initial=0) * rows > MAX_REPEATED_VALUES:
        raise ValueError(
            f"{purpose} repeats each value by its weight, and takes {MAX_REPEATED_VALUES:,} in all"
        )
    return counts.astype(int)


def _fit_in_place(
    recipes: tuple[tuple[int, Recipe[L]], ...], row: tuple[Values, Code, KnownValues]
) -> Estimate[L]:
    """Fit the row at every length that the batch has, and keep its own."""
    values, own, known = row
    x = jnp.where(own > 0, values, jnp.nan)
    fits = [(own == n, fit_row(recipe, (Sample(x[: max(1, n)]), known))) for n, recipe in recipes]
    return functools.reduce(lambda chosen, pair: select(pair[0], pair[1], chosen), fits[1:], fits[0][1])


def fit_by_length(recipe: Recipe[L], sample: Sample, known: KnownValues, batch: Shape) -> Estimate[L]:
    """Fit the rows of each length together. This compiles once for each distinct length."""
    index, mask = repeat_index(whole_counts(sample, batch, recipe.estimator.name))
    values, lengths = take_values(sample.values, index), np.asarray(mask.sum(axis=-1, dtype=np.int32))
    recipes = {n: stamped(recipe, max(1, n), values.dtype) for n in np.unique(lengths).tolist()}

    def fit_group(length: int, rows: tuple, batch: Shape) -> Estimate[L]:
        x = rows[0][..., :length] if length else np.full((*batch, 1), np.nan, values.dtype)
        row = (Sample(x), rows[1])  # type: ignore[arg-type]
        return map_solutions(solve_row, tangent_row, recipes[length], row, batch, x.shape[-1])

    if list(recipes) == [values.shape[-1]]:
        return fit_group(values.shape[-1], (values, known), batch)
    if can_regroup((values, known), batch):
        return map_groups(fit_group, lengths, (values, known), batch)
    width = len(recipes) * values.shape[-1]
    return map_rows(_fit_in_place, tuple(recipes.items()), (values, lengths, known), batch, width)
