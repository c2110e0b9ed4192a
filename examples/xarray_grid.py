"""The 100-year level in every cell of a grid with gaps, and a sea with no data at all."""

import numpy as np
import xarray as xr

import frechet_jax as fj

rng = np.random.default_rng(0)
scale = xr.DataArray(np.linspace(20, 60, 30), dims="lat") * xr.DataArray(np.ones(40), dims="lon")
noise = xr.DataArray(rng.exponential(size=(70, 30, 40)) ** (-1 / 5), dims=("year", "lat", "lon"))
maxima = (scale * noise).where(xr.DataArray(rng.uniform(size=noise.shape) > 0.15, dims=noise.dims))
maxima[{"lon": slice(0, 5)}] = np.nan

result = fj.fit_grid(maxima, dim="year", return_period=100, interval="transformed")
print(result)

true_level = scale * (-np.log(0.99)) ** (-1 / 5)
inside = (result.return_level_lower < true_level) & (true_level < result.return_level_upper)
covered = inside.where(result.status == 0).mean()
print(f"{int((result.status == 0).sum())} cells fitted; {float(covered):.1%} of their intervals cover")
assert (result.status == 0).sum() == 30 * 35
assert 0.9 < covered < 0.98
