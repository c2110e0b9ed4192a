import numpy as np
import pytest
from helpers import close

import frechet_jax as fj
from frechet_jax.core.records import replace
from frechet_jax.data.sample import Sample
from frechet_jax.engine import compiler
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.cpu import rehearsal
from frechet_jax.fitting.batch import fit_batch
from frechet_jax.fitting.result import fitted_of
from frechet_jax.inference.goodness import judge_fitted
from frechet_jax.numerics.streams import Seed

X = np.arange(5.0)


def scaled(factor, x):
    return factor * x


def job():
    return map_rows(scaled, 2, X, X.shape, 1)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_rehearsal_gets_failures_once_and_its_own_programs_are_real(monkeypatch, cores):
    monkeypatch.setattr(rehearsal, "core_count", lambda: cores)
    compiler.forget_executables()
    seen = []

    def sequel(failed):
        seen.append((failed, job()))
        raise ValueError("left for the real sequel to raise")

    for _ in range(2):
        with rehearsal.rehearsed(job, sequel) as result:
            close(result, 2 * X, 0)
    assert len(seen) == cores - 1
    for failed, again in seen:
        assert np.isnan(failed).all()
        close(again, 2 * X, 0)


def test_a_batch_of_failures_compiles_its_test_without_refitting(monkeypatch, compilations):
    recipe = replace(fitted_of(fj.fit(X + 1, shape=2.0)).recipe, one_program=True)

    def pvalue(x):
        fitted = fit_batch(
            recipe, Sample(x[None], np.array([[4.5]]), scheme="type1"), {"shape": 2.0, "loc": 0.0}
        )
        return np.asarray(judge_fitted(fitted, Seed(0), "ks", 19).pvalue)

    with monkeypatch.context() as patch:
        patch.setattr("frechet_jax.inference.resampling._refitted_once", None)
        assert np.isnan(pvalue(X - 9)).all()
    with compilations() as made:
        assert 0 < pvalue(X + 1) <= 1
    assert not made
