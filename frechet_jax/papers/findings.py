"""What a comparison shows: counts of verdicts, the ranking of methods, and pictures."""

from typing import TYPE_CHECKING

import numpy as np

from frechet_jax.papers.catalogue import Paper
from frechet_jax.papers.comparison import VERDICTS
from frechet_jax.report.figures import COLOURS, GREY, data_uri, new_figure, plain_log_axis
from frechet_jax.report.pages import Section
from frechet_jax.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame, Series

_COLOURS = dict(zip(VERDICTS, (COLOURS[0], COLOURS[1], COLOURS[7], COLOURS[3]), strict=True))
_RESULTS = ("method", "published", "ours", "mcse", "verdict", "reason")


def counts(verdicts: "Series") -> list[str]:
    return [str(verdicts.count()), *(str((verdicts == verdict).sum()) for verdict in VERDICTS)]


def verdict_table(cells: "DataFrame") -> Table:
    rows = [[method, *counts(group["verdict"])] for method, group in cells.groupby("method", sort=False)]
    if "as_published" in cells:
        variants = cells.dropna(subset="as_published_verdict").groupby("method", sort=False)
        rows += [
            [f"{method} as published", *counts(group["as_published_verdict"])] for method, group in variants
        ]
    return Table("Verdicts by method", ["method", "cells", *VERDICTS], rows)


def ranking(cells: "DataFrame") -> tuple[str, str]:
    """Whether the paper's order of the methods, by mean rank of their MSE, is ours; and both orders."""
    cells = cells[cells["measure"] == "mse"]
    if cells["method"].nunique() < 2:
        return "one method", "The paper has one method, so there is no ranking to check."
    setting = [key for key in cells if key not in _RESULTS and not key.startswith("as_published")]
    ranks = cells.groupby(setting, dropna=False)[["published", "ours"]].rank(na_option="bottom")
    means = ranks.groupby(cells["method"], sort=False).mean()
    theirs, ours = (means[side].sort_values(kind="stable") for side in ("published", "ours"))
    holds = "holds" if list(theirs.index) == list(ours.index) else "does not hold"
    if holds != "holds" and theirs.index[0] == ours.index[0]:
        holds = "holds for the best method only"
    listed = [
        ", ".join(f"{method} ({rank:.1f})" for method, rank in order.items()) for order in (theirs, ours)
    ]
    return holds, f"The ranking {holds}. By mean rank of MSE, published: {listed[0]}. Ours: {listed[1]}."


def _scatter(axes: "Axes", cells: "DataFrame", column: str, verdicts: str) -> None:
    cells = cells[(cells["published"] > 0) & (cells[column] > 0)]
    low, high = cells["published"].min(), cells["published"].max()
    values = cells[column].astype(float).clip(low / 1e4, high * 1e4)
    for verdict in VERDICTS:
        if (chosen := cells[verdicts] == verdict).any():
            label = f"{verdict} ({chosen.sum()})"
            axes.plot(
                values[chosen],
                cells["published"][chosen],
                ".",
                color=_COLOURS[verdict],
                alpha=0.6,
                markersize=5,
                label=label,
            )
    span = np.array([min(low, values.min()) / 1.3, max(high, values.max()) * 1.3])
    axes.plot(span, span, color=GREY, linewidth=0.7, zorder=1)
    axes.set(
        xscale="log", yscale="log", xlim=span, ylim=span, xlabel=column.replace("_", " "), ylabel="published"
    )
    plain_log_axis(axes.xaxis)
    plain_log_axis(axes.yaxis)
    axes.legend(frameon=False, fontsize=8, loc="best")


def _picture(cells: "DataFrame") -> str:
    names = {"mean": "Means", "mse": "Mean squared errors", "model_variance": "Variances"}
    kind = cells["measure"].map(names).fillna("Interval limits")
    kind = kind.mask(cells["target"] == "stress_strength", "Mean squared errors of P(Y < X)")
    sides = [("ours", "verdict")] + [("as_published", "as_published_verdict")] * ("as_published" in cells)
    groups = list(cells.groupby(kind, sort=False))
    figure, grid = new_figure(len(sides), len(groups), (3.7, 3.2))
    for panels, side in zip(grid, sides, strict=True):
        for axes, (title, group) in zip(panels, groups, strict=True):
            _scatter(axes, group.astype({side[0]: float}), *side)
            axes.set_title(title, fontsize=10, loc="left")
    return data_uri(figure)


def section(paper: Paper, cells: "DataFrame", extra_text: list[str], extra_tables: list[Table]) -> Section:
    text = [paper.citation, *paper.notes, ranking(cells)[1], *extra_text]
    picture = (f"Published against recomputed values for {paper.key}", _picture(cells))
    return Section(paper.key, text, [picture], [verdict_table(cells), *extra_tables])
