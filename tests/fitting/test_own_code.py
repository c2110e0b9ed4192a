"""A user's function is run as it is now, and a folder resumes only under the code that filled it."""

import numpy as np
import pytest
from helpers import KEY, close, draw

import frechet_jax as fj

X, SETTINGS = draw(9), {"value": 2.0}


@pytest.fixture(autouse=True)
def _settings_as_at_first():
    SETTINGS["value"] = 2.0


def formula(x):
    return SETTINGS["value"], x.mean()


def loss(dist, x):
    return (dist.shape - SETTINGS["value"]) ** 2


def target(dist):
    return SETTINGS["value"] * dist.shape


def study(**keys):
    return fj.Study(**{"grid": {"shape": 2, "n": 9}, "replications": 8, "targets": ["shape"]} | keys)


def mean(result):
    return result.summary.query("measure == 'mean'")["value"].item()


@pytest.mark.parametrize(
    "answer",
    [
        lambda: fj.fit(X, fj.CustomEstimator(formula)).shape,
        lambda: fj.fit([X, X], fj.CustomEstimator(formula), where=np.arange(9) < [[5], [9]]).shape[0],
        lambda: fj.fit(X, fj.MinimumLoss(loss), scale=1.0).shape,
        lambda: fj.interval(fj.fit(X), target)[1] / fj.interval(fj.fit(X))[1],
        lambda: mean(study(methods=[formula]).run()),
        lambda: mean(study(targets=[target]).run()) / mean(study().run()),
    ],
    ids=["formula", "ragged", "loss", "target", "study", "study's target"],
)
def test_a_changed_global_is_seen_and_an_unchanged_one_compiles_nothing(answer, compilations):
    close(answer(), 2, 1e-8)
    SETTINGS["value"] = 3.0
    close(answer(), 3, 1e-8)
    with compilations() as later:
        close(answer(), 3, 1e-8)
    assert not later


def test_a_large_study_sees_it_too(monkeypatch):
    monkeypatch.setattr("frechet_jax.study.define.checked._WORTH_ITS_OWN_KERNEL", 0)
    for SETTINGS["value"] in (2.0, 3.0):
        close(mean(study(methods=[formula]).run()), SETTINGS["value"], 1e-12)


def test_refits_are_refused_after_a_change():
    fit = fj.fit(X, fj.CustomEstimator(formula))
    SETTINGS["value"] = 3.0
    with pytest.raises(ValueError, match="has changed since"):
        fj.interval(fit, kind="bootstrap", key=KEY)
