"""A caller's covariates, as an array for each column."""

import datetime
from typing import Any

import numpy as np

from frechet_jax.data.labelled import is_frame
from frechet_jax.engine.axes import broadcast_shapes
from frechet_jax.numerics.arrays import cast
from frechet_jax.numerics.inputs import Numbers, as_array
from frechet_jax.numerics.shapes import EitherArray, Shape

MOST_COVARIATES = 64
_DATES = (datetime.date, np.datetime64)


def in_years(dates: np.ndarray) -> np.ndarray:
    """NumPy dates as each one's year and the share of it that has passed. NaT is NaN."""
    years = dates.astype("M8[Y]")
    start, end = years.astype("M8[us]"), (years + np.timedelta64(1, "Y")).astype("M8[us]")
    return 1970 + years.astype(float) + (dates.astype("M8[us]") - start) / (end - start)


def _year_of(value: Any) -> object:
    if not isinstance(value, _DATES):
        return value
    if getattr(value, "tzinfo", None):
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)  # type: ignore[union-attr]
    return float(in_years(np.array(value, "M8[us]"))) if value == value else np.nan


def _without_dates(given: Any) -> Any:
    if is_frame(given) and any(kind.kind in "MO" for kind in given.dtypes):
        return np.column_stack(
            [as_array(_without_dates(z), f"covariate {name!r}") for name, z in given.items()]
        )
    if isinstance(given, list | tuple):
        return list(map(_without_dates, given))
    kind = getattr(getattr(given, "dtype", None), "kind", None)
    if kind in ("M", "O"):
        array = np.asarray(given)
        return in_years(array) if array.dtype.kind == "M" else np.frompyfunc(_year_of, 1, 1)(array)
    return _year_of(given)


def covariate_columns(covariates: Numbers | None) -> tuple[EitherArray, ...]:
    """From (..., n, p), or from (n,) for one."""
    if covariates is None:
        return ()
    array = as_array(_without_dates(covariates), "covariates")
    if array.ndim == 1:
        return (array,)
    if array.ndim == 0 or array.shape[-1] > MOST_COVARIATES:
        raise ValueError(
            f"covariates must have shape (..., n, p), with p up to {MOST_COVARIATES}, not {array.shape}. "
            "For one covariate, pass z[..., None]"
        )
    return tuple(array[..., j] for j in range(array.shape[-1]))


def covariate_point(z: Numbers, count: int, batch: Shape, dtype: np.dtype) -> tuple[EitherArray, ...]:
    """From (..., p). For one covariate, that last axis may be left out."""
    if not count:
        raise ValueError("this fit has no covariates, so it has one law: use fit.dist, and leave out at=")
    array = cast(as_array(_without_dates(z), "the covariates"), dtype)
    if count == 1 and array.shape[-1:] != (1,):
        array = array[..., None]
    if array.shape[-1:] != (count,):
        raise ValueError(f"the fit has {count} covariates, so give shape (..., {count}), not {array.shape}")
    try:
        broadcast_shapes(array.shape[:-1], batch)
    except ValueError:
        raise ValueError(
            f"covariates of shape {array.shape} do not broadcast with the batch, of shape {batch}: "
            "for several points for each sample, give them leading axes, as in z[:, None, :]"
        ) from None
    return tuple(array[..., j] for j in range(count))
