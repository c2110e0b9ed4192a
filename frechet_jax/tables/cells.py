"""From a file's bytes to rows of text cells."""

import codecs
import collections
import csv
import dataclasses
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from frechet_jax.tables.caller import Caller
from frechet_jax.tables.numbers import Stored, is_missing, is_number
from frechet_jax.tables.options import FileFormat

MAX_BYTES = 256 * 2**20
_MAX_UNPACKED_BYTES = 4 * MAX_BYTES
_MAX_CELLS = 10**8
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_BLANKS = " \t\r\n\x0b\x0c\xa0\u2009\u202f\u3000\u200b\ufeff\x1a"
_SNIFFED_LINES = 300
Source = Path | BinaryIO


@dataclasses.dataclass
class Cells:
    """The rows that are not blank, each without its trailing empty cells, and their numbers in the file."""

    rows: list[list[str]] = dataclasses.field(default_factory=list)
    numbers: list[int] = dataclasses.field(default_factory=list)
    delimiter: str | None = None
    assumed_encoding: bool = False
    blank: list[int] = dataclasses.field(default_factory=list)

    def add(self, number: int, cells: list[str]) -> None:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.rows.append(cells)
        (self.numbers if cells else self.blank).append(number)


def _content(source: Source) -> bytes:
    too_large = ValueError(
        f"the input is past the size limit of {MAX_BYTES // 2**20} MiB: split it, or use fit() in Python"
    )
    if isinstance(source, Path):
        if source.stat().st_size > MAX_BYTES:
            raise too_large
        with source.open("rb") as file:
            return _content(file)
    if len(content := source.read(MAX_BYTES + 1)) > MAX_BYTES:
        raise too_large
    return content


def _as_windows_1252(content: bytes) -> str:
    """Or, if it is UTF-8 but for a few stray bytes, only those."""
    # The five bytes that the code page leaves out pass through, so distinct labels stay distinct.
    table = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
    text = content.decode("utf-8", "surrogateescape")
    if len(content) - len(text) > 2 * len(re.findall("[\udc80-\udcff]", text)):
        return text.translate({0xDC00 + byte: letter for byte, letter in table.items()})
    return content.decode("latin-1").translate(table)


def _decode(content: bytes, encoding: str | None, caller: Caller) -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    head = content[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, assumed = content.decode(encoding or "utf-8"), False
    except LookupError:
        raise ValueError(
            f"unknown {caller.option('encoding')} {encoding!r}: try utf-8, cp1252, cp1251 or shift_jis"
        ) from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"the file is not valid {encoding}: {error}") from None
        text, assumed = _as_windows_1252(content), True
    if re.search("[\x00-\x08]", text.rstrip("\x00")[:65536]):
        raise ValueError("the file is neither text nor xlsx: save it as CSV or xlsx")
    return text.rstrip("\x00"), assumed


def _split(lines: Iterable[str], delimiter: str | None) -> Iterator[list[str]]:
    """None keeps each line whole."""
    csv.field_size_limit(MAX_BYTES)  # a whole list may stand on one line
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)


def _detect_delimiter(text: str, decimal: str | None, caller: Caller) -> str | None:
    lines = [
        line for line in text[:200_000].splitlines() if line.strip(_BLANKS) and not line.startswith("# ")
    ]
    lines = lines[:_SNIFFED_LINES]

    def splits(delimiter: str) -> bool:
        widths = collections.Counter(
            len(row) > 1 for row in _split(lines, delimiter) if any(map(is_number, row))
        )
        return widths[True] > widths[False]

    found = next((delimiter for delimiter in ";\t|" if splits(delimiter)), None)
    whole = [row[0].strip(_BLANKS) for row in _split(lines, None) if row]
    numeric = [line for line in whole if is_number(line)]
    wrapped = any(all(map(is_number, line.split())) and not is_number(line) for line in whole if line)
    if not found and numeric and wrapped:
        return " "
    if found or 2 * len(numeric) <= sum(any(c.isdigit() for c in line) for line in whole):
        commas_inside = all(is_number(cell) for cell in lines[-1].split()) and not re.search(
            r",(\s|$)", lines[-1]
        )
        order = " ," if commas_inside or decimal == "," else ", "
        return found or next((delimiter for delimiter in order if splits(delimiter)), None)
    # Most lines read as one number. With a comma or a space in them, they could also be two columns.
    first = whole.index(numeric[0])
    header = next((line for line in reversed(lines[:first]) if not is_missing(line.strip())), None)
    if (
        header
        and " " in header.strip()
        and len(header.split()) == 2
        and all(len(line.split()) == 2 for line in numeric)
    ):
        return " "
    if decimal == "," or not splits(","):
        return None
    if header is not None:
        return "," if len(next(_split([header], ","))) > 1 else None
    if any("," not in line or re.search(r"^0,|,0\d", line) for line in numeric):
        return None
    raise ValueError(
        f"{numeric[0]!r} could be one number or two columns: add a header row, "
        f"or pass {caller.option('decimal', ',')} for one number or {caller.option('delimiter', ',')} for two"
    )


