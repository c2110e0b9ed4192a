"""Maps of a grid's results."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from frechet_jax.report.figures import GREY, literal, new_figure, wrapped
from frechet_jax.tables.grid_dataset import main_fields

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset

_MOST_PANELS = 12
_FAILED = "#D62728"
_NAMES = (("x", "lon", "longitude", "rlon", "easting"), ("y", "lat", "latitude", "rlat", "northing"))


def check_mappable(result: "Dataset") -> None:
    if result["status"].size < 2:
        raise ValueError("one series makes no map: for its plots, use the command fit")


def _side(coord: "DataArray") -> int | None:
    """0 if it runs east, and 1 if north."""
    said = (str(coord.name), str(coord.attrs.get("axis")), str(coord.attrs.get("standard_name")))
    return next((i for i, names in enumerate(_NAMES) if {text.lower() for text in said} & set(names)), None)


def _plane(status: "DataArray") -> list:
    """The one or two dimensions to draw, east first."""
    dims = [dim for dim in status.dims if status.sizes[dim] > 1]
    sides = {_side(status[dim]): dim for dim in dims}
    if 0 in sides and 1 in sides:
        return [sides[0], sides[1]]
    placed = [coord.dims[0] for coord in status.coords.values() if coord.ndim == 1 and _side(coord) == 0]
    stations = [dim for dim in placed if dim in dims and dim not in (sides.get(0), sides.get(1))]
    return stations[:1] or dims[::-1][:2]


def _label(coord: "DataArray") -> str:
    units = coord.attrs.get("units")
    return wrapped(f"{coord.name}" + f" ({units})" * (units not in (None, "1")), 40)


def _positions(coord: "DataArray") -> np.ndarray:
    return coord.values if coord.dtype.kind in "fiu" else np.arange(coord.size)


def _draw(axes: "Axes", field: "DataArray", failed: "DataArray", plane: list) -> None:
    from matplotlib.colors import ListedColormap

    values = field.values[np.isfinite(field.values)]
    low, high = np.quantile(values, [0.01, 0.99]) if len(values) else (0, 1)
    colours = {"vmin": low, "vmax": high, "cmap": "viridis", "rasterized": True}
    places = {_side(coord): coord for coord in field.coords.values() if coord.ndim == 1}
    if len(plane) == 2:
        order = {dim: np.argsort(_positions(field[dim])) for dim in plane}
        x, y = (field[dim] for dim in plane)
        corners = [np.sort(_positions(coord)) for coord in (x, y)]
        cells, marks = (part.isel(order).transpose(*plane[::-1]).values for part in (field, failed))
        drawn = axes.pcolormesh(*corners, cells, shading="nearest", **colours)  # type: ignore[arg-type]
        red = ListedColormap([_FAILED])
        axes.pcolormesh(*corners, np.where(marks, 1, np.nan), shading="nearest", cmap=red, rasterized=True)
    elif 0 in places and 1 in places:
        x, y = places[0], places[1]
        drawn = axes.scatter(x.values, y.values, 24, field.values, **colours)  # type: ignore[arg-type, assignment]
        axes.scatter(x.values[failed.values], y.values[failed.values], 24, _FAILED, marker="x")
    else:
        axes.plot(_positions(field[plane[0]]), field.values, ".")
        axes.set(xlabel=_label(field[plane[0]]), ylabel=_label(field))
        return
    axes.grid(False)
    axes.set(xlabel=_label(x), ylabel=_label(y))
    bar = axes.figure.colorbar(drawn, ax=axes, extend="both")
    bar.ax.tick_params(labelsize=8)
    bar.set_label(literal(field.attrs.get("units", "1")) * (field.attrs.get("units", "1") != "1"))


def plot_maps(result: "Dataset", remark: Callable[[str], None]) -> "Figure":
    """A panel for each quantity and slope or, without any quantity, for each parameter."""
    plane = _plane(result["status"])
    first = {dim: 0 for dim in result["status"].dims if dim not in plane}
    if others := [str(dim) for dim in first if result.sizes[dim] > 1]:
        remark(f"The map shows the first entry of {', '.join(others)}.")
    result = result.isel(first)
    fields, failed = list(main_fields(result)), (result["status"] != 0) & (result["n"] > 0)
    if len(fields) > _MOST_PANELS:
        remark(f"The map shows the first {_MOST_PANELS} of {len(fields)} fields.")
    count = min(len(fields), _MOST_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    figure, grid = new_figure(-(-count // columns), columns, (5.0, 3.7))
    for axes, (title, field) in zip(grid.flat, fields, strict=False):
        _draw(axes, field, failed, plane)
        axes.set_title(
            wrapped(title[0].upper() + title[1:] if " " in title else title, 46), fontsize=10, loc="left"
        )
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    notes = [f"{result.attrs.get('variable', 'Values')}, law {result.attrs['law']}"]
    notes += [f"at {result.attrs['at']}"] if "at" in result.attrs else []
    notes += ["red: data but no estimate"] * bool(failed.any())
    figure.supxlabel(wrapped("; ".join(notes), 70 * columns), fontsize=8, color=GREY)
    return figure
