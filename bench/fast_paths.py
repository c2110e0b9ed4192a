"""What each fast path gains over the general search. `bench/targets.py fast-paths` runs this."""

import dataclasses

import numpy as np
from measure import race, samples

import frechet_jax as fj
from frechet_jax.fitting.fit import fit_model
from frechet_jax.models.table import choose_model

ROWS, N, WINDOW = 4096, 50, (0.95, 5.5)


def cases():
    """The arguments of `choose_model`, and those of the fit."""
    x, z, rng = samples(ROWS, N), np.cos(np.arange(N)), np.random.default_rng(1)
    cut = 1.5 * (-np.log(rng.uniform(*np.exp(-((np.array(WINDOW) / 1.5) ** -2)), x.shape))) ** -0.5
    censored, trend = fj.Censored.right(x, z > 0.6), {"data": x, "covariates": (z,)}
    found = {f"Fréchet, {name}": ({}, {"data": x, "method": name}) for name in ("mle", "lse", "percentile")}
    found |= {
        f"Fréchet, truncated, {name}": ({"truncation": WINDOW}, {"data": cut, "method": name})
        for name in ("mle", "lse", "percentile")
    }
    return found | {
        "Fréchet, censored": ({}, {"data": censored}),
        "Fréchet, free location": ({"known": {"loc": None}}, {"data": x}),
        "Fréchet, a covariate": ({"covariates": [0]}, trend),
        "Fréchet, late entry": ({"late": True}, {"data": x, "entry": np.where(z > 0, 0.8 * x, 0)}),
        "Weibull, censored": ({"law": "weibull"}, {"data": censored}),
        "GEV": ({"law": "gev"}, {"data": x}),
    }


def gains():
    for name, (choice, options) in cases().items():
        model, known = choose_model(**choice)
        jobs = {
            one.tuned: lambda one=one, given=(known, options): np.asarray(
                fit_model(one, given[0], **given[1]).ok
            )
            for one in (model, dataclasses.replace(model, tuned=False))
        }
        found = race(jobs, 3)
        assert found[True][2].mean() >= found[False][2].mean() - 0.001
        yield f"{name}: speed over the general search", found[False][1] / found[True][1], ""