def _text_cells(content: bytes, form: FileFormat, caller: Caller) -> Cells:
    text, assumed = _decode(content, form.encoding, caller)
    names = {"tab": "\t", "\\t": "\t", "space": " "}
    delimiter = form.delimiter and names.get(form.delimiter, form.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        option = caller.option("delimiter")
        raise ValueError(f"{option} must be one character, tab or space, not {form.delimiter!r}")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if not text.strip(_BLANKS):
        return Cells()
    number = 0
    try:
        table = Cells(
            delimiter=delimiter or _detect_delimiter(text, form.decimal, caller), assumed_encoding=assumed
        )
        text = text.replace("\r\r\n", "\n")
        for number, cells in enumerate(_split(io.StringIO(text, newline=None), table.delimiter), 1):
            if cells and cells[-1].endswith("\n"):
                raise ValueError(f"row {number} opens a quotation mark that is never closed")
            table.add(number, [cell.strip(_BLANKS) for cell in cells])
    except csv.Error as error:
        raise ValueError(
            f"row {number + 1} cannot be read; look for a stray quotation mark ({error})"
        ) from None
    return table


def _sheet_cells(sheet: Any) -> Cells:
    def text(value: object) -> str:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return Stored(repr(value).removesuffix(".0"))
        return "" if value is None else str(value).strip(_BLANKS)

    sheet.reset_dimensions()  # some programs record wrong ones
    table, cells = Cells(), 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (cells := cells + len(values) + 1) > _MAX_CELLS:
            raise ValueError(f"the sheet is past the limit of {_MAX_CELLS:,} cells")
        table.add(number, [text(value) for value in values])
    return table


def _workbook_cells(content: bytes, wanted: str | None, caller: Caller) -> Cells:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks past the size limit of {_MAX_UNPACKED_BYTES // 2**20} MiB")
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = [
                s
                for s in book.worksheets
                if wanted is None or s.title.strip().casefold() == wanted.strip().casefold()
            ]
            sheets = {sheet.title: _sheet_cells(sheet) for sheet in chosen}
    except Exception as error:  # a damaged workbook can fail anywhere in the parser
        raise ValueError(f"the file is not a readable xlsx workbook: {error}") from None
    filled = [
        name for name, table in sheets.items() if any(is_number(cell) for row in table.rows for cell in row)
    ]
    if len(filled) != 1:
        problem = (
            "several sheets hold numbers"
            if filled
            else "no such sheet"
            if not sheets
            else "no sheet holds numbers"
        )
        names = ", ".join(map(repr, filled or book.sheetnames))
        raise ValueError(f"{problem}: choose with {caller.option('sheet')} from {names}")
    return sheets[filled[0]]


def read_cells(source: Source, form: FileFormat, caller: Caller) -> Cells:
    if form.decimal not in (None, ".", ","):
        raise ValueError(f"{caller.option('decimal')} must be . or , and not {form.decimal!r}")
    content = _content(source)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or password-protected Excel file: save it as xlsx or CSV")
    return (
        _workbook_cells(content, form.sheet, caller)
        if content.startswith(b"PK\x03\x04")
        else _text_cells(content, form, caller)
    )
