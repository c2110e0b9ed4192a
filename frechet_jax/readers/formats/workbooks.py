"""Cells from a spreadsheet: xlsx, xls or ods."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from xml.etree import ElementTree

from frechet_jax.readers.caller import Caller
from frechet_jax.readers.cells import Cells, Uncalculated, as_cell, check_size
from frechet_jax.readers.numbers import is_value

Rows = Iterable[list[str]]
Sheets = dict[str, Callable[[], Rows]]
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND))


def _xlsx(content: bytes, archive: zipfile.ZipFile) -> Sheets:
    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
    )
    parts = [name for name in archive.namelist() if name.endswith(".xml")]
    has_formulas = any(re.search(rb"[<:]f[ >]", archive.read(name)) for name in parts if "sheet" in name)
    # A program that cannot calculate may store zeros, and ask for a calculation on opening.
    stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(n)) for n in parts if "workbook" in n)

    def text(cell: Any, written: Any) -> str:
        absent = (cell.value is None and cell.data_type != "str") or (stale and cell.value == 0)
        return Uncalculated(written.value) if written.data_type == "f" and absent else as_cell(cell.value)

    def rows(name: str) -> Rows:
        for book in (values, formulas):
            book[name].reset_dimensions()  # some programs record wrong ones
        if not has_formulas:
            return (list(map(as_cell, row)) for row in values[name].iter_rows(values_only=True))
        return (list(map(text, *pair)) for pair in zip(values[name], formulas[name], strict=True))

    return {sheet.title: lambda name=sheet.title: rows(name) for sheet in values.worksheets}  # type: ignore[misc]


def _xls(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True)

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return as_cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return as_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def rows(name: str) -> Rows:
        return (list(map(text, row)) for row in book.sheet_by_name(name).get_rows())

    return {name: lambda name=name: rows(name) for name in book.sheet_names()}  # type: ignore[misc]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _ods_faults(archive: zipfile.ZipFile) -> dict[str, dict[tuple[int, int], str]]:
    """Each sheet's errors and uncalculated formulas, which the library would read as empty cells.

    This also checks the size first: a few bytes can repeat a cell a billion times.
    """
    sheets: dict[str, dict[tuple[int, int], str]] = {}
    faults: dict[tuple[int, int], str] = {}
    top = width = size = letters = 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag.endswith("}table"):
            sheets[_attributes(element)["name"]], faults, top, width = faults, {}, 0, 0
        elif element.tag.endswith("}table-row"):
            left, height = 0, int(_attributes(element).get("number-rows-repeated", 1))
            for cell in element:
                facts, text = _attributes(cell), "".join(cell.itertext())
                count = int(facts.get("number-columns-repeated", 1))
                if "value-type" in facts or "formula" in facts or text:
                    width, letters = max(width, left + count), letters + len(text) * count * height
                    check_size(max(size := size + count * height, (top + height) * width), letters)
                if facts.get("value-type") == "error" or ("formula" in facts and "value-type" not in facts):
                    fault = text or Uncalculated(facts.get("formula", "="))
                    faults |= {(top + i, left + j): fault for i in range(height) for j in range(count)}
                left += count
            top += height
            element.clear()
    return sheets


def _ods(content: bytes, archive: zipfile.ZipFile) -> Sheets:
    from python_calamine import CalamineWorkbook

    faults, book = _ods_faults(archive), CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> Rows:
        found = [list(map(as_cell, row)) for row in book.get_sheet_by_name(name).to_python(False)]
        for (i, j), fault in faults[name].items():
            found += [[] for _ in range(i + 1 - len(found))]
            found[i] += [""] * (j + 1 - len(found[i]))
            found[i][j] = fault
        return found

    return {name: lambda name=name: rows(name) for name in book.sheet_names}  # type: ignore[misc]


def _sheets(content: bytes) -> Sheets:
    if content.startswith(_COMPOUND):
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise ValueError("it has a password: save it without one")
        return _xls(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(0, sum(entry.file_size for entry in archive.infolist()))
    return (_ods if "content.xml" in archive.namelist() else _xlsx)(content, archive)


def _tables(sheets: Sheets, wanted: str | None) -> Iterator[tuple[str, Cells]]:
    for name, rows in sheets.items():
        if wanted is None or name.strip().casefold() == wanted.strip().casefold():
            table, size = Cells(), 0
            for number, row in enumerate(rows(), 1):
                check_size(size := size + len(row) + 1)
                table.add(number, row)
            yield name, table


def workbook_cells(content: bytes, wanted: str | None, caller: Caller) -> Cells:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, never about values
            sheets = _sheets(content)
            tables = dict(_tables(sheets, wanted))
    except Exception as error:  # a damaged workbook can fail anywhere in the parser
        raise ValueError(f"the file is not a readable xlsx, xls or ods workbook: {error}") from None
    filled = [
        name
        for name, table in tables.items()
        if any(is_value(cell) or isinstance(cell, Uncalculated) for row in table.rows for cell in row)
    ]
    if len(filled) == 1:
        return tables[filled[0]]
    problem = (
        "several sheets hold numbers" if filled else "no sheet holds numbers" if tables else "no such sheet"
    )
    names = ", ".join(map(repr, filled or sheets))
    raise ValueError(f"{problem}: choose with {caller.option('sheet')} from {names}")
