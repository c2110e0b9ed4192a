"""The values against one covariate, with the fitted median and a high level."""

from typing import TYPE_CHECKING

import numpy as np

from frechet_jax.inference.targets import ReturnLevel
from frechet_jax.report.figures import COLOURS, DOTS, GREY, LEGEND, plain_log_axis, wrapped
from frechet_jax.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERIOD = 10
_MOST_POINTS = 3000
_STEPS = 40  # as many as the return levels' periods, so that the two bands share compiled code


def draw_trend(axes: "Axes", view: View, j: int, label: str) -> None:
    assert view.at is not None
    z, lower, upper = view.z[j], view.moved(view.lower, j), view.moved(view.upper, j)
    shown = np.arange(len(z)) % (1 + len(z) // _MOST_POINTS) == 0
    exact, above = lower == upper, upper == np.inf
    axes.plot(z[shown & exact], lower[shown & exact], **DOTS)
    for side, ends, marker, text in ((above, lower, "^", "Above"), (~exact & ~above, upper, "v", "Below")):
        if (chosen := shown & side & np.isfinite(ends) & (ends > view.loc)).any():
            axes.plot(
                z[chosen], ends[chosen], marker, color=GREY, markersize=3.5, fillstyle="none", label=text
            )
    points = np.tile(view.at, (_STEPS, 1))
    points[:, j] = along = np.linspace(z.min(), z.max(), _STEPS)
    laws = view.law_at(points.T)
    for period, style, text in ((2, "-", "Median"), (_PERIOD, "--", f"Return level {_PERIOD}")):
        axes.plot(along, np.asarray(laws.isf(1 / period)), style, color=COLOURS[1], label=text)
    if view.loc >= 0 and axes.dataLim.y1 > 8 * axes.dataLim.y0 > 0:
        axes.set_yscale("log")
    view.band(axes, along, ReturnLevel(np.full(_STEPS, 2.0)), points)
    if len(levels := np.unique(z)) == 2:
        axes.set_xticks(levels)
    others = ", other covariates held" * (len(view.at) > 1)
    axes.set(xlabel=wrapped(view.names[j], 42), ylabel=wrapped(label, 30))
    axes.set_title(f"Slope {float(view.fitted.law.coef[j]):.4g}{others}", fontsize=10, loc="left")
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(axes.get_ylim()))
    axes.set_ylim(*scale.inverted().transform(np.array([low, high + (high - low) / 5])))  # for the legend
    if axes.get_yscale() == "log":
        plain_log_axis(axes.yaxis)
    axes.legend(loc="upper left", ncols=2, columnspacing=1, **LEGEND)
