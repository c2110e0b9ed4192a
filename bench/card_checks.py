"""Answers that a card must share with a CPU. Each check is a function of the float type."""

import jax
import numpy as np
from scipy import optimize

import frechet_jax as fj
from frechet_jax.check.cases import CASES, estimates, uniforms

COPIES = 128  # of the 32 samples, which fills a block wide enough for finished rows to give way
LEVEL = fj.ReturnLevel(100)


def frechet_samples(dtype):
    return CASES["Fréchet"].draw(uniforms()).astype(dtype)


def fit_of(name):
    def check(dtype):
        x = CASES[name].draw(uniforms()).astype(dtype)
        return estimates(CASES[name].fit(np.tile(x, (max(1, COPIES // CASES[name].cost), 1))))

    return check


def interval_of(kind, **options):
    def check(dtype):
        fit = fj.fit(frechet_samples(dtype))
        return np.stack(fj.interval(fit, LEVEL, kind=kind, key=jax.random.key(0), **options), axis=1)

    return check


def family(dtype):
    return estimates(fj.fit(frechet_samples(dtype), law="weibull"))


def subnormal(dtype):
    """A card keeps subnormal numbers, which a CPU reads as zero."""
    x = frechet_samples(dtype)
    x[:, 0] = np.finfo(dtype).tiny / 100
    return estimates(fj.fit(fj.Censored.right(x, np.arange(x.shape[1]) == 0)))


def gradient(dtype):
    return np.asarray(jax.jit(jax.grad(lambda x: fj.fit(x).shape.sum()))(frechet_samples(dtype)))


def study(dtype):
    grid = {"shape": 2, "n": 30, "cutoff": 3}
    summary = fj.Study(grid=grid, replications=20_000, intervals=["wald"], dtype=dtype).run().summary
    return summary[["value"]].to_numpy(float)


CHECKS = {
    **{
        f"fit: {name}": fit_of(name)
        for name in (
            "Fréchet",
            "Fréchet, censored",
            "Fréchet, lse",
            "Fréchet, truncated",
            "Fréchet, Bayes",
            "GEV",
        )
    },
    "fit: a family": family,
    "fit: a subnormal censoring time": subnormal,
    "interval: transformed": interval_of("transformed"),
    "interval: profile": interval_of("profile"),
    "interval: exact": interval_of("exact", draws=1999),
    "interval: bootstrap": interval_of("bootstrap", draws=199),
    "gradient": gradient,
    "study": study,
}


def by_scipy():
    """The answers of "fit: Fréchet", from the root of the profile equation."""

    def fit(x):
        shape = optimize.brentq(
            lambda a: 1 / a + np.average(np.log(x), weights=x**-a) - np.log(x).mean(), 0.1, 50
        )
        return shape, np.mean(x**-shape) ** (-1 / shape)

    return np.tile([fit(x) for x in frechet_samples(float)], (COPIES, 1))
