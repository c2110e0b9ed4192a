"""Dates as people write them, each as the integer yyyymmdd. An unknown month or day is 0."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from frechet_jax.data.covariates import in_years
from frechet_jax.readers.caller import Caller
from frechet_jax.readers.numbers import is_missing
from frechet_jax.series.years import year_of

ORDERS = ("dmy", "mdy", "ymd")
# How each month's name begins in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|maer", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|dic",
)  # fmt: skip
_TIME = re.compile(r"(?:[T ]|, |:)\s*\d{1,2}:\d\d.*")
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(?:([ap])\.?m)?", re.IGNORECASE)
_DIGITS_CLOCK = re.compile(r"\d{8}T?(\d\d)(\d\d)?(\d\d)?()Z?")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|[年月日]")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_LONGEST = 50


def month_number(name: str) -> int | None:
    plain = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    return next((i for i, starts in enumerate(_MONTHS, 1) if re.match(starts, plain)), None)


def _date(year: str, month: str | int, day: str | int) -> int | None:
    if len(year) not in (2, 4, 5, 6):
        return None
    y, m, d = int(year), int(month), int(day)
    if len(year) == 2:
        y += 2000 if 2000 + y <= datetime.date.today().year else 1900
    # Any month may have 30 days, as in a climate model's calendar.
    valid = m <= 12 and d <= (30 if m in (2, 4, 6, 9, 11) else 31) and (m or not d)
    return 10_000 * y + 100 * m + d if valid else None


def _from_digits(text: str) -> int | None:
    """yyyy, yyyymm, yyyymmdd with or without a time, or a spreadsheet's count of days."""
    if len(text) == 5:
        return int(f"{_SPREADSHEET_EPOCH + datetime.timedelta(int(text)):%Y%m%d}")
    usual = len(text) in (4, 6, 8, 10, 12, 14) and text[0] != "0"  # a station's number may begin so
    return _date(text[:4], text[4:6] or 0, text[6:8] or 0) if usual else None


def _from_words(parts: list[str]) -> dict[str, int | None]:
    numbers, words = [p for p in parts if p.isdecimal()], [p for p in parts if not p.isdecimal()]
    if len(words) != 1 or len(numbers) not in (1, 2) or not (month := month_number(words[0])):
        return {}
    first, last = numbers[0], numbers[-1]
    if len(numbers) == 1:
        return dict.fromkeys(ORDERS, _date(first, month, 0))
    year_first, year_last = _date(first, month, last), _date(last, month, first)
    if len(first) == 4 or len(last) == 4:
        return dict.fromkeys(ORDERS, year_first if len(first) == 4 else year_last)
    return {"dmy": year_last, "mdy": year_last, "ymd": year_first}


@functools.lru_cache(maxsize=2**17)
def _readings(text: str) -> dict[str, int | None]:
    """The date under each order of day, month and year."""
    if digits := re.fullmatch(r"(\d+)|(\d{5})[.,]\d+|(\d{8})T\d+Z?", text, re.ASCII):
        return dict.fromkeys(ORDERS, _from_digits(next(filter(None, digits.groups()))))
    parts = re.findall(r"[0-9]+|[^\W\d_]+", _FILLER.sub(" ", unicodedata.normalize("NFKC", text).lower()))
    if not all(part.isdecimal() for part in parts):
        return _from_words(parts)
    if len(parts) == 2 and sorted(map(len, parts)) in ([1, 4], [2, 4]):
        year, month = sorted(parts, key=len, reverse=True)
        return dict.fromkeys(ORDERS, _date(year, month, 0))
    if len(parts) != 3:
        return {}
    if len(parts[0]) >= 4:
        return dict.fromkeys(ORDERS, _date(*parts))
    first, second, last = parts
    found = {"dmy": _date(last, second, first), "mdy": _date(last, first, second), "ymd": _date(*parts)}
    return found if int(first) or len(last) == 2 else {}


def _without_time(cell: str) -> str:
    return _TIME.sub("", cell[:_LONGEST]) if ":" in cell else cell[:_LONGEST]


def is_date(cell: str) -> bool:
    return any(_readings(_without_time(cell)).values())


