"""The flood records of two agencies: the USGS's RDB files, and the UK NRFA's .AM files."""

import re

from frechet_jax.tables.caller import Caller
from frechet_jax.tables.cells import BLANKS, Cells
from frechet_jax.tables.dates import month_number, read_dates, year_of
from frechet_jax.tables.numbers import is_number

_RDB_TYPES = re.compile(r"\d*[sdn](\t\d*[sdn])+\s*", re.IGNORECASE)
_CENSORING_CODES = {"4": "<", "8": ">"}
_HISTORIC = "7"


def agency_cells(text: str, caller: Caller) -> Cells | None:
    head = [line for line in text[: 2**20].splitlines() if line.strip() and not line.startswith("#")]
    if len(head) > 1 and _RDB_TYPES.fullmatch(head[1]):
        return _rdb(text.splitlines(), caller)
    if head and head[0].lstrip().startswith("[") and re.search(r"(?im)^\s*\[AM Values\]", text):
        return _am(text.splitlines(), caller)
    return None


def _rdb(lines: list[str], caller: Caller) -> Cells:
    """Comments, a header and a row of types; and all three again for each further site."""
    table = Cells(delimiter="\t")
    for number, line in enumerate(lines, 1):
        if _RDB_TYPES.fullmatch(line):
            names, row = table.rows.pop(), table.numbers.pop()
            if names != (table.names or names):
                raise ValueError(f"row {row} begins a table with other columns: give each site its own file")
            table.names = names
        elif line.strip() and not line.startswith("#"):
            table.add(number, [cell.strip(BLANKS) for cell in line.split("\t")])
    names = table.names or []
    series = [name for name in names if re.fullmatch(r"peak_va|\d+_\d{5}(_\d{5})?", name)]
    table.values, table.stations = series[0] if len(series) == 1 else None, "site_no"
    if {"peak_va", "peak_cd"} <= set(names):
        _apply_peak_codes(table, names.index("peak_va"), names.index("peak_cd"), caller)
    return table


def _apply_peak_codes(table: Cells, value: int, code: int, caller: Caller) -> None:
    censored = historic = 0
    for row in table.rows:
        codes = row[code].split(",") if len(row) > max(value, code) and is_number(row[value]) else []
        historic += _HISTORIC in codes
        if sign := next((sign for key, sign in _CENSORING_CODES.items() if key in codes), None):
            row[value], censored = sign + row[value], censored + 1
    if censored:
        caller.remark(f"In 'peak_va', {censored:,} peak(s) with code 4 or 8 are read as censored.")
    if historic:
        caller.remark(
            f"Warning: 'peak_va' has {historic:,} historic peak(s), code 7. Being recorded for "
            "their size, they raise the return levels unless you remove them."
        )


def _sections(lines: list[str]) -> dict[str, Cells]:
    sections: dict[str, Cells] = {}
    current = Cells()
    for number, line in enumerate(lines, 1):
        if heading := re.fullmatch(r"\[(.*)\],*", line.strip(BLANKS)):
            current = sections.setdefault(heading[1].lower(), Cells())
        elif line.strip(BLANKS):
            current.add(number, [cell.strip(BLANKS) for cell in line.split(",")])
    return sections


def _am(lines: list[str], caller: Caller) -> Cells:
    """A water year bears the number of the year in which it begins."""
    sections = _sections(lines)
    values, rejected = sections.get("am values", Cells()), sections.get("am rejected", Cells())
    kind = next(
        (row for row in sections.get("am details", Cells()).rows if row[0].lower() == "year type"), []
    )
    start = 1 if "calendar" in "".join(kind).lower() else month_number(kind[2]) if len(kind) > 2 else 10
    spans = []
    for number, row in zip(rejected.numbers, rejected.rows, strict=True):
        if not all(cell.isdecimal() for cell in row):
            raise ValueError(f"row {number}: {','.join(row)[:40]!r} is not a span of rejected years")
        spans.append(range(int(row[0]), int(row[-1]) + 1))
    dates = read_dates([row[0] for row in values.rows], values.numbers, "date", start or 10, "dmy", caller)
    table, left_out = Cells(delimiter=",", names=["date", "flow", "stage"], values="flow"), []
    for number, row, year in zip(
        values.numbers, values.rows, year_of(dates, start or 10).tolist(), strict=True
    ):
        if any(year in span for span in spans):
            left_out.append(year)
        else:
            table.add(number, ["" if re.fullmatch(r"-9999(\.0*)?", cell) else cell for cell in row])
    if left_out:
        table.rejected = len(left_out)
        caller.remark(f"Left out the water year(s) that the file rejects: {', '.join(map(str, left_out))}.")
    return table
