"""Figures that touch none of matplotlib's global state, and HTML pages in which all text is escaped."""

import base64
import dataclasses
import io
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from frechet_jax import __version__
from frechet_jax.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F7F7F")
MARKERS = "os^Dv"
GREY = "#555555"
DOTS: dict[str, Any] = {"color": COLOURS[0], "marker": "o", "markersize": 3.5, "linestyle": ""}
LINE: dict[str, Any] = {"color": COLOURS[1], "label": "Fitted"}
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8, "labelcolor": GREY}


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple["Figure", np.ndarray]:
    """A figure and its grid of axes. `size` is one panel's, in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(columns * size[0], rows * size[1] + 0.4), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E8E8E8", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(which="both", labelsize=8)
    return figure, grid


def literal(text: object) -> str:
    """Text that matplotlib will print as it is: not as mathematics, and not hidden from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """As `literal`, on short lines. Too long a name loses its middle, since names often differ at the end."""
    kept = width * lines
    while len(parts := textwrap.wrap(text, width)) > lines:
        kept -= 2
        text = f"{text[: kept // 2]}…{text[-(kept // 2) :]}"
    return literal("\n".join(parts))


def series_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)], "markersize": 4}


def plain_log_axis(axis: "Axis") -> None:
    """Label a logarithmic axis with ordinary numbers, whatever its range."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    long_labels = axis.axis_name == "x" and (low < 1e-3 or high > 1e4)  # type: ignore[attr-defined]
    if high < 8 * low:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        axis.set_major_locator(
            ticker.LogLocator(
                subs=(1,) if high > 200 * low else (1, 3) if long_labels else (1, 2, 5),
                numticks=7 if high < 1e6 * low else 5,
            )
        )
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def data_uri(figure: "Figure") -> str:
    buffer = io.BytesIO()
    if engine := figure.get_layout_engine():  # left to `savefig`, it would cost a second drawing
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


@dataclasses.dataclass
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    pictures: Sequence[tuple[str, str]] = ()  # a description and a data URI
    tables: Sequence[Table] = ()


def render(title: str, lead: str, notes: Sequence[str], sections: Sequence[Section]) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("frechet_jax.report"), autoescape=True, trim_blocks=True
    )
    page = environment.get_template("page.html")
    return page.render(title=title, lead=lead, notes=notes, sections=sections, version=__version__)
