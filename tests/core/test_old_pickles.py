"""`pickles/` holds laws and samples from commit bfe73d9, and families' laws from 90cf943."""

import pickle
from pathlib import Path

import numpy as np
from helpers import close

import frechet_jax as fj


def loaded(name):
    return pickle.loads((Path(__file__).parent / "pickles" / f"{name}.pickle").read_bytes())


def test_laws_and_samples():
    old, x = loaded("objects"), np.array([1.0, 2.0, 4.0])
    laws = [
        fj.Frechet([2.0, 3.0, 4.0], 1.5, 0.1),
        fj.TruncatedFrechet(2.0, 1.5, 0.5, 9.0),
        fj.GEV(1.0, 2.0, -0.1),
    ]
    close([law.cdf(x) for law in old["laws"]], [law.cdf(x) for law in laws], 1e-15)
    assert [data.scheme for data in old["samples"]] == [
        "bounds",
        "right",
        "left",
        "type1",
        "type2",
        "progressive",
    ]
    close([data.upper[-1] for data in old["samples"][:5]], [8, np.inf, 4, np.inf, np.inf], 0)
    close(
        fj.log_likelihood(laws[1], old["samples"][5]),
        fj.log_likelihood(laws[1], fj.Censored.progressive(x, [1, 0, 2])),
        0,
    )


def test_laws_of_built_in_families():
    x = np.array([0.5, 2.0, 4.0])
    weibull, generated = loaded("families")
    close(weibull.sf(x), np.exp(-((x / 3) ** 1.5)), 1e-14)
    close(generated.sf(x), (-np.expm1(-((x / 1.5) ** -2))) ** 0.7, 1e-14)
