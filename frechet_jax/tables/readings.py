"""From a table's cells to checked observations."""

import collections
import dataclasses
import re
import unicodedata
from collections.abc import Collection

import numpy as np

from frechet_jax.tables.caller import Caller
from frechet_jax.tables.cells import Source, read_cells
from frechet_jax.tables.layout import Layout, find_layout, simplified
from frechet_jax.tables.numbers import decimal_mark, is_missing, is_number, parse
from frechet_jax.tables.options import FileFormat, FitOptions

_EVENTS = dict.fromkeys(["1", "true", "yes", "y", "t"], 1.0) | dict.fromkeys(
    ["0", "false", "no", "n", "f"], 0.0
)
_MOST_REMARKS = 10


@dataclasses.dataclass
class Readings:
    """A row for each usable line of the file."""

    name: str
    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray | None
    group: np.ndarray  # index into labels
    labels: list[str | None]
    problems: dict[int, str]  # the first bad cell of each group that has one


class _Reader:
    def __init__(self, layout: Layout, columns: dict[str, int], mark: str) -> None:
        self.layout, self.columns, self.mark = layout, columns, mark
        self.faults: list[tuple[np.ndarray, str, str]] = []

    def cells(self, role: str) -> list[str]:
        return self.layout.cells(self.columns[role])

    def require(self, role: str, wrong: np.ndarray, complaint: str) -> None:
        self.faults.append((wrong, role, complaint))

    def numbers(self, role: str) -> np.ndarray:
        """NaN where missing, or unreadable."""
        cells = self.cells(role)
        values = np.array([parse(cell, self.mark) for cell in cells], float)
        if role == "event":
            values = np.where(
                np.isnan(values), np.array([_EVENTS.get(cell.lower()) for cell in cells], float), values
            )
            values[(values != 0) & (values != 1)] = np.nan
        unread = np.zeros(len(cells), bool)
        unread[[i for i in np.flatnonzero(np.isnan(values)) if not is_missing(cells[i])]] = True
        expected = "1/0, true/false or yes/no" if role == "event" else "a number"
        if role != "event" and unread.any() and is_number(cells[unread.argmax()]):
            expected = f"a number with the decimal mark {self.mark!r} that the others use"
        self.require(role, unread, f"is not {expected}")
        return values

    def problems(self, group: np.ndarray) -> tuple[dict[int, str], np.ndarray]:
        """The first bad cell of each group, and which rows have one."""
        bad = np.any([wrong for wrong, _, _ in self.faults], axis=0)
        rows = np.flatnonzero(bad & (group >= 0))
        found = {}
        for index, first, count in zip(
            *np.unique(group[rows], return_index=True, return_counts=True), strict=True
        ):
            row = rows[first]
            role, complaint = next((role, complaint) for wrong, role, complaint in self.faults if wrong[row])
            column = self.columns[role]
            cell = [*self.layout.rows[row], *[""] * (column + 1)][column]
            more = f" ({count - 1:,} more row(s) have a fault)" if count > 1 else ""
            found[int(index)] = (
                f"row {self.layout.numbers[row]}, column {self.layout.names[column]!r}: "
                f"{cell[:40]!r} {complaint}{more}"
            )
        return found, bad


def _bounds(reader: _Reader, options: FitOptions, caller: Caller) -> tuple[np.ndarray, np.ndarray]:
    floor = -np.inf if options.loc is None else options.loc
    too_low = (
        f"is not positive, as a Fréchet value must be (see {caller.option('loc')})"
        if floor == 0
        else f"is not above the location, {floor:g}"
    )
    if "lower" in reader.columns:
        lower, upper = reader.numbers("lower"), reader.numbers("upper")
        one_sided = np.isnan(lower) != np.isnan(upper)
        if one_sided.any():
            caller.remark(f"Read {one_sided.sum():,} row(s) with one empty bound as censored on that side.")
        lower, upper = (
            np.where(one_sided & np.isnan(lower), -np.inf, lower),
            np.where(one_sided & np.isnan(upper), np.inf, upper),
        )
        reader.require("upper", upper <= floor, too_low)
        reader.require("lower", (lower < min(floor, 0)) & np.isfinite(lower), too_low)
        reader.require("lower", (lower > upper) | (lower == np.inf), "is above the upper bound, or infinite")
        role = "lower"
    else:
        role, lower = "column", reader.numbers("column")
        reader.require(role, np.isinf(lower), "is not finite")
        reader.require(role, lower <= floor, too_low)
        event = reader.numbers("event") if "event" in reader.columns else np.ones(len(lower))
        upper = np.where(event == 0, np.inf, lower * event)
    if options.truncation:
        low, high = options.truncation
        reader.require(
            role, (upper < low) | (lower > high), f"lies outside the truncation window ({low:g}, {high:g})"
        )
    return lower, upper


