"""`pickles/` holds what the release at commit bfe73d9 pickled."""

import pickle
from pathlib import Path

import numpy as np
from helpers import close

import frechet_jax as fj
from frechet_jax.estimators.table import METHODS
from frechet_jax.study.study import checked_study


def loaded(name):
    return pickle.loads((Path(__file__).parent / "pickles" / f"{name}.pickle").read_bytes())


def test_laws_samples_and_settings():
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
    assert old["others"] == [
        fj.Status.NO_SOLUTION,
        fj.Bayes(1, 2, loss=fj.Linex(1)),
        fj.fit_gev,
        fj.stress_strength,
    ]


def test_a_study_gives_its_pickled_result_again():
    study, result = loaded("study")
    again = study.run().summary
    close(
        again["value"][~again["measure"].isin(["mean_relative_error", "mean_ratio"])],
        result.summary["value"],
        1e-8,
    )
    assert [type(method.estimator) for method in checked_study(loaded("methods")).methods] == [
        type(method) for method in list(METHODS.values())[:13]
    ]
