"""Pictures of a study: a panel for each setting, and a measure against the sample size."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from frechet_jax.report.figures import GREY, data_uri, new_figure, plain_log_axis, series_style, wrapped
from frechet_jax.report.tables import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

MOST_PANELS = 24


def size_key(keys: list[str]) -> str:
    return next(key for key in ("n", "stress_n", "strength_n") if key in keys)


def _spaced(sizes: np.ndarray, span: float) -> list[float]:
    """Those whose labels do not touch on a logarithmic axis."""
    ticks: list[float] = []
    for size in sizes:
        if not ticks or np.log(size / ticks[-1]) > 0.05 * span * len(f"{size:g}"):
            ticks.append(size)
    return ticks


def _panels(
    rows: "DataFrame",
    keys: list[str],
    series: str,
    label: str,
    decorate: Callable[["Axes", "DataFrame"], None],
) -> str:
    size = size_key(keys)
    varying = [key for key in keys if key != size and rows[key].nunique(dropna=False) > 1]
    groups = list(rows.groupby(varying, sort=False, dropna=False))[:MOST_PANELS] if varying else [((), rows)]
    columns = len(groups) if len(groups) <= 4 else 4 if len(groups) % 3 or len(groups) % 4 == 0 else 3
    figure, grid = new_figure(
        math.ceil(len(groups) / columns), columns, (2.8, 2.2) if columns > 2 else (4.6, 3.0)
    )
    names, handles = list(dict.fromkeys(rows[series])), {}
    for axes, (values, panel) in zip(grid.flat, groups, strict=False):
        sizes = np.unique(panel[size].dropna())
        span = max(np.log(sizes[-1] / sizes[0]), 0.3) if len(sizes) else 1
        for name, line in panel.sort_values(size).groupby(series, sort=False):
            index = names.index(name)
            x = line[size] * np.exp(
                0.012 * span * (index - (len(names) - 1) / 2)
            )  # so that bars do not hide each other
            reach = np.where(line["unreliable"], 0, 1.96 * line["mcse"].fillna(0))
            y = line["value"].where(np.isfinite(line["value"]))
            handles[name] = axes.errorbar(x, y, reach, linewidth=1.2, elinewidth=0.8, **series_style(index))
            doubtful = line["unreliable"].to_numpy()
            axes.plot(
                x[doubtful],
                y[doubtful],
                linestyle="",
                markerfacecolor="white",
                zorder=5,
                **series_style(index),
            )
        axes.set_xscale("log")
        ticks = _spaced(sizes, span)
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xticks([], minor=True)
        title = ", ".join(
            f"{key} {number(value, 6)}" for key, value in zip(varying, values, strict=True) if value == value
        )
        axes.set_title(wrapped(title, 34 if columns > 2 else 60, 4), fontsize=8.5, loc="left", y=1)
        decorate(axes, panel)
    for axes in grid.flat[len(groups) :]:
        axes.set_visible(False)
    figure.supxlabel(size, fontsize=10)
    figure.supylabel(wrapped(label, int(11 * figure.get_figheight())), fontsize=10)
    legend = (
        [handles[name] for name in names if name in handles],
        [wrapped(name, 28, 3) for name in names if name in handles],
    )
    figure.legend(
        *legend, loc="outside upper left", ncols=int(figure.get_figwidth() / 2.3), frameon=False, fontsize=9
    )
    return data_uri(figure)


def error_plot(summary: "DataFrame", keys: list[str], target: str) -> str:
    def decorate(axes: "Axes", panel: "DataFrame") -> None:
        values = panel["value"][(panel["value"] > 0) & (panel["value"] < 1e150)]
        if len(values):
            margin = max(1.2, (values.max() / values.min()) ** 0.06)
            axes.set_ylim(values.min() / margin, values.max() * margin)
            axes.set_yscale("log")
            plain_log_axis(axes.yaxis)

    rows = summary[(summary["target"] == target) & (summary["measure"] == "rmse")]
    return _panels(rows, keys, "method", f"RMSE of {target}", decorate)


def coverage_plot(summary: "DataFrame", keys: list[str], target: str) -> str | None:
    def decorate(axes: "Axes", panel: "DataFrame") -> None:
        for level, used in panel.groupby("level")["used"].max().items():
            reach = 1.96 * math.sqrt(level * (1 - level) / max(1, used))
            axes.axhspan(level - reach, level + reach, color=GREY, alpha=0.15, linewidth=0)
            axes.axhline(level, color=GREY, linewidth=0.6)

    rows = summary[(summary["target"] == target) & (summary["measure"] == "coverage")]
    if rows.empty:
        return None
    names = [f"{row.method}, {100 * row.level:g}% {row.interval}" for row in rows.itertuples()]
    return _panels(rows.assign(series=names, mcse=0.0), keys, "series", f"Coverage of {target}", decorate)
