"""Learn how lifetime depends on load and on the year of manufacture, from a test that was stopped early."""

import jax
import numpy as np

import frechet_jax as fj

rng = np.random.default_rng(0)
covariates = np.column_stack([rng.uniform(100, 300, 4000), rng.integers(1990, 2025, 4000)])
slopes = np.array([-0.008, 0.02])
scales = 1000 * np.exp((covariates - [200, 2010]) @ slopes)
lifetimes = fj.Frechet(3.0, scales).sample(jax.random.key(0))

data = fj.Censored.type1(lifetimes, cutoff=2000.0)
fit = fj.fit(data, covariates=covariates)
print(fit)

for j, name in enumerate(("load", "year")):
    lower, upper = fj.interval(fit, fj.Coefficient(j), level=0.99)
    print(f"slope of {name}: {lower:.5f} to {upper:.5f} (true {slopes[j]})")
    assert lower < slopes[j] < upper

print(f"One unit in ten from 2025 fails by {fit.at([150, 2025]).ppf(0.1):.0f} hours at a load of 150.")
