"""From a dated series to its peaks over a threshold, for tables and grids alike."""

import dataclasses
from typing import NamedTuple

import numpy as np

from frechet_jax.series.calendar import Steps

_ROUNDING = 2e-7  # a value so near the threshold is on it, as float32 or packing has stored it
_MOMENT = 1e-6  # days


class Peaks(NamedTuple):
    """In the data's own sign. The first three have an entry for each peak, by series and then by time."""

    series: np.ndarray
    step: np.ndarray
    value: np.ndarray
    threshold: np.ndarray  # for each series
    years: np.ndarray
    passing: int  # values, before they were clustered
    in_runs: int  # peaks that come one step after another

    def in_rows(self, width: int) -> np.ndarray:
        """Padded with NaN."""
        table = np.full((len(self.years), width), np.nan)
        table[np.arange(width) < self.counts[:, None]] = self.value
        return table

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.series, minlength=len(self.years))


def percentiles(rows: np.ndarray, percent: float) -> np.ndarray:
    """Of the values that are not NaN, with linear interpolation."""
    ordered, count = np.sort(rows, axis=-1), rows.shape[-1] - np.count_nonzero(np.isnan(rows), axis=-1)
    place, each = percent / 100 * np.maximum(count - 1, 0), np.arange(len(rows))
    low, high = (ordered[each, near(place).astype(int)].astype(float) for near in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low + (high - low) * (place % 1))


def _places(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.nonzero` of a matrix, but through its memory in order, which is many times faster."""
    if flags.strides[0] >= flags.strides[1]:
        return np.divmod(np.flatnonzero(flags), flags.shape[1])
    step, row = np.divmod(np.flatnonzero(flags.T), len(flags))
    order = np.argsort(row.astype(np.min_scalar_type(len(flags))), kind="stable")
    return row[order], step[order]


@dataclasses.dataclass(frozen=True)
class PeakRule:
    threshold: float
    is_percentile: bool = False
    separation: float = 0.0  # days; with 0, every value that passes is a peak
    minima: bool = False  # the values that count are below the threshold

    def find(self, values: np.ndarray, steps: Steps, thresholds: np.ndarray | None = None) -> Peaks:
        """`values` are (series, members, steps). A series' members share a threshold, but no cluster."""
        (count, members, size), sign = values.shape, -1 if self.minima else 1
        if thresholds is None and self.is_percentile:
            thresholds = percentiles(values.reshape(count, -1), self.threshold)
        thresholds = np.full(count, self.threshold) if thresholds is None else thresholds
        rows, cuts = values.reshape(-1, size), thresholds + sign * _ROUNDING * np.abs(thresholds)
        with np.errstate(over="ignore"):
            cuts = np.repeat(cuts, members).astype(rows.dtype)[:, None]
        row, step = _places(rows < cuts if self.minima else rows > cuts)
        x, passing = rows[row, step].astype(float), len(row)
        if self.separation and passing:
            begins = np.r_[True, (np.diff(row) > 0) | (np.diff(steps.days[step]) > self.separation + _MOMENT)]
            cluster = np.cumsum(begins) - 1
            at_top = np.flatnonzero(
                sign * x == np.maximum.reduceat(sign * x, np.flatnonzero(begins))[cluster]
            )
            kept = at_top[np.r_[True, np.diff(cluster[at_top]) > 0]]
            row, step, x = row[kept], step[kept], x[kept]
        follows = (np.diff(row) == 0) & (np.diff(step) == 1) & (np.diff(steps.days[step]) < 2 * steps.gap)
        years = steps.years_observed(rows).reshape(count, members).sum(axis=1)
        return Peaks(row // members, step, x, thresholds, years, passing, int(follows.sum()))


class RawSeries(NamedTuple):
    """One series, from which peaks can be taken at other thresholds."""

    values: np.ndarray  # (members, steps)
    steps: Steps
    rule: PeakRule

    def at(self, thresholds: np.ndarray) -> Peaks:
        each = [
            self.rule.find(self.values[None], self.steps, thresholds[i : i + 1])
            for i in range(len(thresholds))
        ]
        return joined(each)


def joined(parts: list[Peaks]) -> Peaks:
    """With their series numbered on."""
    offsets = np.cumsum([0, *(len(part.years) for part in parts[:-1])])
    parts = [part._replace(series=part.series + offset) for part, offset in zip(parts, offsets, strict=True)]
    *arrays, passing, in_runs = zip(*parts, strict=True)
    return Peaks(*map(np.concatenate, arrays), sum(passing), sum(in_runs))  # type: ignore[call-arg,arg-type]
