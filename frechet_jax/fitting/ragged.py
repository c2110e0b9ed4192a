"""Masks and counts for code that must see each sample at its own length."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.meshes import is_spread, may_be_sharded
from frechet_jax.engine.plan import flattened
from frechet_jax.estimators.problem import Known
from frechet_jax.fitting.derivative import fit_rows
from frechet_jax.fitting.own_code import stamped
from frechet_jax.fitting.row import Estimate, Setup, fit_row
from frechet_jax.numerics.arrays import broadcast_shapes, compact, is_traced, select, with_rank

MAX_REPEATED_VALUES = 10**8


def whole_counts(sample: Sample, batch: tuple[int, ...], purpose: str) -> np.ndarray:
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


def repeat_index(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices along the last axis that repeat each value by its count, padded, and their mask."""
    totals = counts.sum(axis=-1, keepdims=True)
    mask = np.arange(max(1, totals.max(initial=0))) < totals
    index = np.zeros(mask.shape, int)
    index[mask] = np.repeat(np.broadcast_to(np.arange(counts.shape[-1]), counts.shape), counts.ravel())
    return index, mask


def _take(_: None, row: tuple[Array, Array]) -> Array:
    return jnp.take(*row, mode="clip")  # a leaf of length one stands for every value


def take_values(leaf: Any, index: np.ndarray) -> Any:
    """Each row's entries at its own indices, without moving the row."""
    batch = broadcast_shapes(leaf.shape[:-1], index.shape[:-1])
    if is_traced(leaf) or is_spread(leaf):
        return map_rows(_take, None, (leaf, index.astype(np.int32)), batch, index.shape[-1])
    return np.take_along_axis(np.asarray(leaf), np.minimum(index, leaf.shape[-1] - 1), axis=-1)


def _fit_in_place(setups: tuple[tuple[int, Setup], ...], row: tuple[Array, Array, Known]) -> Estimate:
    """Fit the row at every length that the batch has, and keep its own."""
    values, own, known = row
    x = jnp.where(own > 0, values, jnp.nan)
    fits = [(own == length, fit_row(setup, (Sample(x[: max(1, length)]), known))) for length, setup in setups]
    return functools.reduce(lambda chosen, pair: select(pair[0], pair[1], chosen), fits[1:], fits[0][1])


def fit_by_length(setup: Setup, sample: Sample, known: Known, batch: tuple[int, ...]) -> Estimate:
    """Fit the rows of each length together. This compiles once for each distinct length."""
    index, mask = repeat_index(whole_counts(sample, batch, setup.estimator.name))
    values, lengths = take_values(sample.values, index), mask.sum(axis=-1, dtype=np.int32)
    truncated = known.window is not None or setup.window_from_sample
    setups = {n: stamped(setup, max(1, n), values.dtype, truncated) for n in np.unique(lengths).tolist()}
    if list(setups) == [values.shape[-1]]:
        return fit_rows(setups[values.shape[-1]], (Sample(values), known), batch)
    if any(map(jax.export.is_symbolic_dim, batch)) or may_be_sharded(jax.tree.leaves((values, known)), batch):
        # Grouping would move rows between devices.
        rows = (values, np.asarray(lengths), known)
        return map_rows(_fit_in_place, tuple(setups.items()), rows, batch, len(setups) * values.shape[-1])
    values, known, lengths = jax.tree.map(
        lambda leaf: flattened(leaf, batch), (values, known, np.asarray(lengths))
    )
    groups = [np.flatnonzero(lengths == length) for length in setups]

    def fit_group(rows: np.ndarray, length: int) -> Any:
        x: Any = values[rows, :length] if length else np.full((len(rows), 1), np.nan, values.dtype)
        return fit_rows(
            setups[length], (Sample(x), jax.tree.map(lambda leaf: leaf[rows], known)), (len(rows),)
        )

    order, parts = np.argsort(np.concatenate(groups)), map(fit_group, groups, setups)
    return jax.tree.map(lambda *pieces: jnp.concatenate(pieces)[order].reshape(batch), *parts)
