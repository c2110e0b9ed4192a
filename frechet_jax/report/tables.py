"""A study's results as tables for people: in plain text, Markdown and LaTeX."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from frechet_jax.study.define.checked import CheckedStudy
from frechet_jax.study.result import StudyResult, study_of

if TYPE_CHECKING:
    from pandas import DataFrame

_POINT_COLUMNS = {"mean": "mean", "bias": "bias", "empirical_se": "emp. SE", "rmse": "RMSE"}
_RELATIVE_COLUMNS = {"mse": "MSE", "mean_relative_error": "|error| / truth", "mean_ratio": "estimate / truth"}
_METHODS_ACROSS = 6
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}"} | {
    c: "\\" + c for c in "&%$#_{}"
}
CAPTION = (
    "In brackets, the Monte Carlo standard error of the last digits: 0.104(3) is 0.104 +/- 0.003. "
    "* marks an error that a few replications dominate."
)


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


def study_tables(result: StudyResult, papers: bool = True) -> Iterator[Table]:
    """The tests' courses. Then for each target the estimates, their risks, and each two intervals.

    `papers` adds what those print too: relative errors and summed ranks.
    """
    keys, losses = study_of(result).keys, [loss.label for loss in study_of(result).losses]
    if len(result.designs):
        yield _designs_table(result.designs, keys)
    for target, rows in result.summary.groupby("target", sort=False):
        points: dict[tuple, dict] = {}
        risks: dict[tuple, dict] = {}
        intervals: dict[tuple, dict] = {}
        relative: dict[tuple, dict] = {}
        for row in rows.to_dict("records"):
            line = (*(number(row[key], 10) for key in keys), row["method"])
            cell = with_error(row["value"], row["mcse"]) + "*" * row["unreliable"]
            if row["measure"] in _RELATIVE_COLUMNS:
                relative.setdefault(line, {})[_RELATIVE_COLUMNS[row["measure"]]] = cell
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
        for title, lines in ((f"Estimates of {target}", points), (f"Mean losses for {target}", risks)):
            names = list(dict.fromkeys(name for cells in lines.values() for name in cells))
            step = len(_POINT_COLUMNS) + 1
            for i in range(0, len(names), step):
                yield _table(title + ", continued" * bool(i), keys, lines, names[i : i + step])
        yield from _coverage_tables(target, keys, intervals, study_of(result))
        if relative and papers:
            yield _table(
                f"MSE and relative errors of {target}", keys, relative, list(_RELATIVE_COLUMNS.values())
            )
    if papers and len(study_of(result).methods) > 1:
        yield from _summed_ranks(result.ranks, keys)


def _summed_ranks(ranks: "DataFrame | None", keys: list[str]) -> Iterator[Table]:
    """A result that an earlier release pickled has none."""
    if ranks is None:
        return
    overall, lines = ranks.groupby("method", sort=False)["rank"].sum(), dict[tuple, list[str]]()
    for row in ranks.to_dict("records"):
        lines.setdefault(tuple(number(row[key], 10) for key in keys), []).append(
            f"{row['sum']:g} ({row['rank']:g})"
        )
    last = [f"{total:g} ({place:g})" for total, place in zip(overall, overall.rank(), strict=True)]
    lines["all", *[""] * (len(keys) - 1)] = last
    title = (
        "Summed ranks by |bias|, MSE and relative error, and the rank of each sum; the last row adds those"
    )
    for i in range(0, len(overall), _METHODS_ACROSS):
        part = slice(i, i + _METHODS_ACROSS)
        rows = [[*line, *cells[part]] for line, cells in lines.items()]
        yield Table(title + ", continued" * bool(i), [*keys, *overall.index[part]], rows)


def _table(title: str, keys: list[str], lines: dict[tuple, dict], columns: list[str]) -> Table:
    body = [[*line, *(cells.get(name, "") for name in columns)] for line, cells in lines.items()]
    return Table(title, [*keys, "method", *columns], body)


def _coverage_tables(
    target: str, keys: list[str], lines: dict[tuple, dict], study: CheckedStudy
) -> Iterator[Table]:
    """Two to a table, of those that the same methods have. Methods that differ only in loss share a row."""
    groups: dict[frozenset, list[str]] = {}
    for name in dict.fromkeys(
        name for cells in lines.values() for name in cells if not name.endswith(" width")
    ):
        groups.setdefault(frozenset(line[-1] for line, cells in lines.items() if name in cells), []).append(
            name
        )
    fits = {m.label: (m.estimator.without_rule(), m.solver, m.view) for m in study.methods}
    for names in (group[i : i + 2] for group in groups.values() for i in range(0, len(group), 2)):
        columns, shared = [name + end for name in names for end in ("", " width")], dict[tuple, list[str]]()
        for (*condition, method), cells in lines.items():
            if any(values := tuple(cells.get(name, "") for name in columns)):
                shared.setdefault((tuple(condition), fits[method], values), []).append(method)
        rows = [
            [*condition, _together(methods), *values] for (condition, _, values), methods in shared.items()
        ]
        title = f"Coverage and width of {' and '.join(names)} intervals for {target}"
        yield Table(title, [*keys, "method", *columns], rows)


def _together(labels: list[str]) -> str:
    """The word that they all begin with, as in "Bayes, squared", or else each of them."""
    stems = {re.split("[,;:]", label)[0] for label in labels}
    return (
        f"{stems.pop()}, any loss"
        if len(labels) > 1 and len(stems) == 1 and "(" not in labels[0]
        else "; ".join(labels)
    )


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


def in_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", printable(text))


def in_latex(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in printable(text))


def as_markdown(table: Table) -> str:
    lines = [
        map(in_markdown, table.header),
        ["--:"] * len(table.header),
        *(map(in_markdown, row) for row in table.rows),
    ]
    return "\n".join(
        [f"## {in_markdown(table.title)}", "", *("| " + " | ".join(row) + " |" for row in lines)]
    )


def as_latex(table: Table) -> str:
    """For the booktabs and longtable packages."""

    def line(cells: list[str]) -> str:
        return " & ".join(map(in_latex, cells))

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
            r"\begingroup\scriptsize\setlength{\tabcolsep}{3pt}",
            rf"\begin{{longtable}}{{{'r' * len(table.header)}}}",
            *head,
            *body,
            r"\bottomrule",
            r"\end{longtable}",
            r"\endgroup",
        ]
    )
