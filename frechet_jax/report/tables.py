"""A study's results as tables for people: in plain text, Markdown and LaTeX."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from frechet_jax.study.result import StudyResult, study_of

if TYPE_CHECKING:
    from pandas import DataFrame

_POINT_COLUMNS = {"mean": "mean", "bias": "bias", "empirical_se": "emp. SE", "rmse": "RMSE"}
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}"} | {
    c: "\\" + c for c in "&%$#_{}"
}
CAPTION = "In brackets, the Monte Carlo standard error of the last digits: 0.104(3) is 0.104 +/- 0.003."


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def number(value: Any, digits: int = 5) -> str:
    if isinstance(value, bool | str | int):
        return str(value)
    return "" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def with_error(value: float, error: float) -> str:
    """The value to the first or second digit of its error, which follows in brackets."""
    if not (math.isfinite(value) and error > 1e-12 * abs(value)):
        return number(value, 4)
    place = math.floor(math.log10(error / 3))
    size = math.floor(math.log10(max(abs(value), error)))
    if -5 < size < 6:
        return f"{value:.{max(0, -place)}f}({error / 10 ** min(0, place):.0f})"
    return f"{value / 10.0**size:.{size - place}f}({error / 10.0**place:.0f})e{size}"


def _designs_table(designs: "DataFrame", keys: list[str]) -> Table:
    lines: dict[tuple, list[str]] = {}
    for row in designs.to_dict("records"):
        cell = with_error(row["value"], row["mcse"]) + "*" * row["unreliable"]
        lines.setdefault(tuple(number(row[key], 10) for key in keys), []).append(cell)
    names = [f"mean {name.replace('_', ' ')}" for name in dict.fromkeys(designs["measure"])]
    return Table(
        "Failures and test times", [*keys, *names], [[*line, *cells] for line, cells in lines.items()]
    )


def study_tables(result: StudyResult) -> Iterator[Table]:
    """The tests' courses. Then for each target the estimates, their risks, and each two intervals."""
    keys, losses = study_of(result).keys, [loss.label for loss in study_of(result).losses]
    if len(result.designs):
        yield _designs_table(result.designs, keys)
    for target, rows in result.summary.groupby("target", sort=False):
        points: dict[tuple, dict] = {}
        risks: dict[tuple, dict] = {}
        intervals: dict[tuple, dict] = {}
        for row in rows.to_dict("records"):
            line = (*(number(row[key], 10) for key in keys), row["method"])
            cell = with_error(row["value"], row["mcse"]) + "*" * row["unreliable"]
            if row["measure"] in _POINT_COLUMNS:
                points.setdefault(line, {})[_POINT_COLUMNS[row["measure"]]] = cell
                if row["measure"] == "rmse":
                    points[line]["failed"] = str(row["failed"])
            elif losses and row["measure"] in ("mse", *losses):
                risks.setdefault(line, {})["MSE" if row["measure"] == "mse" else row["measure"]] = cell
            elif row["measure"] in ("coverage", "width"):
                name = f"{100 * row['level']:g}% {row['interval']}"
                intervals.setdefault(line, {})[name if row["measure"] == "coverage" else f"{name} width"] = (
                    cell
                )
        for title, lines in (
            (f"Estimates of {target}", points),
            (f"Mean losses for {target}", risks),
            (f"Coverage and width for {target}", intervals),
        ):
            names = list(dict.fromkeys(name for cells in lines.values() for name in cells))
            step = len(_POINT_COLUMNS) + 1 if lines is not intervals else 4  # two intervals, to fit a page
            for columns in (names[i : i + step] for i in range(0, len(names), step)):
                body = [[*line, *(cells.get(name, "") for name in columns)] for line, cells in lines.items()]
                yield Table(title, [*keys, "method", *columns], body)


def frame_table(title: str, frame: "DataFrame", digits: int = 5) -> Table:
    rows = [[number(value, digits) for value in row.values()] for row in frame.to_dict("records")]
    return Table(title, [str(name) for name in frame.columns], rows)


def printable(text: str) -> str:
    """On one line, and without the control characters that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _width(text: str) -> int:
    """In a terminal, where East Asian letters take two places."""
    return len(text) + (0 if text.isascii() else sum(unicodedata.east_asian_width(c) in "WF" for c in text))


def as_text(table: Table) -> str:
    lines = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    body = (
        "  ".join(
            " " * (width - _width(cell)) + cell for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in lines
    )
    return "\n".join([*([printable(table.title)] if table.title else []), *body])


def as_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", printable(text))

    lines = [
        map(escaped, table.header),
        ["--:"] * len(table.header),
        *(map(escaped, row) for row in table.rows),
    ]
    return "\n".join([f"## {escaped(table.title)}", "", *("| " + " | ".join(row) + " |" for row in lines)])


def as_latex(table: Table) -> str:
    """For the booktabs and longtable packages."""

    def line(cells: list[str]) -> str:
        return " & ".join("".join(_LATEX.get(c, c) for c in printable(cell)) for cell in cells)

    head = [
        rf"\caption{{{line([table.title])}}} \\",
        r"\toprule",
        line(table.header) + r" \\",
        r"\midrule",
        r"\endhead",
    ]
    body = [line(row) + r" \\" for row in table.rows]
    return "\n".join(
        [
            rf"\begin{{longtable}}{{{'r' * len(table.header)}}}",
            *head,
            *body,
            r"\bottomrule",
            r"\end{longtable}",
        ]
    )
