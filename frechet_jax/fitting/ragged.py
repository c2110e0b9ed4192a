"""Masks and counts for code that must see each sample at its own length."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from frechet_jax.data.sample import Sample
from frechet_jax.estimators.problem import Known
from frechet_jax.fitting.batching import map_rows
from frechet_jax.fitting.row import Estimate, Setup, fit_row
from frechet_jax.numerics.arrays import is_traced

MAX_REPEATED_VALUES = 10**8


def whole_counts(sample: Sample, batch: tuple[int, ...], purpose: str) -> np.ndarray:
    """How often each value occurs, as integers (..., n). A row with impossible weights counts nothing."""
    if is_traced((sample.weights, sample.where)):
        raise ValueError(f"{purpose} needs concrete weights and masks: close over them, do not trace them")
    counts = np.ones(()) if sample.weights is None else np.asarray(sample.weights)
    counts = counts if sample.where is None else np.where(np.asarray(sample.where), counts, 0)
    counts = np.broadcast_to(counts, (*batch, sample.size))
    counts = np.where(np.all((counts >= 0) & (counts < np.inf), axis=-1, keepdims=True), counts, 0)
    if np.any(counts != np.floor(counts)):
        raise ValueError(f"{purpose} needs whole-number weights, which count repeats")
    if counts.sum(axis=-1).max(initial=0) * math.prod(batch) > MAX_REPEATED_VALUES:
        raise ValueError(
            f"{purpose} repeats each value by its weight, and takes {MAX_REPEATED_VALUES:,} in all"
        )
    return counts.astype(int)


def repeat_index(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices along the last axis that repeat each value by its count, padded, and their mask."""
    totals = counts.sum(axis=-1, keepdims=True)
    mask = np.arange(max(1, totals.max(initial=0))) < totals
    index = np.zeros(mask.shape, int)
    index[mask] = np.repeat(np.broadcast_to(np.arange(counts.shape[-1]), counts.shape), counts.ravel())
    return index, mask


def fit_by_length(setup: Setup, sample: Sample, known: Known, batch: tuple[int, ...]) -> Estimate:
    """Fit the rows of each length together. This compiles once for each distinct length."""
    index, mask = repeat_index(whole_counts(sample, batch, setup.estimator.name).reshape(-1, sample.size))
    lengths = mask.sum(axis=1)
    values = jnp.broadcast_to(sample.values, (*batch, sample.size)).reshape(-1, sample.size)
    known = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch).ravel(), known)
    groups = [np.flatnonzero(lengths == length) for length in np.unique(lengths)]

    def fit_group(rows: np.ndarray) -> Any:
        length = int(lengths[rows[0]])
        x = (
            values[rows[:, None], index[rows, :length]]
            if length
            else jnp.full((len(rows), 1), jnp.nan, values.dtype)
        )
        inputs = (Sample(x), jax.tree.map(lambda leaf: leaf[rows], known))
        return map_rows(fit_row, setup, inputs, (len(rows),), length)

    order = np.argsort(np.concatenate(groups))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts)[order].reshape(batch), *map(fit_group, groups))
