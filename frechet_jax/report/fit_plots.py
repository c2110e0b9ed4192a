"""Pictures of one fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from frechet_jax.data.observations import observe
from frechet_jax.engine.precision import in_own_precision
from frechet_jax.fitting.result import Fit, fitted_of
from frechet_jax.inference.intervals import default_kind, interval
from frechet_jax.inference.targets import ReturnLevel
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.status import Status
from frechet_jax.numerics.streams import Seed
from frechet_jax.report.figures import COLOURS, GREY, new_figure, plain_log_axis, wrapped
from frechet_jax.report.positions import empirical

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 1500
# Ticks, in order of preference.
_PROBABILITIES = [
    0.5,
    0.9,
    0.1,
    0.99,
    0.01,
    0.999,
    0.9999,
    0.99999,
    0.001,
    0.75,
    0.25,
    0.95,
    0.05,
    0.98,
    0.02,
    1e-4,
]
_DOTS: dict[str, Any] = {"color": COLOURS[0], "marker": "o", "markersize": 3.5, "linestyle": ""}
_LINE: dict[str, Any] = {"color": COLOURS[1], "label": "Fitted"}
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8, "labelcolor": GREY}
Index = int | tuple[int, ...] | None
_observe = jax.jit(observe)


def one_sample(fitted: Fitted, index: Index) -> Fitted:
    batch = fitted.batch
    if index is None and np.prod(batch) != 1:
        raise ValueError(f"this fit is a batch of shape {batch}: choose one sample with index=")
    place = (0,) * len(batch) if index is None else tuple(np.atleast_1d(index))
    if len(place) != len(batch) or not all(-size <= i < size for i, size in zip(place, batch, strict=True)):
        raise ValueError(f"index {index} is not one sample of a batch of shape {batch}")
    fitted = jax.tree.map(
        lambda leaf: np.broadcast_to(leaf, batch + leaf.shape[len(batch) :])[(*place, ...)], fitted
    )
    if fitted.status != 0:
        status = Status(int(fitted.status))
        raise ValueError(f"there is no estimate to plot: {status.name}. {status.message}")
    return fitted


def _bounds(fitted: Fitted) -> list[np.ndarray]:
    observations = jax.device_get(_observe(fitted.sample))
    x, bounds = observations.values, observations.censored
    parts: list = [(x, x, np.ones_like(x) if observations.weights is None else observations.weights)]
    if bounds is not None:
        parts.append(
            np.broadcast_arrays(
                bounds.lower, np.inf if bounds.upper is None else bounds.upper, bounds.weights
            )
        )
    lower, upper, counts = (np.concatenate(column).astype(float) for column in zip(*parts, strict=True))
    return [column[counts > 0] for column in (lower, upper, counts)]


def _variate(p: np.ndarray | float) -> np.ndarray:
    return -np.log(-np.log(p))


class _Points(NamedTuple):
    """The nonparametric estimate, and the values at which to draw the law."""

    name: str
    x: np.ndarray
    after: np.ndarray  # the estimate just past each x
    p: np.ndarray  # the plotting position
    grid: np.ndarray
    limits: np.ndarray  # the finite ends of censored values
    open_below: bool  # some of the first step's mass lies anywhere below it
    units: float
    censored: float


def _points(fitted: Fitted, loc: float) -> _Points:
    lower, upper, counts = _bounds(fitted)
    (name, (x, after)), censored = empirical(lower, upper, counts), lower != upper
    # An exact value sits halfway up its step. At an interval's upper end the whole step has been taken.
    halfway = (np.isin(x, lower[~censored]) & ~np.isin(x, upper[censored])) | (after > 1 - 1e-9)
    p = np.where(halfway, (after + np.r_[0, after[:-1]]) / 2, after)
    # Of many points, keep an even spread on the probability scale, which keeps the tails whole.
    even = np.searchsorted(_variate(p), np.linspace(_variate(p[0]), _variate(p[-1]), _MOST_POINTS))
    keep = slice(None) if len(x) <= _MOST_POINTS else np.unique(np.minimum(even, len(x) - 1))

    def inside(ends: np.ndarray) -> np.ndarray:
        return np.unique(ends[np.isfinite(ends) & (ends > loc)])

    excess, limits = inside(np.r_[lower, upper]) - loc, inside(np.r_[lower[censored], upper[censored]])
    margin = max((excess[-1] / excess[0]) ** 0.04, 1.1 if len(excess) == 1 else 1)
    grid = loc + np.geomspace(excess[0] / margin, excess[-1] * margin, 200)
    limits, open_below = limits[:: 1 + len(limits) // _MOST_POINTS], bool(np.any(lower[censored] <= loc))
    return _Points(
        name, x[keep], after[keep], p[keep], grid, limits, open_below, counts.sum(), counts[censored].sum()
    )


def _probability_plot(axes: "Axes", points: _Points, cdf: np.ndarray, loc: float) -> None:
    shown = (cdf > points.p[0] / 10) & (1 - cdf > (1 - points.p[-1]) / 10)
    axes.plot(points.grid[shown] - loc, _variate(cdf[shown]), **_LINE)
    axes.plot(points.x - loc, _variate(points.p), label=points.name, **_DOTS)
    low, high = axes.get_ylim()
    ticks: list[float] = []
    for tick in _PROBABILITIES:
        if low < _variate(tick) < high and all(
            abs(_variate(tick) - _variate(t)) > (high - low) / 11 for t in ticks
        ):
            ticks.append(tick)
    axes.set_yticks(_variate(np.array(ticks)), [f"{tick:g}" for tick in ticks])
    axes.set(xscale="log", ylabel="Probability")
    axes.legend(loc="upper left", **_LEGEND)


def _curves(axes: "Axes", points: _Points, cdf: np.ndarray) -> None:
    grid, start = points.grid, int(points.open_below)
    x, after = np.r_[grid[0], points.x, grid[-1]][start:], np.r_[0, points.after, points.after[-1]][start:]
    axes.step(x, after, where="post", color=COLOURS[0], label=points.name)
    axes.plot(grid, cdf, **_LINE)
    low, high = min(cdf[0], after[0]), max(cdf[-1], after[-1])
    if len(points.limits):
        rug = {"marker": "|", "linestyle": "", "color": GREY, "transform": axes.get_xaxis_transform()}
        axes.plot(points.limits, np.full(len(points.limits), 0.02), label="Censoring limit", **rug)  # type: ignore[arg-type]
    # Heavily censored data see only a little of the law.
    axes.set_ylim(max(0, 1.1 * low - 0.1 * high), min(1.15 * high - 0.15 * low, 1 + 0.02 * (1 - low)))
    axes.set_ylabel("Distribution function")
    if grid[0] > 0 and grid[-1] > 20 * grid[0]:
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=4)
    axes.legend(loc="best", **_LEGEND)


def _return_levels(axes: "Axes", points: _Points, fitted: Fitted, level: float, kind: str | None) -> None:
    p = points.p
    periods = 1 + np.geomspace(min(0.1, max(p[0], 1e-3)), max(200, 2 / (1 - p[-1])), 40)
    centre = np.asarray(fitted.law.isf((1 / periods).astype(fitted.dtype)), float)
    axes.plot(periods, centre, **_LINE)
    axes.plot(1 / (1 - p), points.x, label=points.name, **_DOTS)
    axes.set(xscale="log", xlabel="Return period")
    if points.grid[0] > 0 and centre[0] > 0:
        axes.set_yscale("log")
    if fitted.model.free:
        kind = kind or default_kind(fitted, int(points.units))
        ends = interval(Fit(fitted), ReturnLevel(periods), level=level, kind=kind, key=Seed(0))  # type: ignore[arg-type]
        # A band too wide to show runs off the panel, and so does not seem to end.
        scale = axes.yaxis.get_transform()
        low, high = scale.transform(np.array(axes.get_ylim()))
        floor, ceiling = scale.inverted().transform(np.array([low - (high - low) / 2, high + (high - low)]))
        band = np.clip(np.asarray(ends, float), floor, ceiling)
        axes.fill_between(
            periods, *band, color=COLOURS[1], alpha=0.15, linewidth=0, label=f"{100 * level:g}% {kind}"
        )
        axes.set_ylim(*np.clip(axes.get_ylim(), floor, ceiling))
    axes.legend(loc="upper left", **_LEGEND)


def _draw(
    panels: Sequence["Axes"], title: str, fitted: Fitted, label: str, level: float, kind: str | None
) -> None:
    law, (probability, curve, levels) = fitted.law, panels
    points = _points(fitted, loc := float(law.loc))
    cdf = np.asarray(law.cdf(points.grid.astype(fitted.dtype)), float)
    _probability_plot(probability, points, cdf, loc)
    _curves(curve, points, cdf)
    _return_levels(levels, points, fitted, level, kind)
    probability.set_xlabel(wrapped(f"{label} − location" if loc else label, 42))
    curve.set_xlabel(wrapped(label, 42))
    levels.set_ylabel(wrapped(label, 30))
    for axis in (probability.xaxis, curve.xaxis, levels.xaxis, levels.yaxis):
        if axis.get_scale() == "log":
            plain_log_axis(axis)
    count = f"n = {points.units:,.0f}" + f", {points.censored:,.0f} censored" * bool(points.censored)
    estimates = (
        f"shape {float(law.shape):.4g}, scale {float(law.scale):.4g}" + f", location {loc:.4g}" * bool(loc)
    )
    for axes, text in zip(
        panels, (title or "Probability plot", estimates, f"Return levels, {count}"), strict=True
    ):
        axes.set_title(wrapped(text, 40), fontsize=10, loc="left")


def plot_rows(rows: Sequence[tuple[str, Fitted, str | None]], label: str, level: float) -> "Figure":
    """A line of three panels for each title, single fit and kind of band."""
    figure, grid = new_figure(len(rows), 3, (3.9, 3.1))
    for panels, (title, fitted, kind) in zip(grid, rows, strict=True):
        _draw(panels, title, fitted, label, level, kind)
    return figure


@in_own_precision
def plot_fit(
    fit: Fit, index: Index = None, *, level: float = 0.95, kind: str | None = None, label: str = "Value"
) -> "Figure":
    """A matplotlib figure: the probability plot, the fitted and empirical curves, and return levels.

    Args:
        fit: the result of `fit`.
        index: which sample of a batch.
        level, kind: of the band, as for `interval`. By default it is the most accurate kind that applies.
        label: what the values are.

    >>> import frechet_jax as fj
    >>> figure = fj.plot_fit(fj.fit([1.0, 1.3, 2.0, 4.0]), kind="wald", label="Flow")
    >>> figure.axes[2].get_xlabel()
    'Return period'
    """
    return plot_rows([("", one_sample(fitted_of(fit), index), kind)], label, level)
