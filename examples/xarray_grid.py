"""The 100-year level in every cell of a grid with gaps, and a sea with no data at all."""

import warnings

import numpy as np
import xarray as xr

import frechet_jax as fj

rng = np.random.default_rng(0)
scale = xr.DataArray(np.linspace(20, 60, 30), dims="lat") * xr.DataArray(np.ones(40), dims="lon")
noise = xr.DataArray(rng.exponential(size=(70, 30, 40)) ** (-1 / 5), dims=("year", "lat", "lon"))
maxima = (scale * noise).where(xr.DataArray(rng.uniform(size=noise.shape) > 0.15, dims=noise.dims))
maxima[{"lon": slice(0, 5)}] = np.nan


def analyse(x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fj.FitWarning)  # the status says which cells have no estimate
        fit = fj.fit(x, where=~np.isnan(x))
    limits = fj.interval(fit, fj.ReturnLevel(100))
    return tuple(map(np.asarray, (fit.status, fit.dist.isf(1 / 100), *limits)))


# apply_ufunc moves the years to the last axis, and the whole grid is one batch.
fields = xr.apply_ufunc(analyse, maxima, input_core_dims=[["year"]], output_core_dims=[[]] * 4)
result = xr.Dataset(dict(zip(("status", "level", "lower", "upper"), fields, strict=True)))

true_level = scale * (-np.log(0.99)) ** (-1 / 5)
covered = ((result.lower < true_level) & (true_level < result.upper)).where(result.status == 0).mean()
print(result)
print(f"{int((result.status == 0).sum())} cells fitted; {float(covered):.1%} of their intervals cover")
assert (result.status == 0).sum() == 30 * 35
assert 0.9 < covered < 0.98
