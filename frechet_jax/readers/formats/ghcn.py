"""GHCN-Daily's .dly files: a line of fixed columns for each station, month and element."""

import calendar
import collections
import re
from collections.abc import Sequence

from frechet_jax.readers.cells import Cells, as_cell, check_size

_HEAD = re.compile(r"([A-Z]{2}\w[\w-]{8})(\d{4})(0[1-9]|1[0-2])([A-Z][A-Z\d]{3})(?=[ \d-]{4}\d)")
_VALUE = re.compile(r" *-?\d+")
_FIRST, _WIDTH, _LENGTH = 21, 8, 269  # a day has five columns for its value, and three flags
_MISSING = -9999
# The elements that are stored in tenths, by the unit that they are brought to.
_TENTHS = {
    "mm": re.compile("PRCP|EVAP|MDEV|MDPR|THIC|WESD|WESF"),
    "°C": re.compile(r"TMAX|TMIN|TAVG|TAXN|TOBS|MDTN|MDTX|MNPN|MXPN|ADPT|AWBT|S[NX]\d\d"),
    "m/s": re.compile("AWND|WSF[125GIM]"),
    "hPa": re.compile("ASLP|ASTP"),
}


def is_dly(text: str) -> bool:
    line = text.lstrip()[:_LENGTH].partition("\n")[0]
    return bool(_HEAD.match(line)) and len(line) > _LENGTH - _WIDTH


def _days(number: int, line: str, count: int) -> list[tuple[int, str]]:
    """Each one's value and quality flag."""
    fields = [line[start : start + _WIDTH] for start in range(_FIRST, _FIRST + count * _WIDTH, _WIDTH)]
    for day, field in enumerate(fields, 1):
        if len(field) < 5 or not _VALUE.fullmatch(field[:5]):
            raise ValueError(f"row {number}: day {day} of this GHCN-Daily record is cut short or no number")
    return [(int(field[:5]), field[6:7].strip()) for field in fields]


def dly_cells(text: str, wanted: Sequence[str]) -> Cells:
    """A row for each day, with a column for each element, or for each that is `wanted`."""
    records: list[tuple] = []
    for number, line in enumerate(text.splitlines(), 1):
        if not (head := _HEAD.match(line)) and line.strip():
            raise ValueError(f"row {number} is not a GHCN-Daily record, as the first row is")
        records += [(number, line, *head.groups())] if head else []
    elements = list(dict.fromkeys(record[-1] for record in records))
    asked = {name.upper() for name in wanted}
    if asked & set(elements) and asked <= {*elements, "DATE", "STATION"}:
        elements = [name for name in elements if name in asked]
    units = {name: unit for name in elements for unit, names in _TENTHS.items() if names.fullmatch(name)}
    months: dict[tuple[str, str, str], tuple[int, dict[str, list[str]]]] = {}
    flagged: collections.Counter[str] = collections.Counter()
    for number, line, station, year, month, name in (record for record in records if record[-1] in elements):
        count = calendar.monthrange(int(year), int(month))[1]
        days, found = _days(number, line, count), months.setdefault((station, year, month), (number, {}))[1]
        if name in found:
            raise ValueError(f"row {number} repeats the {name} of {station} in {year}-{month}")
        flagged[name] += sum(bool(flag) and value != _MISSING for value, flag in days)
        found[name] = [
            "" if flag or value == _MISSING else as_cell(value / 10 if name in units else value)
            for value, flag in days
        ]
    check_size(31 * len(months) * (2 + len(elements)))
    table = Cells(names=["station", "date", *elements], stations="station")
    table.values = elements[0] if len(elements) == 1 else None
    for (station, year, month), (number, found) in months.items():
        count = len(next(iter(found.values())))
        for day, row in enumerate(zip(*(found.get(name, [""] * count) for name in elements), strict=True), 1):
            table.add(number, [station, f"{year}-{month}-{day:02}", *row])
    for name in elements:
        table.notes[name] = (
            [f"{name!r} is stored in tenths, and was read in {units[name]}."] if name in units else []
        )
        if flagged[name]:
            table.notes[name].append(
                f"Left out {flagged[name]:,} value(s) of {name!r} that failed a quality check."
            )
    return table