def _counted_years(texts: Sequence[str]) -> list[int] | None:
    """Dates whose years count up from near 1, as a simulation's do, if the column can be nothing else."""
    found = [re.fullmatch(r"(\d{1,6})(?:-(\d\d)-(\d\d))?", text) for text in texts if not is_missing(text)]
    if not found or not all(found):
        return None
    digits, dated = [len(match[1]) for match in found if match], any(match[2] for match in found if match)
    if min(digits) > 3 or (dated and max(digits) < 3):
        return None
    parts = ([*text.split("-"), "0", "0"] for text in texts)
    return [
        0 if is_missing(t) else _date(p[0].zfill(4), p[1], p[2]) or -1
        for t, p in zip(texts, parts, strict=True)
    ]


def read_dates(
    cells: Sequence[str], rows: Sequence[int], name: str, start: int, order: str | None, caller: Caller
) -> np.ndarray:
    """0 for an empty cell. The whole column settles the order.

    A doubt is refused if it changes a year that begins in month `start` or, if that is 0, a date.
    """
    texts: dict[str, int] = {}
    index = np.array([texts.setdefault(_without_time(cell), len(texts)) for cell in cells], int)
    readings = [dict.fromkeys(ORDERS, 0) if is_missing(text) else _readings(text) for text in texts]
    dates = {o: np.array([-1 if r.get(o) is None else r[o] for r in readings], int) for o in ORDERS}
    if order in (None, "ymd") and (counted := _counted_years(list(texts))):
        dates = dict.fromkeys(ORDERS, np.array(counted))
    valid = [o for o in ([order] if order else ORDERS) if np.all(dates[o] >= 0)]

    def place(wrong: np.ndarray) -> str:
        row = int(np.argmax(wrong[index]))
        return f"row {rows[row]}, column {name!r}: {cells[row][:40]!r}"

    if not valid:
        best = order or max(ORDERS, key=lambda o: np.sum(dates[o] >= 0))
        raise ValueError(f"{place(dates[best] < 0)} is not a date, or not in the order that the others have")
    # Dots, and a month's name between two numbers, put the day first.
    by_custom = "dmy" in valid and all(re.search(r"\.|[^\W\d]|^$", text) for text in texts)
    for other in [] if by_custom else valid[1:]:
        first, second = (year_of(dates[o], start) if start else dates[o] for o in (valid[0], other))
        if (differ := first != second).any():
            choices = " or ".join(caller.option("date_order", o) for o in valid)
            raise ValueError(f"{place(differ)} could be read in several orders: pass {choices}")
    if start > 1 and (yearly := (dates[valid[0]] > 0) & (dates[valid[0]] % 10_000 == 0)).all():
        raise ValueError(f"{place(yearly)} has no month, which {caller.option('year_start')} needs")
    return dates[valid[0]][index]


def seconds_into_day(cell: str) -> float | None:
    if serial := re.fullmatch(r"\d{5}[.,](\d+)", cell, re.ASCII):
        return 86_400 * float(f"0.{serial[1]}")
    time = _TIME.search(cell[:_LONGEST])
    if not (clock := _CLOCK.search(time[0]) if time else _DIGITS_CLOCK.fullmatch(cell)):
        return None
    hours, minutes, seconds = (float(part or 0) for part in clock.groups()[:3])
    hours = hours % 12 + 12 * (clock[4].lower() == "p") if clock[4] else hours
    return 3600 * hours + 60 * minutes + seconds


def dates_in_years(
    cells: Sequence[str], rows: Sequence[int], name: str, order: str | None, caller: Caller
) -> np.ndarray:
    """With the share of the year that has passed, and NaN for an empty cell."""
    dates = read_dates(cells, rows, name, 0, order, caller)
    months = 12 * (dates // 10_000 - 1970) + np.maximum(dates // 100 % 100 - 1, 0)
    seconds = 86_400 * np.maximum(dates % 100 - 1, 0) + np.array(
        [seconds_into_day(cell) or 0 for cell in cells]
    )
    return np.where(dates > 0, in_years(months.astype("M8[M]") + (1e6 * seconds).astype("m8[us]")), np.nan)
