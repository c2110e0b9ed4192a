"""A fit of each model, to samples that are the same on every machine."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from frechet_jax.data.censored import Censored
from frechet_jax.fitting.fit import fit
from frechet_jax.fitting.result import Fit
from frechet_jax.numerics.streams import threefry

SAMPLES, N = 32, 50
WINDOW, CUTOFF, ENTRY = (1.0, 6.0), 3.0, 0.8
Z = np.linspace(-1, 1, N)  # a covariate


def uniforms() -> np.ndarray:
    rows, places = np.indices((SAMPLES, N), np.uint32)
    return (threefry(np.zeros((2, 1, 1), np.uint32), rows, places)[0] + 0.5) / 2**32  # type: ignore[arg-type, return-value]


def _frechet(u: np.ndarray, lower: np.ndarray | float = 1e-9, upper: float = np.inf) -> np.ndarray:
    """With shape 2 and scale 1.5, given that it lies between the limits."""
    low, high = (np.exp(-((end / 1.5) ** -2.0)) for end in (lower, upper))
    return 1.5 * (-np.log(low + u * (high - low))) ** -0.5


def _gev(u: np.ndarray) -> np.ndarray:
    return 3 + ((-np.log(u)) ** -0.1 - 1) / 0.1


class Case(NamedTuple):
    draw: Callable[[np.ndarray], np.ndarray]  # from uniforms
    fit: Callable[[np.ndarray], Fit]
    cost: int = 1  # its batch has so many times fewer samples


CASES = {
    "Fréchet": Case(_frechet, fit),
    "Fréchet, censored": Case(_frechet, lambda x: fit(Censored.type1(x, CUTOFF))),
    "Fréchet, lse": Case(_frechet, lambda x: fit(x, "lse")),
    "Fréchet, truncated": Case(lambda u: _frechet(u, *WINDOW), lambda x: fit(x, truncation=WINDOW), 2),
    "Fréchet, free location": Case(lambda u: 2 + _frechet(u), lambda x: fit(x, loc=None), 2),
    "Fréchet, trend and late entry": Case(
        lambda u: np.exp(Z / 4) * _frechet(u, ENTRY * np.exp(-Z / 4)),
        lambda x: fit(x, covariates=Z, entry=ENTRY),
        2,
    ),
    "Fréchet, Bayes": Case(_frechet, lambda x: fit(x, "bayes"), 4),
    "GEV": Case(_gev, lambda x: fit(x, law="gev"), 2),
    "GEV, trend": Case(lambda u: Z + _gev(u), lambda x: fit(x, law="gev", covariates=Z), 2),
    "GEV, mps": Case(_gev, lambda x: fit(x, "mps", law="gev"), 64),
}


def estimates(found: Fit) -> np.ndarray:
    """(samples, estimates), in the order of the fit's `free`."""
    columns = [np.asarray(value)[:, None] for name, value in found.params.items() if name in found.free]
    return np.hstack(columns + ([found.coef] if len(columns) < len(found.free) else [])).astype(float)
