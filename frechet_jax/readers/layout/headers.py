"""Find a table's header among titles, comments and units."""

import collections
import itertools
import re
import unicodedata
from typing import NamedTuple

from frechet_jax.readers.caller import Caller
from frechet_jax.readers.cells import Cells, Uncalculated
from frechet_jax.readers.dates import is_date
from frechet_jax.readers.numbers import either_way, is_missing, is_value

_HEADER_WITHIN = 200
_ALMOST_A_NUMBER = re.compile(r"[<>~≤≥]?\s*[-+]?\d[\d.,]*[^\s\d]?\d*|\d[\d.,; \t]*")
_DURATION = re.compile(r"\d+ ?(m|min|h|hr|hour|d|day|y|yr|year)s?", re.IGNORECASE)
Row = list[str]


class Header(NamedTuple):
    place: int | None  # among the rows
    start: int  # of the data


def simplified(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def is_comment(row: Row) -> bool:
    return row[0].startswith(("# ", "##", "```")) or row[0] == "#"


def is_units(row: Row) -> bool:
    return all(re.fullmatch(r"(\(.*\)|\[.*\])?", cell) for cell in row)


def has_number(row: Row) -> bool:
    return any(is_value(c) or _ALMOST_A_NUMBER.fullmatch(c) or isinstance(c, Uncalculated) for c in row)


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or has_number([cell]) or is_date(cell))


def uncommented(row: Row, width: int) -> Row:
    """A lone # is a column's name if the row needs it to reach the table's width."""
    if row[0].strip("#"):
        return [row[0].lstrip("# "), *row[1:]] if is_comment(row) else row
    return row if len(row) <= width else row[1:]


def _column(rows: list[Row], index: int) -> list[str]:
    return [row[index] for row in rows if index < len(row) and not is_missing(row[index])]


def _mostly_numbers(cells: list[str]) -> bool:
    return bool(cells) and 2 * sum(map(is_word, cells)) < len(cells) and not is_word(cells[0])


def _names_in_numbers(row: Row, below: list[Row], wanted: list[str]) -> bool | None:
    """Whether a row with numbers in it, such as stations' or years, is a header. None if it may be."""
    if not below:
        return False
    if any(name in row and int(name) > len(row) for name in wanted if name.isdecimal()):
        return True
    if any(
        _DURATION.fullmatch(cell) and any(map(is_value, _column(below, i)[:1])) for i, cell in enumerate(row)
    ):
        return True
    if len(row) < 2:
        return False
    if any(is_word(cell) and _mostly_numbers(_column(below, i)) for i, cell in enumerate(row)):
        return True
    columns = [i for i in range(len(row)) if i or row[0].isdecimal()]
    if not all(row[i].isdecimal() for i in columns):
        return False
    numbers = [int(row[i]) for i in columns]
    others = [[v for v in map(either_way, _column(below, i)) if v is not None] for i in columns]
    steps, everything = {b - a for a, b in itertools.pairwise(numbers)}, list(itertools.chain(*others))
    if len(numbers) > 2 and steps == {1} and 1500 < numbers[0] < 2200 and not is_date(below[0][-1]):
        return True
    if not row[0] and all(other[0] for other in below):
        return True
    if len(below) < 4 or not all(others):
        return False
    if is_word(row[0]) and row[0] not in (labels := _column(below, 0)) and labels[0] == labels[1]:
        return None
    if len(numbers) < 2:
        return False
    fractions = sum(not v.is_integer() for v in everything) > 0.7 * len(everything)
    towering = all(number > 10 * max(values) for number, values in zip(numbers, others, strict=True))
    return None if towering or (fractions and len(numbers) > 2 and min(steps) > 0) else False


def _named_by_caller(rows: list[Row], wanted: list[str]) -> int | None:
    names = {simplified(name.lstrip("# ")) for name in wanted if not name.isdecimal()}
    found = [bool(names) and names <= {simplified(cell.lstrip("# ")) for cell in row} for row in rows]
    # A title can be the very word that heads the column, and a comment can mention it.
    plain = [i for i, row in enumerate(rows) if found[i] and not is_comment(row)]
    return next((i for i in plain if i + 1 not in plain), None)


def _among_titles(table: Cells, candidates: list[int], first: int) -> int:
    def is_title(row: Row) -> bool:
        return row[0].endswith(":") or (len(row) == 1 and " " in row[0]) or has_number(row)

    # A row of words just under a row of names is data, to be reported, and not a second header.
    rows, header = table.rows[: first + _HEADER_WITHIN], candidates[-1]
    is_label = any(row[0] == rows[header][0] for row in rows[first:])
    if len(rows[header]) > 1 and not is_label and not is_units(rows[header]):
        return header
    while (
        header - 1 in candidates
        and table.numbers[header - 1] + 1 == table.numbers[header]
        and not is_title(rows[header - 1])
    ):
        header -= 1
    return header


def _in_comments(rows: list[Row], first: int, width: int, wanted: list[str]) -> int | None:
    """The last comment that is as wide as the data. Over one column, only the caller can say it is a name."""
    for i in reversed(range(first)):
        names = uncommented(rows[i], width)
        if len(names) == width and (width > 1 or simplified(names[0]) in map(simplified, wanted)):
            is_data = has_number(names) and not _names_in_numbers(names, rows[first:], wanted)
            if not is_data and any(c.isalnum() for c in "".join(names)):
                return i
    return None


def find_header(table: Cells, wanted: list[str], stated: bool | None, caller: Caller) -> Header:
    """`stated` is the caller's word on whether the first row with a number is the header."""
    skip = next((i for i, row in enumerate(table.rows) if not is_comment(row)), 0)
    rows = table.rows[: skip + _HEADER_WITHIN]
    if not stated and (named := _named_by_caller(rows, wanted)) is not None:
        return Header(named, named + 1)
    numeric = [i for i, row in enumerate(rows) if has_number(row) and not is_comment(row)]
    if not numeric:
        raise ValueError("the file holds no numbers" if table.rows else "the file is empty")
    width = collections.Counter(len(rows[i]) for i in numeric).most_common(1)[0][0]
    first = next(i for i in numeric if not rows[i][0].endswith(":") or i == numeric[-1])
    # Numbers in a title block, such as a station's, come before a full row of names and a wider table.
    full = next(i for i in numeric if len(rows[i]) >= width and i >= first)
    if any(
        len(row) >= width and not has_number(row) and not any(map(is_missing, row))
        for row in rows[first:full]
    ):
        first = full
    above = [i for i in range(first) if not is_comment(rows[i]) and not all(map(is_missing, rows[i]))]
    candidates = [i for i in above if len(rows[i]) >= width]
    if not candidates:
        below = [row for row in rows[full + 1 :] if not is_comment(row)]
        numbered = _names_in_numbers(rows[full], below, wanted) if stated is None else stated
        if numbered is None and not above:
            raise ValueError(
                f"row {table.numbers[full]} could be a header of numbers, or data: "
                f"pass {caller.option('header', True)} or {caller.option('header', False)}"
            )
        if numbered:
            return Header(full, full + 1)
    if candidates or above:
        header = _among_titles(table, candidates or above, first)
        return Header(header, header + 1)
    start = next(i for i in range(first + 1) if not is_comment(rows[i]))
    return Header(_in_comments(rows, start, width, wanted), start)
