"""The peaks over a threshold of each group of a table."""

from typing import NamedTuple

import numpy as np

from frechet_jax.readers.caller import Caller, on_clusters, on_unseen_months, some
from frechet_jax.readers.dates import seconds_into_day
from frechet_jax.readers.values.dated import Dated
from frechet_jax.readers.values.reader import Reader
from frechet_jax.series.calendar import Steps, month_lengths
from frechet_jax.series.peaks import PeakRule, RawSeries, joined

_MUCH_MISSING = 0.7  # of the years that have a date


class GroupPeaks(NamedTuple):
    values: np.ndarray  # for every entry, and NaN but at a peak
    known: dict[str, np.ndarray]  # each group's threshold and years
    raw: dict[int, RawSeries]


def _clock(reader: Reader) -> np.ndarray:
    cells = reader.layout.cells(reader.columns["dates"])
    shares = {cell: (seconds_into_day(cell) or 0) / 86_400 for cell in set(cells)}
    return np.tile([shares[cell] for cell in cells], reader.copies)


def _doubts(raw: RawSeries, dated_years: int, peaks: int, caller: Caller) -> list[str]:
    steps, years = raw.steps, raw.steps.years_observed(raw.values)[0]
    doubts = [on_unseen_months(steps.unseen_months, caller)] if steps.unseen_months else []
    if np.any(np.diff(steps.days) == 0):
        doubts.append(
            "Warning: some dates occur twice, and their peaks count twice in the rate. "
            f"Give the times of day, or tell the series apart with {caller.option('by')}."
        )
    if years < _MUCH_MISSING * (dated_years - 2) and not steps.unseen_months:
        doubts.append(
            "Warning: many dates have no value, and count as not observed, which raises the rate. "
            "If they were dry days, give them their zeros."
        )
    if 2 * peaks > np.count_nonzero(~np.isnan(raw.values)):
        side = "below" if raw.rule.minima else "above"
        doubts.append(f"Warning: most values lie {side} the threshold, so they are hardly extremes.")
    return doubts


def peaks_of_groups(
    reader: Reader,
    bounds: tuple[np.ndarray, np.ndarray],
    dated: Dated,
    group: np.ndarray,
    count: int,
    rule: PeakRule,
    caller: Caller,
) -> GroupPeaks:
    """A censored value may be one that does not pass the threshold. Any other is a fault of its cell."""
    (lower, upper), clock, lengths = bounds, _clock(reader), month_lengths(dated.dates[dated.dates > 0])
    values = np.where(np.isnan(lower) | np.isnan(upper), np.nan, lower if rule.minima else upper)
    sign = -1 if rule.minima else 1
    found = GroupPeaks(
        np.full(len(lower), np.nan), {"threshold": np.full(count, np.nan), "years": np.zeros(count)}, {}
    )
    each, unsure, doubts = [], np.zeros(len(lower), bool), list[str]()
    for entries in dated.by_group(np.where(np.isnan(values), -1, group)):
        dates, index = dated.dates[entries], int(group[entries[0]])
        if np.any(dates % 100 == 0) and len(np.unique(dates)) < len(dates):
            raise ValueError(
                f"peaks need whole dates, and column {reader.name('dates')!r} has no days. "
                "For dates in several columns, name them all, as in year,month,day"
            )
        try:
            steps = Steps(dates, clock[entries], lengths, dated.period)
        except ValueError as error:
            reader.require("dates", np.arange(len(lower)) == entries[0], f"begins a series in which {error}")
            continue
        entries = entries[steps.order]
        found.raw[index] = raw = RawSeries(values[entries][None], steps, rule)
        each.append(peaks := rule.find(raw.values[None], steps))
        found.values[entries[peaks.step]] = peaks.value
        found.known["threshold"][index], found.known["years"][index] = peaks.threshold[0], peaks.years[0]
        unsure[entries] = (lower[entries] < upper[entries]) & ~(
            sign * raw.values[0] <= sign * peaks.threshold[0]
        )
        doubts += _doubts(raw, len(np.unique(dates // 10_000)), peaks.passing, caller)
    role = "lower" if "lower" in reader.columns else "column"
    reader.require(role, unsure, "is censored, and may pass the threshold: a peak must be exact")
    if not each:
        return found
    every, side = joined(each), "below" if rule.minima else "above"
    thresholds = some(f"{value:.6g}" for value in dict.fromkeys(every.threshold.tolist()))
    if not every.passing:
        extreme = sign * np.nanmax(sign * values[dated.wanted])
        raise ValueError(f"no value lies {side} the threshold, {thresholds}: the furthest is {extreme:.6g}")
    caller.remark(
        f"Took {len(every.value):,} peak(s) from the {every.passing:,} value(s) {side} {thresholds}, "
        f"in {every.years.sum():,.3f} observed years."
    )
    doubts += on_clusters(every.in_runs, len(every.value), caller)
    for text in dict.fromkeys(doubts):
        caller.remark(text)
    return found
