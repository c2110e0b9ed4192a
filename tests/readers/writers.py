"""The same rows in each format."""

import io
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import xlwt


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def xls(rows):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value, *[xlwt.easyxf(num_format_str="YYYY-MM-DD")] * hasattr(value, "year"))
    book.save(buffer)
    return buffer.getvalue()


def _ods_cell(value):
    if isinstance(value, dict):
        return "<table:table-cell " + " ".join(f'{key}="{text}"' for key, text in value.items()) + "/>"
    if isinstance(value, int | float):
        return _ods_cell({"office:value-type": "float", "office:value": value})
    if hasattr(value, "year"):
        return _ods_cell({"office:value-type": "date", "office:date-value": value.isoformat()})
    text = f"<text:p>{escape(value)}</text:p>"
    return (
        f'<table:table-cell office:value-type="string">{text}</table:table-cell>' if value else _ods_cell({})
    )


def ods(rows):
    """A dict stands for a cell's attributes."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(
        f"<table:table-row>{''.join(map(_ods_cell, row or ['']))}</table:table-row>" for row in rows
    )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return buffer.getvalue()


def rezipped(content, old, new):
    """With some of its XML replaced."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(buffer, "w") as target:
        for name in source.namelist():
            target.writestr(
                name,
                source.read(name)
                .replace(b"<v />", b"<v></v>")
                .replace(b"<v/>", b"<v></v>")
                .replace(old, new),
            )
    return buffer.getvalue()