def _groups(cells: list[str], assumed_encoding: bool, caller: Caller) -> tuple[np.ndarray, list]:
    index: dict[str, int] = {}
    normal = {cell: unicodedata.normalize("NFC", cell) for cell in set(cells)}
    group = np.array([index.setdefault(normal[cell], len(index)) if cell else -1 for cell in cells])
    for label in index if assumed_encoding else ():
        if re.search(r"[^\x00-\x7f]{3}|[\x80-\x9f]", label):
            raise ValueError(
                f"the file is not UTF-8, and {label!r} does not look like Windows-1252: "
                f"name its {caller.option('encoding')}"
            )
    return group, list(index)


def _remark_on_lookalikes(labels: list, caller: Caller) -> None:
    alike = collections.defaultdict(list)
    for label in labels:
        visible = "".join(c for c in label if unicodedata.category(c) != "Cf")
        alike[simplified(visible)].append(label)
    sets = [found for found in alike.values() if len(found) > 1]
    for found in sets[:_MOST_REMARKS]:
        names = " and ".join(repr(label[:60]) for label in found[:_MOST_REMARKS])
        caller.remark(
            f"The labels {names} differ only in case, spacing or width, but are fitted as separate groups."
        )
    if len(sets) > _MOST_REMARKS:
        caller.remark(f"So do {len(sets) - _MOST_REMARKS:,} more sets of labels.")


def _check_roles(given: Collection[str], caller: Caller) -> None:
    lower, upper, column, event = map(caller.option, ("lower", "upper", "column", "event"))
    if ("lower" in given) != ("upper" in given):
        raise ValueError(f"{lower} and {upper} go together")
    if "lower" in given and ("column" in given or "event" in given):
        raise ValueError(f"{lower} and {upper} take the place of {column} and {event}")


def read_table(source: Source, form: FileFormat, options: FitOptions, caller: Caller) -> Readings:
    _check_roles(options.columns, caller)
    table = read_cells(source, form, caller)
    if table.assumed_encoding:
        advice = f"If names look wrong, pass {caller.option('encoding')}."
        caller.remark(f"The file is not UTF-8, and was read as Windows-1252. {advice}")
    layout = find_layout(table, list(options.columns.values()), caller)
    columns = {role: layout.find(name, caller.option(role)) for role, name in options.columns.items()}
    if len(set(columns.values())) < len(columns) and columns.get("lower", -1) != columns.get("upper", -2):
        raise ValueError("two options name the same column")
    if "column" not in columns and "lower" not in columns:
        columns["column"] = layout.only_numeric(set(columns.values()), caller.option("column"))
    numeric = [column for role, column in columns.items() if role not in ("by", "event")]
    cells = [cell for column in numeric for cell in layout.cells(column)]
    reader = _Reader(
        layout,
        columns,
        form.decimal or decimal_mark(cells, layout.numbers * len(numeric), table.delimiter, caller),
    )
    lower, upper = _bounds(reader, options, caller)
    missing, counts = np.isnan(lower) | np.isnan(upper), None
    if "count" in columns:
        counts = reader.numbers("count")
        reader.require(
            "count",
            (counts < 0) | np.isinf(counts) | (counts > np.floor(counts)),
            "is not a whole number, 0 or more",
        )
        missing |= np.isnan(counts)
    labels: list[str | None] = [None]
    group = np.zeros(len(lower), int)
    if "by" in columns:
        group, labels = _groups(reader.cells("by"), table.assumed_encoding, caller)
        _remark_on_lookalikes(labels, caller)
    problems, bad = reader.problems(group)
    if problems and "by" not in columns:
        raise ValueError(problems[0])
    skipped = (missing & ~bad) | (group < 0)
    if skipped.any():
        rows = ", ".join(str(layout.numbers[i]) for i in np.flatnonzero(skipped)[:5]) + ", ..." * int(
            skipped.sum() > 5
        )
        caller.remark(f"Skipped {skipped.sum():,} row(s) with an empty or NA cell: row {rows}.")
    keep = ~skipped & ~bad
    if not keep.any() and not problems:
        raise ValueError("no row has a value to fit")
    name = layout.names[columns["column"]] if "column" in columns else "Value"
    name = "Value" if name.isdecimal() else name
    return Readings(
        name,
        lower[keep],
        upper[keep],
        None if counts is None else counts[keep],
        group[keep],
        labels,
        problems,
    )
