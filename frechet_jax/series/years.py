"""From a dated series to each year's largest value, for tables and grids alike.

A date is the integer yyyymmdd, with 0 for a month or a day that is not known. Series lie on the last axis.
"""

import numpy as np

MIN_COVERAGE = 0.8


def month_of(dates: np.ndarray) -> np.ndarray:
    return dates // 100 % 100


def year_of(dates: np.ndarray, start: int) -> np.ndarray:
    """The calendar year in which each date's year began, for years that begin with this month."""
    month = month_of(dates)
    return dates // 10_000 - ((month > 0) & (month < start))


def year_name(year: int, start: int) -> str:
    return str(year) if start == 1 else f"{year}/{(year + 1) % 100:02}"


def rate_per_year(dates: np.ndarray) -> float:
    return len(dates) / len(np.unique(year_of(dates, 1)))


def firsts(keys: np.ndarray) -> np.ndarray:
    return np.r_[True, keys[1:] != keys[:-1]]


class Years:
    """The years of some dates. Its methods take values that have been put in `order`."""

    def __init__(self, dates: np.ndarray, start: int) -> None:
        self.order = np.lexsort((dates, year_of(dates, start)))
        self.dates, self.start = dates[self.order], start
        self.of_step = year_of(self.dates, start)
        self.year_starts = np.flatnonzero(firsts(self.of_step))
        self.labels = self.of_step[self.year_starts]
        # Where a date gives no day, each value counts as a date of its own.
        self.date_starts = np.flatnonzero(firsts(self.dates) | (self.dates % 100 == 0))

    def largest(self, values: np.ndarray) -> np.ndarray:
        """NaN for a year with no value."""
        if len(self.labels) == 1:  # a plain reduction is several times faster on a grid
            return np.fmax.reduce(values, axis=-1, keepdims=True)
        return np.fmax.reduceat(values, self.year_starts, axis=-1)

    def coverage(self, values: np.ndarray) -> np.ndarray:
        """On how many of each year's dates there is a value."""
        present = ~np.isnan(values)
        if len(self.date_starts) < len(self.dates):
            present = np.logical_or.reduceat(present, self.date_starts, axis=-1)
        if len(self.labels) == 1:
            return present.sum(axis=-1, keepdims=True)
        return np.add.reduceat(present, np.searchsorted(self.date_starts, self.year_starts), -1, int)

    @property
    def absent(self) -> np.ndarray:
        """The years between the first and the last that have no date at all."""
        return np.setdiff1d(np.arange(self.labels[0], self.labels[-1]), self.labels)


def is_full(coverage: np.ndarray, share: float) -> np.ndarray:
    """Which years are kept: those with at least this share of the coverage of their series' fullest."""
    return (coverage > 0) & (coverage >= share * coverage.max(axis=-1, keepdims=True) - 1e-9)


def is_too_short(years: np.ndarray, least: float) -> np.ndarray:
    """For series that have data. Whole years may lack a share of a leap day."""
    return (years > 0) & (years + 0.005 < least)


def rule_in_words(share: float) -> str:
    return f"fewer than {share:.0%} as many dates with a value as the fullest year" if share else "no value"
