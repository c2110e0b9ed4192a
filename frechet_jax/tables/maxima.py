"""Each year's largest value, from a raw series."""

from typing import NamedTuple

import numpy as np

from frechet_jax.tables.caller import Caller
from frechet_jax.tables.columns import what_it_counts
from frechet_jax.tables.dates import is_date, month_number, read_dates, year_of
from frechet_jax.tables.layout import Layout, some
from frechet_jax.tables.numbers import is_number
from frechet_jax.tables.options import Selection
from frechet_jax.tables.reader import Reader

MIN_COVERAGE = 0.8
_MOST_REMARKS, _MOST_YEARS, _SAMPLED = 10, 12, 3000


class Maxima(NamedTuple):
    """For every entry. The bounds are NaN except at the one that stands for its year."""

    lower: np.ndarray
    upper: np.ndarray
    years: np.ndarray
    undated: np.ndarray
    account: str


def year_name(year: int, start: int) -> str:
    return str(year) if start == 1 else f"{year}/{(year + 1) % 100:02}"


def first_month(chosen: Selection, caller: Caller) -> int:
    text = chosen.year_start or "1"
    month = int(text) if text.isdecimal() else month_number(text)
    if not month or month > 12:
        raise ValueError(f"{caller.option('year_start')} must be a month, as 10 or October, not {text!r}")
    return month


def _days_with_values(cell: np.ndarray, dates: np.ndarray, count: int) -> np.ndarray:
    """In each cell, which is one group's year. Where dates give no day, each value counts."""
    day = dates % 100 > 0
    distinct = np.unique(cell[day] * 10**4 + dates[day] % 10**4)
    return np.bincount(np.r_[distinct // 10**4, cell[~day]], minlength=count)


def _remark_on_short_years(short: dict[str, list[str]], share: float, caller: Caller) -> None:
    rule = f"fewer than {share:.0%} as many dates with a value as the fullest year"
    for label, years in list(short.items())[:_MOST_REMARKS]:
        place = f" of {label!r}" if label else ""
        caller.remark(
            f"Left out {len(years):,} year(s){place} with {rule}: {some(years, _MOST_YEARS)}. "
            f"See {caller.option('min_coverage')}."
        )
    if len(short) > _MOST_REMARKS:
        caller.remark(f"So were years of {len(short) - _MOST_REMARKS:,} more groups.")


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
    start, share = (
        first_month(chosen, caller),
        MIN_COVERAGE if chosen.min_coverage is None else chosen.min_coverage,
    )
    layout, column = reader.layout, reader.columns["annual_maxima"]
    dates = read_dates(
        layout.cells(column), layout.numbers, layout.name(column), start, chosen.date_order, caller
    )
    dates = np.tile(dates, reader.copies)
    years, dated = year_of(dates, start), np.flatnonzero((dates > 0) & (group >= 0))
    keys, cell = np.unique(group[dated].astype(np.int64) * 10**4 + years[dated], return_inverse=True)
    present = ~np.isnan(lower[dated])
    entries, cell = dated[present], cell[present]
    days, owner = _days_with_values(cell, dates[entries], len(keys)), keys // 10**4
    fullest = np.zeros(len(labels), int)
    np.maximum.at(fullest, owner, days)
    kept = (days > 0) & (days >= share * fullest[owner] - 1e-9)
    short: dict[str, list[str]] = {}
    for i in np.flatnonzero(~kept & (fullest[owner] > 0)):
        text = f"{year_name(keys[i] % 10**4, start)} ({days[i]} of {fullest[owner[i]]})"
        short.setdefault(labels[owner[i]] or "", []).append(text)
    _remark_on_short_years(short, share, caller)
    low, high = np.full((2, len(keys)), -np.inf)
    np.maximum.at(low, cell, lower[entries])
    np.maximum.at(high, cell, upper[entries])
    at_top = np.flatnonzero((upper[entries] == high[cell]) & kept[cell])
    found, first = np.unique(cell[at_top], return_index=True)
    bounds = np.full((2, len(lower)), np.nan)
    bounds[:, entries[at_top[first]]] = low[found], high[found]
    account = (
        f"Took {len(found):,} annual maxima from {len(entries):,} dated values, in years that begin in "
        f"month {start}. The fullest year has {fullest.max(initial=0):,} dates with a value."
    )
    return Maxima(bounds[0], bounds[1], years, dates == 0, account)


def remark_on_raw_series(layout: Layout, taken: set[int], rows: np.ndarray, caller: Caller) -> None:
    """`rows` are one series'. Two peaks can share a calendar year, and still be two water years' maxima."""
    rows = rows[:_SAMPLED]
    for column in sorted(set(range(len(layout.names))) - taken)[:20]:
        cells = [cell for i in rows.tolist() if (cell := "".join(layout.rows[i][column : column + 1]))]
        if not cells or not all(map(is_date, cells[:20])):
            continue
        if is_number(cells[0]) and what_it_counts(layout, column) not in ("years", "dates"):
            continue
        for order in ("dmy", "mdy"):
            try:
                years = year_of(read_dates(cells, rows, "", 1, order, caller), 1)  # type: ignore[arg-type]
            except ValueError:
                continue
            if (each := len(years) / len(np.unique(years))) >= 3:
                name = layout.name(column)
                advice = f"To fit each year's largest, pass {caller.option('annual_maxima', name)}."
                caller.remark(
                    f"Warning: column {name!r} has about {each:,.0f} rows to a year, "
                    f"so a return period counts rows, not years. {advice}"
                )
                return
