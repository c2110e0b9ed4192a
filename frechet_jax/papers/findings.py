"""A verdict for each published cell, and what the verdicts show."""

import csv
import decimal
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from frechet_jax.papers.catalogue import Paper
from frechet_jax.report.figures import COLOURS, GREY, Section, data_uri, new_figure, plain_log_axis
from frechet_jax.report.tables import Table
from frechet_jax.study.result import StudyResult, study_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame, Series

VERDICTS = ("agrees", "differs", "unstable", "impossible")
STANDARD_ERRORS = 3
MOST_FAILED = 0.1
_NOT_CONDITIONS = ("table", "c", "method", "target", "t", "measure", "value")
_PROBABILITIES = ("reliability", "stress_strength")
# These estimates grow like the sample mean, to this power, so their square has a mean only if
# the shape exceeds twice that.
_LIKE_THE_MEAN = {
    ("moments", "scale"): 1,
    ("lmoments", "scale"): 1,
    ("unsorted lmoments", "scale"): 1,
    ("moments", "rate"): 2,
}
_COLOURS = dict(zip(VERDICTS, (COLOURS[0], COLOURS[1], COLOURS[7], COLOURS[3]), strict=True))
_RESULTS = ("method", "published", "ours", "mcse", "verdict", "reason")


def _instability(cell: dict[str, Any], ours: dict[str, Any]) -> str | None:
    if ours["failed"] > MOST_FAILED * (ours["failed"] + ours["used"]):
        return f"{ours['failed']} of {ours['failed'] + ours['used']} fits failed"
    if cell["measure"] != "mse" or cell["target"] in _PROBABILITIES:
        return None
    power = _LIKE_THE_MEAN.get((ours["estimator"], cell["target"]), 0)
    if "upper_quantile" not in ours and ours["shape"] <= 2 * power:
        return "the mean squared error is infinite at this shape"
    if ours["unreliable"] and not ours["mcse"] < ours["value"] / STANDARD_ERRORS:
        return "a few replications make up the mean squared error, which has not settled"
    return None


def judge(cell: dict[str, Any], ours: dict[str, Any], paper_replications: int) -> tuple[str, str]:
    """The verdict, and the reason for one that is not a plain comparison."""
    published, probability = float(cell["value"]), cell["target"] in _PROBABILITIES
    if (probability and published > 1) or (published < 0 and not cell["measure"].startswith("lower")):
        return "impossible", "outside the range of the measure"
    if reason := _instability(cell, ours):
        return "unstable", reason
    if math.isnan(ours["mcse"]):
        return "unstable", "too few replications for a standard error"
    # The paper's error is ours, scaled to its number of replications.
    error = ours["mcse"] * math.sqrt(1 + (ours["used"] + ours["failed"]) / paper_replications)
    rounding = 0.5 * 10.0 ** int(decimal.Decimal(cell["value"]).as_tuple().exponent)
    return "agrees" if abs(published - ours["value"]) <= STANDARD_ERRORS * error + rounding else "differs", ""


def compare(published: Path, results: Sequence[StudyResult], paper_replications: int) -> list[dict[str, Any]]:
    with published.open(encoding="utf-8", newline="") as file:
        cells = list(csv.DictReader(file))
    keys, found = [key for key in cells[0] if key not in _NOT_CONDITIONS], {}
    for result in results:
        estimators = {method.label: method.estimator.name for method in study_of(result).methods}
        for row in result.summary.to_dict("records"):
            measure = row["measure"] + ("" if math.isnan(row["level"]) else f"{100 * row['level']:.0f}")
            place = (*(float(row[key]) for key in keys), row["target"], measure)
            found[place, row["method"]] = row | {"estimator": estimators[row["method"]]}
    has_variants = any(method.endswith(" as published") for _, method in found)
    rows = []
    for cell in cells:
        cell.setdefault("target", "stress_strength")
        target = f"reliability({float(cell['t']):g})" if cell.get("t") else cell["target"]
        place = (*(float(cell[key]) for key in keys), target, cell["measure"])
        ours = found[place, cell["method"]]
        verdict, reason = judge(cell, ours, paper_replications)
        row = {key: value for key, value in cell.items() if key != "value"}
        row |= {
            "published": float(cell["value"]),
            "ours": ours["value"],
            "mcse": ours["mcse"],
            "verdict": verdict,
            "reason": reason,
        }
        if has_variants:
            variant = found.get((place, cell["method"] + " as published"))
            row["as_published"] = variant and variant["value"]
            row["as_published_mcse"] = variant and variant["mcse"]
            row["as_published_verdict"] = variant and judge(cell, variant, paper_replications)[0]
        rows.append(row)
    return rows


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
