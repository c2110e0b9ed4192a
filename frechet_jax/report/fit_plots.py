"""Pictures of one fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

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
from frechet_jax.report.figures import COLOURS, GREY, literal, new_figure, plain_log_axis
from frechet_jax.report.positions import empirical

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 1500
_PROBABILITIES = np.array([0.001, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999, 0.9999, 0.99999])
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


def _variate(p: np.ndarray) -> np.ndarray:
    return -np.log(-np.log(p))


def _draw(panels: Sequence["Axes"], fitted: Fitted, label: str, level: float, kind: str | None) -> None:
    lower, upper, counts = _bounds(fitted)
    name, (x, after) = empirical(lower, upper, counts)
    # An exact value sits halfway up its step. At an interval's upper end the whole step has been taken.
    halfway = np.isin(x, lower[lower == upper]) | (after > 1 - 1e-9)
    p = np.where(halfway, (after + np.r_[0, after[:-1]]) / 2, after)
    # Of many points, keep an even spread on the probability scale, which keeps the tails whole.
    even = np.searchsorted(_variate(p), np.linspace(_variate(p[0]), _variate(p[-1]), _MOST_POINTS))
    keep = slice(None) if len(x) <= _MOST_POINTS else np.unique(np.minimum(even, len(x) - 1))
    x, after, p = x[keep], after[keep], p[keep]
    law, loc = fitted.law, float(fitted.law.loc)
    edges = np.concatenate([lower, upper])
    excess = edges[np.isfinite(edges) & (edges > loc)] - loc
    margin = (excess.max() / excess.min()) ** 0.04
    grid = loc + np.geomspace(excess.min() / margin, excess.max() * margin, 200)
    cdf = np.asarray(law.cdf(grid.astype(fitted.dtype)), float)
    dots: dict[str, Any] = {
        "color": COLOURS[0],
        "marker": "o",
        "markersize": 3.5,
        "linestyle": "",
        "label": name,
    }
    line: dict[str, Any] = {"color": COLOURS[1], "label": "Fitted"}

    probability, curve, levels = panels
    shown = (cdf > p[0] / 10) & (1 - cdf > (1 - p[-1]) / 10)
    probability.plot(grid[shown] - loc, _variate(cdf[shown]), **line)
    probability.plot(x - loc, _variate(p), **dots)
    low, high = probability.get_ylim()
    ticks = _PROBABILITIES[(_variate(_PROBABILITIES) > low) & (_variate(_PROBABILITIES) < high)]
    probability.set_yticks(_variate(ticks), [f"{tick:g}" for tick in ticks])
    probability.set(xscale="log", xlabel=f"{label} − location" if loc else label, ylabel="Probability")
    plain_log_axis(probability.xaxis)

    curve.step(
        np.r_[grid[0], x, grid[-1]], np.r_[0, after, after[-1]], where="post", color=COLOURS[0], label=name
    )
    curve.plot(grid, cdf, **line)
    curve.set(xlabel=label, ylabel="Distribution function", ylim=(0, 1.02))

    periods = np.geomspace(1.1, max(200, 2 / (1 - p[-1])), 32)
    centre = np.asarray(law.isf((1 / periods).astype(fitted.dtype)), float)
    levels.plot(periods, centre, **line)
    levels.plot(1 / (1 - p), x, **dots)
    levels.set(xscale="log", xlabel="Return period", ylabel=label)
    if grid[0] > 0 and centre[0] > 0:
        levels.set_yscale("log")
    if fitted.model.free:
        kind = kind or default_kind(fitted, int(counts.sum()))
        ends = interval(Fit(fitted), ReturnLevel(periods), level=level, kind=kind, key=Seed(0))  # type: ignore[arg-type]
        band = np.clip(np.asarray(ends, float), None, loc + 1e3 * (centre[-1] - loc))
        levels.fill_between(
            periods, *band, color=COLOURS[1], alpha=0.15, linewidth=0, label=f"{100 * level:g}% {kind}"
        )
    if grid[0] > 0 and grid[-1] > 20 * grid[0]:
        curve.set_xscale("log")
    for axis in (curve.xaxis, levels.xaxis, levels.yaxis):
        if axis.get_scale() == "log":
            plain_log_axis(axis)
    for axes in panels:
        axes.legend(frameon=False, fontsize=8, loc="upper left", labelcolor=GREY)


def plot_rows(rows: Sequence[tuple[str, Fitted, str | None]], label: str, level: float) -> "Figure":
    """A line of three panels for each title, single fit and kind of band."""
    figure, grid = new_figure(len(rows), 3, (3.9, 3.1))
    for panels, (title, fitted, kind) in zip(grid, rows, strict=True):
        _draw(panels, fitted, literal(label), level, kind)
        estimates = f"shape {float(fitted.law.shape):.4g}, scale {float(fitted.law.scale):.4g}"
        titles = (
            "Probability plot",
            estimates + (f", location {float(fitted.law.loc):.4g}" if fitted.law.loc else ""),
            "Return levels",
        )
        for axes, text in zip(panels, (literal(title) or titles[0], *titles[1:]), strict=True):
            axes.set_title(text, fontsize=10, loc="left")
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
