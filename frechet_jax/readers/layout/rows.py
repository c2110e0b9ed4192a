"""A table's names and its rows of data."""

import bisect
import dataclasses
from collections.abc import Iterable

from frechet_jax.readers.caller import Caller, some
from frechet_jax.readers.cells import Cells
from frechet_jax.readers.layout.footers import rows_to_skip
from frechet_jax.readers.layout.headers import (
    Row,
    find_header,
    has_number,
    is_comment,
    is_units,
    simplified,
    uncommented,
)
from frechet_jax.readers.options import FileFormat, Selection

_MOST_LISTED = 30
_SPELLINGS = (
    str,
    simplified,
    lambda name: simplified(name).replace(" ", ""),
    lambda name: simplified(name).lstrip("# ") or name,
)


@dataclasses.dataclass
class Layout:
    names: list[str]  # empty where the header has none
    rows: list[Row]
    numbers: list[int]
    has_header: bool = True
    skipped: int = 0  # rows that were not data

    def cells(self, column: int, limit: int | None = None) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows[:limit]]

    def name(self, column: int) -> str:
        return self.names[column] or str(column + 1)

    def matches(self, wanted: str) -> list[int]:
        """A name comes before a position."""
        for same in _SPELLINGS:
            if found := [i for i, name in enumerate(self.names) if name and same(name) == same(wanted)]:
                return found
        return [int(wanted) - 1] if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names) else []

    def find(self, wanted: str, option: str) -> int:
        found = self.matches(wanted)
        if len(found) > 1:
            raise ValueError(
                f"several columns are named {wanted!r}: give {option} a position, like {found[0] + 1}"
            )
        if not found:
            listed = self.listed(range(len(self.names)))
            raise ValueError(f"{option}: no column {wanted!r}. The columns are {listed}")
        return found[0]

    def listed(self, columns: Iterable[int]) -> str:
        return some((repr(self.name(column)[:40]) for column in columns), _MOST_LISTED)


def _body(table: Cells, start: int, names: Row, last_row: int | None, caller: Caller) -> Layout:
    layout, repeats = Layout(names, [], [], bool(names)), []
    stop = len(table.rows) if last_row is None else bisect.bisect(table.numbers, last_row)
    for i in range(start, stop):
        row = table.rows[i]
        if row[0][:1] in ("#", "`") and is_comment(row) and (len(row) == 1 or not has_number(row)):
            continue
        if table.names is None and (row == names or (i == start and is_units(row))):
            repeats.append(table.numbers[i])
        else:
            layout.rows.append(row)
            layout.numbers.append(table.numbers[i])
    if repeats:
        caller.remark(f"Skipped row {some(repeats)}, which repeats the header or gives units.")
    if not layout.rows:
        raise ValueError("the file has a header but no data")
    layout.skipped = len(repeats) + len(table.rows) - stop + table.rejected
    return layout


def _has_row_names(layout: Layout, table: Cells) -> bool:
    """R writes them with no name above. Elsewhere, one cell too many may be half of a decimal comma."""
    if max(map(len, layout.rows)) != len(layout.names) + 1:
        return False
    first = layout.cells(0)
    counted = table.delimiter != "," and first == [str(i + 1) for i in range(len(first))]
    whole = table.delimiter != " " or all(len(row) > len(layout.names) for row in layout.rows)
    return counted or (table.quotes_first_column and whole and len(set(first)) == len(first))


def _drop_footers(layout: Layout, form: FileFormat, chosen: Selection, caller: Caller) -> None:
    named = [*chosen.column, *(name for name in (chosen.lower, chosen.upper, chosen.by) if name)]
    values = {column for name in named for column in layout.matches(name)}
    if dropped := rows_to_skip(layout.rows, layout.numbers, values, form.last_row is not None, caller):
        listed = some(f"row {layout.numbers[i]} ({dropped[i][:30]!r})" for i in sorted(dropped))
        caller.remark(f"Skipped {len(dropped):,} summary row(s) or note(s): {listed}.")
        layout.rows = [row for i, row in enumerate(layout.rows) if i not in dropped]
        layout.numbers = [number for i, number in enumerate(layout.numbers) if i not in dropped]
        layout.skipped += len(dropped)
    if not layout.rows:
        raise ValueError("the file has summary rows but no data")


def _names(table: Cells, form: FileFormat, wanted: list[str], caller: Caller) -> tuple[Row, int]:
    """The columns' names, and the index of the first row of data."""
    if table.names is not None:
        return table.names, 0
    header, start = find_header(table, wanted, form.header, caller)
    if header is None:
        return [], start
    if titles := sum(not is_comment(row) for row in table.rows[:header]):
        caller.remark(
            f"Skipped {titles} title row(s) above the header, which is row {table.numbers[header]}."
        )
    return uncommented(table.rows[header], max(map(len, table.rows[start : start + 200]), default=0)), start


def find_layout(table: Cells, form: FileFormat, chosen: Selection, caller: Caller) -> Layout:
    wanted = chosen.named(
        lambda name: any(simplified(name) in map(simplified, row) for row in table.rows[:200])
    )
    names, start = _names(table, form, wanted, caller)
    layout = _body(table, start, names, form.last_row, caller)
    widths = {len(row) for row in layout.rows}
    is_list = len(layout.rows) == 1 or (table.delimiter == " " and len(widths) > 1)
    if is_list and not (names or wanted or chosen.by_row or chosen.all_columns):
        numbers = [n for n, row in zip(layout.numbers, layout.rows, strict=True) for _ in row]
        return Layout([""], [[cell] for row in layout.rows for cell in row], numbers, False)
    if names and _has_row_names(layout, table):
        layout.names = ["", *names]
    layout.names = layout.names or [""] * max(widths)
    _drop_footers(layout, form, chosen, caller)
    for number, row in zip(layout.numbers, layout.rows, strict=True):
        if len(row) > len(layout.names):
            raise ValueError(
                f"row {number} has {len(row)} cells, but the header has {len(names)}. "
                f"A value that holds the delimiter needs quotation marks; or set {caller.option('delimiter')}"
            )
    first, last = layout.numbers[0], layout.numbers[-1]
    if gaps := sum(first < number < last or (bool(names) and number == first - 1) for number in table.blank):
        caller.remark(f"Skipped {gaps:,} empty row(s).")
        layout.skipped += gaps
    return layout
