"""The annual maxima of each group of a table."""

from typing import NamedTuple

import numpy as np

from frechet_jax.readers.caller import Caller, some
from frechet_jax.readers.dates import ORDERS, is_date, month_number, read_dates
from frechet_jax.readers.layout.columns import what_it_counts
from frechet_jax.readers.layout.headers import simplified
from frechet_jax.readers.layout.rows import Layout
from frechet_jax.readers.numbers import is_number
from frechet_jax.readers.options import Selection
from frechet_jax.readers.values.reader import Reader
from frechet_jax.series.years import (
    MIN_COVERAGE,
    Years,
    is_full,
    rate_per_year,
    rule_in_words,
    year_name,
    year_of,
)

_MOST_REMARKS, _MOST_YEARS, _SAMPLED = 10, 12, 3000


class Maxima(NamedTuple):
    """For every entry. The bounds are NaN except at the one that stands for its year."""

    lower: np.ndarray
    upper: np.ndarray
    years: np.ndarray
    undated: np.ndarray
    account: str


def first_month(chosen: Selection, caller: Caller) -> int:
    text = chosen.year_start or "1"
    month = int(text) if text.isdecimal() else month_number(text)
    if not month or month > 12:
        raise ValueError(f"{caller.option('year_start')} must be a month, as 10 or October, not {text!r}")
    return month


def least_coverage(chosen: Selection) -> float:
    return MIN_COVERAGE if chosen.min_coverage is None else chosen.min_coverage


def _remark_on_short_years(short: dict[str, list[str]], share: float, caller: Caller) -> None:
    rule = rule_in_words(share)
    for label, years in list(short.items())[:_MOST_REMARKS]:
        place = f" of {label!r}" if label else ""
        caller.remark(
            f"Left out {len(years):,} year(s){place} with {rule}: {some(years, _MOST_YEARS)}. "
            f"See {caller.option('min_coverage')}."
        )
    if len(short) > _MOST_REMARKS:
        rest = list(map(len, short.values()))[_MOST_REMARKS:]
        caller.remark(f"So were {sum(rest):,} year(s) of {len(rest):,} more group(s).")


def annual_maxima(
    reader: Reader,
    lower: np.ndarray,
    upper: np.ndarray,
    group: np.ndarray,
    labels: list,
    chosen: Selection,
    caller: Caller,
) -> Maxima:
    """The largest of censored values lies between their largest lower and largest upper bounds."""
    start, share = first_month(chosen, caller), least_coverage(chosen)
    layout, column = reader.layout, reader.columns["annual_maxima"]
    dates = read_dates(
        layout.cells(column), layout.numbers, layout.name(column), start, chosen.date_order, caller
    )
    dates = np.tile(dates, reader.copies)
    dated = np.flatnonzero((dates > 0) & (group >= 0))
    dated = dated[np.argsort(group[dated], kind="stable")]
    bounds, short, most = np.full((2, len(lower)), np.nan), dict[str, list[str]](), 0
    for entries in np.split(dated, np.flatnonzero(np.diff(group[dated])) + 1) if len(dated) else ():
        years = Years(dates[entries], start)
        entries = entries[years.order]
        low, high = lower[entries], upper[entries]
        coverage, largest = years.coverage(low), years.largest(np.stack([low, high]))
        kept, fullest = is_full(coverage, share), int(coverage.max())
        place = np.searchsorted(years.labels, years.of_step)
        at_top = np.flatnonzero((high == largest[1, place]) & kept[place])
        bounds[:, entries[at_top[np.unique(place[at_top], return_index=True)[1]]]] = largest[:, kept]
        lost = dict(zip(years.labels[~kept], coverage[~kept], strict=True)) | dict.fromkeys(years.absent, 0)
        if lost and fullest:
            named = (f"{year_name(year, start)} ({lost[year]} of {fullest})" for year in sorted(lost))
            short.setdefault(labels[group[entries[0]]] or "", []).extend(named)
        most = max(most, fullest)
    _remark_on_short_years(short, share, caller)
    account = (
        f"Took {np.sum(~np.isnan(bounds[0])):,} annual maxima from {np.sum(~np.isnan(lower[dated])):,} dated "
        f"values, in years that begin in month {start}. The fullest year has {most:,} dates with a value."
    )
    return Maxima(bounds[0], bounds[1], year_of(dates, start), dates == 0, account)


def remark_on_raw_series(layout: Layout, taken: set[int], rows: np.ndarray, caller: Caller) -> None:
    """`rows` are one series'. Two peaks can share a calendar year, and still be two water years' maxima."""
    rows = rows[:_SAMPLED]
    for column in sorted(set(range(len(layout.names))) - taken)[:20]:
        cells = [cell for i in rows.tolist() if (cell := "".join(layout.rows[i][column : column + 1]))]
        counts_years = simplified(layout.names[column]) in ("year", "yr")  # perhaps from 1
        if not cells or not (counts_years or all(map(is_date, cells[:20]))):
            continue
        if (
            is_number(cells[0])
            and not counts_years
            and what_it_counts(layout, column) not in ("years", "dates")
        ):
            continue
        for order in ORDERS:
            try:
                dates = read_dates(cells, rows, "", 1, order, caller)  # type: ignore[arg-type]
            except ValueError:
                continue
            if (each := rate_per_year(dates)) >= 3:
                name = layout.name(column)
                advice = f"To fit each year's largest, pass {caller.option('annual_maxima', name)}."
                caller.remark(
                    f"Warning: column {name!r} has about {each:,.0f} rows to a year, "
                    f"so a return period counts rows, not years. {advice}"
                )
                return
