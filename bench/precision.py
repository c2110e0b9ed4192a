"""Fit hard samples in float32, and compare each OK estimate with the float64 one for the unrounded data.

Give words, such as "truncated lse", to run only the cases that hold them. SEED sets other samples.
"""

import itertools
import os
import sys
import warnings

import jax
import numpy as np

import frechet_jax as fj
from frechet_jax.estimators.table import METHODS
from frechet_jax.models.frechet.known_location import path_of

ROWS, SIZE = 6000, 64


def draw(rng, shape, window=(0.0, 1.0)):
    """Scale 1.5, between two probabilities."""
    return 1.5 * (-np.log(rng.uniform(*window, (ROWS, SIZE)))) ** (-1 / shape)


def cases(rng):
    """Every row has its own shape and length; some have a large location or a narrow window."""
    where = np.arange(SIZE) < rng.choice([3, 5, 10, 30, SIZE], (ROWS, 1))
    shape = 10 ** rng.uniform(-0.7, 1.3, (ROWS, 1))
    steep = np.where(rng.random((ROWS, 1)) < 0.3, 10 ** rng.uniform(1, 6, (ROWS, 1)), shape)
    loc = np.where(rng.random(ROWS) < 0.3, 10 ** rng.uniform(-1, 5, ROWS), 0)
    x = draw(rng, steep) + loc[:, None]
    low = rng.choice([0, 0.01, 0.1, 0.5, 0.9], (ROWS, 1))
    high = low + (1 - low) * rng.choice([0.1, 0.5, 0.9, 0.99, 1], (ROWS, 1))
    with np.errstate(divide="ignore"):
        window = tuple((1.5 * np.abs(np.log(p)) ** (-1 / shape))[:, 0] for p in (low, high))
    cut = draw(rng, shape, (low, high))
    for (name, method), fixed in itertools.product(METHODS.items(), ("", "shape", "scale")):
        if (method.needs_shape and fixed != "shape") or (
            fixed == "scale" and not path_of(method).takes_known_scale
        ):
            continue
        for kind, data, truth, options in (
            ("plain", x, steep, {"loc": loc}),
            ("truncated", cut, shape, {"truncation": window}),
        ):
            if kind == "plain" or method.takes_truncation:
                known = {fixed: truth[:, 0] if fixed == "shape" else 1.5} if fixed else {}
                yield (
                    f"{kind} {name} {fixed or 'free'}",
                    data,
                    {"method": name, "where": where, **options, **known},
                )
    limit = draw(rng, steep) * 10 ** (rng.uniform(-1, 1, (ROWS, 1)) / steep) + loc[:, None]
    censored = {
        "type1": fj.Censored.type1(x, limit[:, 0]),
        "right": fj.Censored.right(np.minimum(x, limit), x > limit),
        "intervals": fj.Censored(x - (x - loc[:, None]) * 0.3 / (1 + steep), np.where(x > limit, np.inf, x)),
    }
    for name, data in censored.items():
        yield f"censored {name}", data, {"where": where, "loc": loc}
    yield "censored truncated", fj.Censored.type1(cut, cut[:, 0]), {"where": where, "truncation": window}
    yield "truncated to the sample", cut, {"where": where, "truncation": "sample"}
    shifted = draw(rng, shape) + loc[:, None]
    yield "location free", shifted, {"where": where, "loc": None}
    yield "location shape", shifted, {"where": where, "loc": None, "shape": shape[:, 0]}
    yield "location scale", shifted, {"where": where, "loc": None, "scale": 1.5}
    yield "location censored", fj.Censored.type1(shifted, shifted[:, 0]), {"where": where, "loc": None}
    yield "location truncated", cut, {"where": where, "loc": None, "truncation": window}
    usual = draw(rng, 2.0, np.exp(-((np.array([0.95, 5.5]) / 1.5) ** -2)))[:, :30]
    yield "usual truncated", usual, {"truncation": (0.95, 5.5)}
    yield "usual location", draw(rng, 5.0)[:, :30], {"loc": None}
    years, change = 1950.0 + np.arange(SIZE), np.linspace(0, 1, SIZE)
    yield "covariate", x * np.exp(change / steep), {"where": where, "covariates": years}
    yield "late entry", x, {"where": where, "loc": loc, "entry": np.where(limit < x, limit, 0)}
    xi = rng.uniform(-0.5, 0.8, (ROWS, 1))
    signed = np.expm1(xi * rng.gumbel(size=x.shape)) / xi + loc[:, None]
    yield "gev mle", signed, {"where": where}
    yield "gev lmoments", signed, {"where": where, "method": "lmoments"}
    yield "gev censored", fj.Censored.type1(signed, loc + 1), {"where": where}
    yield "gev shift", signed + change, {"where": where, "covariates": years}


def errors_of(single, double):
    """With a covariate, at its first value."""
    single, double = (fit.at(1950) if hasattr(fit, "coef") else fit.dist for fit in (single, double))
    single, double = jax.device_get((single, double))
    if isinstance(double, fj.GEV):
        unit = np.maximum(double.sigma, np.abs(double.mu))
        return [single.xi - double.xi, single.sigma / double.sigma - 1, (single.mu - double.mu) / unit]
    unit = np.maximum(double.scale, np.abs(double.loc))
    return [
        single.shape / double.shape - 1,
        single.scale / double.scale - 1,
        (single.loc - double.loc) / unit,
    ]


def compare(fit, data, options):
    with jax.enable_x64(True):
        double = jax.device_get(fit(data, **options))
    single = jax.device_get(fit(data, **options))
    ok, errors = single.status == 0, errors_of(single, double)
    error = np.nan_to_num(np.abs(errors).max(axis=0), nan=np.inf)[ok]
    refused = (single.status == fj.Status.NEEDS_FLOAT64) & (double.status == 0)
    return ok.sum(), refused.sum(), np.sum(error > 1e-3), error.max(initial=0)


def main():
    warnings.simplefilter("ignore")
    print(f"{'':36}{'OK':>8}{'refused':>8}{'wrong':>8}{'largest error':>15}")
    totals = []
    for name, data, options in cases(np.random.default_rng(int(os.environ.get("SEED", 0)))):
        if set(sys.argv[1:]) <= set(name.split()):
            totals.append(compare(fj.fit_gev if "gev" in name else fj.fit, data, options))
            print("{:36}{:8}{:8}{:8}{:15.1e}".format(name, *totals[-1]), flush=True)
            jax.clear_caches()
    *counts, errors = np.array(totals).T
    print("{:36}{:8.0f}{:8.0f}{:8.0f}{:15.1e}".format("all", *np.sum(counts, axis=1), errors.max()))


if __name__ == "__main__":
    main()
