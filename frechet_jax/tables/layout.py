"""Find the header, the data and the wanted columns among a file's rows."""

import collections
import dataclasses
import re
import unicodedata

from frechet_jax.tables.caller import Caller
from frechet_jax.tables.cells import Cells
from frechet_jax.tables.numbers import is_missing, is_number

_HEADER_WITHIN = 200
_ALMOST_A_NUMBER = re.compile(r"[<>~≤≥]?\s*[-+]?\d[\d.,]*[^\s\d]?\d*|\d[\d.,; \t]*")
_SUMMARY_LABEL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


def simplified(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


@dataclasses.dataclass
class Layout:
    names: list[str]
    rows: list[list[str]]
    numbers: list[int]

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def find(self, wanted: str, option: str) -> int:
        for same in (str, simplified, lambda name: simplified(name).replace(" ", "")):
            found = [i for i, name in enumerate(self.names) if same(name) == same(wanted)]
            if len(found) > 1:
                raise ValueError(
                    f"several columns are named {wanted!r}: give {option} a position, like {found[0] + 1}"
                )
            if found:
                return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise ValueError(
            f"{option}: no column {wanted!r}. The columns are {self._listed(range(len(self.names)))}"
        )

    def only_numeric(self, taken: set[int], option: str) -> int:
        def numeric(column: int) -> bool:
            filled = [cell for cell in self.cells(column) if not is_missing(cell)][:1000]
            return bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)

        free = [column for column in range(len(self.names)) if column not in taken]
        found = free if len(free) == 1 else [column for column in free if numeric(column)]
        if len(found) == 1:
            return found[0]
        problem = "several columns hold numbers" if found else "no column holds numbers to fit"
        raise ValueError(
            f"{problem}: choose with {option} from {self._listed(found or range(len(self.names)))}"
        )

    def _listed(self, columns: range | list[int]) -> str:
        return ", ".join(repr(self.names[column][:40]) for column in columns[:30])


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(("# ", "##", "```")) or row[0] == "#" * len(row)


def _is_units(row: list[str]) -> bool:
    return all(re.fullmatch(r"(\(.*\)|\[.*\])?", cell) for cell in row)


def _has_number(row: list[str]) -> bool:
    return any(is_number(cell) or _ALMOST_A_NUMBER.fullmatch(cell) for cell in row)


def _find_header(table: Cells, wanted: list[str]) -> tuple[int | None, int]:
    """The index of the header row, if there is one, and of the first row of data."""
    rows, names = table.rows[:_HEADER_WITHIN], {simplified(name) for name in wanted if not name.isdecimal()}
    for i, row in enumerate(rows):
        cells = {simplified(cell.lstrip("# ")) for cell in row}
        # A title can be the very word that heads the column; the header is then the wider or later row.
        if (
            names
            and names <= cells
            and not (i + 1 < len(rows) and names <= set(map(simplified, rows[i + 1])))
        ):
            return i, i + 1
    numeric = [i for i, row in enumerate(rows) if _has_number(row) and not _is_comment(row)]
    if not numeric:
        raise ValueError("the file holds no numbers" if table.rows else "the file is empty")
    width = collections.Counter(len(rows[i]) for i in numeric).most_common(1)[0][0]
    first = next(i for i in numeric if not rows[i][0].endswith(":") or i == numeric[-1])
    # Numbers in a title block, such as a station's, come before a full row of names and a wider table.
    full = next(i for i in numeric if len(rows[i]) >= width)
    if any(
        len(row) >= width and not _has_number(row) and not any(map(is_missing, row))
        for row in rows[first:full]
    ):
        first = full
    above = [i for i in range(first) if not _is_comment(rows[i]) and not all(map(is_missing, rows[i]))]
    candidates = [i for i in above if len(rows[i]) >= width] or above
    if not candidates:
        return None, next(i for i in range(first + 1) if not _is_comment(rows[i]))

    def is_title(row: list[str]) -> bool:
        return row[0].endswith(":") or (len(row) == 1 and " " in row[0]) or _has_number(row)

    # A row of words just under a row of names is data, to be reported, and not a second header.
    header = candidates[-1]
    is_label = any(row[0] == rows[header][0] for row in rows[first:])
    if len(rows[header]) > 1 and not is_label and not _is_units(rows[header]):
        return header, header + 1
    while (
        header - 1 in candidates
        and table.numbers[header - 1] + 1 == table.numbers[header]
        and not is_title(rows[header - 1])
    ):
        header -= 1
    return header, header + 1


def find_layout(table: Cells, wanted: list[str], caller: Caller) -> Layout:
    header, start = _find_header(table, wanted)
    names = [] if header is None else [table.rows[header][0].removeprefix("# "), *table.rows[header][1:]]
    if titles := sum(not _is_comment(row) for row in table.rows[: header or 0]):
        caller.remark(
            f"Skipped {titles} title row(s) above the header, which is row {table.numbers[header or 0]}."
        )
    rows, numbers = [], []
    for i in range(start, len(table.rows)):
        row, number = table.rows[i], table.numbers[i]
        if _is_comment(row) and (len(row) == 1 or not _has_number(row)):
            continue
        if row == names or (i == start and _is_units(row)):
            caller.remark(f"Skipped row {number}, which repeats the header or gives units.")
        elif i >= len(table.rows) - 3 and len(row) > 1 and _is_summary(table, i):
            caller.remark(f"Skipped row {number}, which is labelled {row[0]!r}.")
        else:
            rows.append(row)
            numbers.append(number)
    if not rows:
        raise ValueError("the file has a header but no data")
    widths = {len(row) for row in rows}
    is_list = len(rows) == 1 or (table.delimiter == " " and len(widths) > 1)
    if header is None and not wanted and is_list:
        return Layout(
            ["1"],
            [[cell] for row in rows for cell in row],
            [n for n, row in zip(numbers, rows, strict=True) for _ in row],
        )
    if names and max(widths) > len(names):
        number, row = next((n, row) for n, row in zip(numbers, rows, strict=True) if len(row) > len(names))
        raise ValueError(
            f"row {number} has {len(row)} cells, but the header has {len(names)}. "
            f"A value that holds the delimiter needs quotation marks; or set {caller.option('delimiter')}"
        )
    layout = Layout([name or str(i + 1) for i, name in enumerate(names or [""] * max(widths))], rows, numbers)
    if gaps := sum(
        numbers[0] < number < numbers[-1] or (bool(names) and number == numbers[0] - 1)
        for number in table.blank
    ):
        caller.remark(f"Skipped {gaps:,} empty row(s).")
    return layout


def _is_summary(table: Cells, index: int) -> bool:
    """A closing row such as "Total", unless that is a label that the data use too."""
    label = table.rows[index][0]
    return bool(_SUMMARY_LABEL.fullmatch(label)) and sum(row[0] == label for row in table.rows) == 1
