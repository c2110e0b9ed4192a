"""Gather groups of unequal size into batches of similar size and the same censoring scheme."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from frechet_jax.data.sample import Sample
from frechet_jax.data.schemes import SCHEMES, as_scheme, recognise, with_real_zeros
from frechet_jax.numerics.records import replace
from frechet_jax.readers.readings import Readings


class GroupBatch(NamedTuple):
    groups: np.ndarray
    sample: Sample
    units: int  # the size class of a group's number of units, counts included


def size_class(sizes: np.ndarray) -> np.ndarray:
    """32, 128, 512 and so on: few compilations, and no group padded to more than four times its size."""
    steps = np.ceil(np.log2(np.maximum(sizes, 32) / 32))
    return 32 * 2 ** np.minimum(np.where(steps <= 8, steps + steps % 2, steps), 56).astype(np.int64)


def batches(readings: Readings, signed: bool = False) -> Iterator[GroupBatch]:
    """`signed` is for a law whose values may be negative."""
    count = len(readings.labels)
    order = np.argsort(readings.group, kind="stable")
    sizes = np.bincount(readings.group, minlength=count)
    starts, widths = np.cumsum(sizes) - sizes, size_class(sizes)
    units = size_class(np.bincount(readings.group, readings.counts, count))
    usable = (sizes > 0) & ~np.isin(np.arange(count), list(readings.problems))
    for width, most in np.unique(np.column_stack([widths, units])[usable], axis=0):
        groups = np.flatnonzero(usable & (widths == width) & (units == most))
        where = np.arange(width) < sizes[groups, None]
        index = order[starts[groups, None] + np.where(where, np.arange(width), 0)]
        lower, upper = readings.lower[index], readings.upper[index]
        lower = with_real_zeros(lower, upper, where) if signed else lower
        weights = None if readings.counts is None else readings.counts[index]
        codes = recognise(lower, upper, where if weights is None else where & (weights > 0))
        for code in np.unique(codes):
            rows = codes == code
            sample = as_scheme(
                SCHEMES[code],
                lower[rows],
                upper[rows],
                None if weights is None else weights[rows],
                where[rows],
            )
            entry = None if readings.entry is None else readings.entry[index[rows]]
            covariates = tuple(column[index[rows]] for column in readings.covariates.values)
            yield GroupBatch(groups[rows], replace(sample, entry=entry, covariates=covariates), int(most))
