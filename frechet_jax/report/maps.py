"""Maps of a grid's results."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from frechet_jax.grids.dataset import main_fields, were_fitted
from frechet_jax.readers.formats.netcdf import is_degrees
from frechet_jax.report.figures import GREY, literal, new_figure, plain_log_axis, wrapped
from frechet_jax.report.peak_plots import draw_scan
from frechet_jax.tables.thresholds import Scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset

_MOST_PANELS = 12
_FAILED = "#D62728"
_NAMES = (("x", "lon", "longitude", "rlon", "easting"), ("y", "lat", "latitude", "rlat", "northing"))


def check_mappable(result: "Dataset") -> None:
    if result["status"].size < 2:
        raise ValueError("one series makes no map: for its plots, give the file to the command fit")


def _side(coord: "DataArray") -> int | None:
    """0 if it runs east, and 1 if north."""
    said = (str(coord.name), str(coord.attrs.get("axis")), str(coord.attrs.get("standard_name")))
    return next((i for i, names in enumerate(_NAMES) if {text.lower() for text in said} & set(names)), None)


def _places(field: "DataArray") -> "tuple[DataArray, DataArray] | None":
    """The coordinates that run east and north: the true longitudes and latitudes, if it has them."""
    coords = [z for z in field.coords.values() if z.ndim and z.dtype.kind in "fiu"]
    true = [[z for z in coords if is_degrees(z, z.name, of)] for of in ("longitude", "latitude")]
    east, north = true if all(true) else ([z for z in coords if _side(z) == side] for side in (0, 1))
    return (max(east, key=np.ndim), max(north, key=np.ndim)) if east and north else None


def _plane(status: "DataArray") -> list:
    """The one or two dimensions to draw, east first."""
    placed = [dim for coord in _places(status) or () for dim in coord.dims[::-1]]
    sided = sorted(
        (dim for dim in status.dims if _side(status[dim]) is not None), key=lambda d: _side(status[d]) or 0
    )
    for dims in (placed, sided * (len(sided) > 1), status.dims[::-1]):
        if found := [dim for dim in dict.fromkeys(dims) if status.sizes[dim] > 1]:
            return found[:2]
    return []


def _label(coord: "DataArray") -> str:
    units = coord.attrs.get("units")
    return wrapped(f"{coord.name}" + f" ({units})" * (units not in (None, "1")), 40)


def _positions(coord: "DataArray") -> np.ndarray:
    return coord.values if coord.dtype.kind in "fiub" else np.arange(coord.size)


def _in_one_piece(longitudes: np.ndarray) -> np.ndarray:
    """Cut at their widest gap, so that a region across the meridian 0 or 180 holds together."""
    around = np.unique(longitudes[np.isfinite(longitudes)] % 360)
    gaps = np.diff(np.r_[around, around[0] + 360])
    outside = 360 - (np.nanmax(longitudes) - np.nanmin(longitudes))
    if gaps.max() < 1.5 * max(outside, np.median(gaps)):  # it is in one piece, or goes all the way round
        return longitudes
    west = (around[(gaps.argmax() + 1) % len(around)] + 180) % 360 - 180
    return west + (longitudes - west + 1e-6) % 360 - 1e-6


def _colour_limits(values: np.ndarray) -> tuple[float, float]:
    """Those of the bulk of the cells, which a few wild ones do not widen."""
    if not len(values := values[np.isfinite(values)]):
        return 0, 1
    least, low, high, most = np.quantile(values, [0.01, 0.25, 0.75, 0.99], method="nearest")
    reach = 2 * (high - low) or np.inf
    return max(least, low - reach), min(most, high + reach)


def _colours(field: "DataArray") -> dict[str, Any]:
    from matplotlib.colors import LogNorm, Normalize

    if field.name not in ("return_period_of", "probability_ratio"):
        return {"norm": Normalize(*_colour_limits(field.values)), "cmap": "viridis", "rasterized": True}
    with np.errstate(divide="ignore"):
        low, high = np.clip(_colour_limits(np.log(field.values)), -20, 20)
    if is_ratio := field.name == "probability_ratio":  # no change is in the middle
        low = -(high := max(-low, high, 0.1))
    return {
        "norm": LogNorm(np.exp(low), np.exp(max(high, low + 0.01))),
        "cmap": "PuOr_r" if is_ratio else "viridis",
        "rasterized": True,
    }


def _corners(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1, :-1] + padded[1:, :-1] + padded[:-1, 1:] + padded[1:, 1:]) / 4


def _spread(array: "DataArray", sizes: dict) -> np.ndarray:
    """Its numbers, repeated along any of these dimensions that it lacks, and in their order."""
    numbers = array.variable.to_base_variable().copy(data=_positions(array))
    return numbers.set_dims(sizes).transpose(*sizes).values


def _draw_in_a_row(axes: "Axes", field: "DataArray", dim: str) -> None:
    names = [z for z in field.coords.values() if z.dims == (dim,) and z.dtype.kind in "OUT"]
    axes.plot(np.arange(field.size) if names else _positions(field[dim]), field.values, ".")
    axes.set(xlabel=_label(names[0] if names else field[dim]), ylabel=_label(field))
    if names:
        shown = range(0, field.size, -(-field.size // 25))
        axes.set_xticks(shown, [wrapped(str(names[0].values[i]), 16, 1) for i in shown], rotation=90)


def _draw(axes: "Axes", field: "DataArray", failed: "DataArray", plane: list) -> None:
    from matplotlib.colors import ListedColormap

    places = _places(field)
    if not (places and {*places[0].dims, *places[1].dims} == set(plane)):
        if len(plane) == 1:
            _draw_in_a_row(axes, field, plane[0])
            return
        places = field[plane[0]], field[plane[1]]
    (x, y), colours = places, _colours(field)
    low, high = colours["norm"].vmin, colours["norm"].vmax
    if (
        np.isinf(field.values).any() or field.name == "probability_ratio"
    ):  # matplotlib would leave inf and 0 blank
        field = field.clip(low - abs(low) / 2, high + abs(high))
    on_globe = is_degrees(x, x.name, "longitude") and is_degrees(y, y.name, "latitude")
    sizes = {dim: field.sizes[dim] for dim in plane[::-1]}
    east, north, cells, marks = (_spread(part, sizes) for part in (x, y, field, failed))
    east = _in_one_piece(east) if on_globe else east
    if len(plane) == 2 and x.ndim == y.ndim == 1:
        order = np.ix_(np.argsort(north[:, 0]), np.argsort(east[0]))
        east, north, cells, marks = (part[order] for part in (east, north, cells, marks))
    # A mesh that crosses the map's edge, or has holes, would smear its cells.
    whole = np.isfinite(east + north).all()
    jumps = on_globe and any(np.abs(np.diff(east, axis=axis)).max() > 180 for axis in range(east.ndim))
    if len(plane) == 2 and whole and not jumps:
        corners = _corners(east.astype(float)), _corners(north.astype(float))
        drawn: Any = axes.pcolormesh(*corners, cells, **colours)
        axes.pcolormesh(*corners, np.where(marks, 1, np.nan), cmap=ListedColormap([_FAILED]), rasterized=True)
    else:
        size = np.clip(30_000 / east.size, 1, 24)
        drawn = axes.scatter(east.ravel(), north.ravel(), size, cells.ravel(), linewidths=0, **colours)
        axes.scatter(east[marks], north[marks], size, _FAILED, marker="x")
    axes.grid(False)
    if field.name == "probability_ratio":  # white is a ratio of 1
        axes.set_facecolor("#BBBBBB")
    axes.set(xlabel=_label(x), ylabel=_label(y))
    bar = axes.figure.colorbar(drawn, ax=axes, extend="both")
    bar.ax.tick_params(labelsize=8)
    if bar.ax.get_yscale() == "log":
        plain_log_axis(bar.ax.yaxis)
    bar.set_label(literal(field.attrs.get("units", "1")) * (field.attrs.get("units", "1") != "1"))


def plot_maps(
    result: "Dataset", remark: Callable[[str], None], scan: tuple[str, Scan] | None = None
) -> "Figure":
    """A panel for each quantity and slope or, without any quantity, for each parameter.

    Under them comes the `scan` of thresholds in the cell that it names.
    """
    plane = _plane(result["status"])
    first = {dim: 0 for dim in result["status"].dims if dim not in plane}
    if others := [str(dim) for dim in first if result.sizes[dim] > 1]:
        remark(f"The map shows the first entry of {', '.join(others)}.")
    result = result.isel(first)
    fields, failed = list(main_fields(result)), (result["status"] != 0) & were_fitted(result)
    if scan and len(fields) < 3:
        fields += [(name, result[name]) for name in ("xi", "rate")][: 3 - len(fields)]
    if len(fields) > _MOST_PANELS:
        remark(f"The map shows the first {_MOST_PANELS} of {len(fields)} fields.")
    count = min(len(fields), _MOST_PANELS)
    columns = 3 if scan else 2 if count == 4 else min(count, 3)
    figure, grid = new_figure(-(-count // columns) + bool(scan), columns, (5.0, 3.7))
    if scan:
        draw_scan(list(grid[-1]), scan[1], scan[0])
        grid = grid[:-1]
    for axes, (title, field) in zip(grid.flat, fields, strict=False):
        _draw(axes, field, failed, plane)
        axes.set_title(
            wrapped(title[0].upper() + title[1:] if " " in title else title, 46), fontsize=10, loc="left"
        )
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    notes = [f"{result.attrs.get('variable', 'Values')}, law {result.attrs['law']}"]
    notes += [f"at {result.attrs['at']}"] if "at" in result.attrs else []
    notes += [f"against {result.attrs['against']}"] if "against" in result.attrs else []
    notes += ["lower tail"] * ("tail" in result.attrs)
    notes += ["grey: no ratio"] * bool(
        "probability_ratio" in result and result["probability_ratio"].isnull().any()
    )
    notes += ["red: data but no estimate"] * bool(failed.any())
    figure.supxlabel(wrapped("; ".join(notes), 70 * columns), fontsize=8, color=GREY)
    return figure
