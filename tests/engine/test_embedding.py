"""Fits inside other programs: late threads, Ctrl-C, `checkify` and serialised exports."""

import jax
import numpy as np
import pytest
from cases import own_loss
from helpers import KEY, close, draw, estimates, python
from jax.experimental import checkify

import frechet_jax as fj
from frechet_jax.engine.blocks import block_rows
from frechet_jax.engine.program import watched_by


@pytest.mark.slow
def test_a_thread_that_outlives_the_main_one():
    code = """
import threading, numpy as np, pandas as pd, jax, frechet_jax as fj
def work():
    threading.main_thread().join()
    x = 1 + np.random.default_rng(0).uniform(size=(5000, 20))
    study = fj.Study(grid={"shape": 2, "n": 10}, replications=800, chunk_size=100).run()
    table = fj.fit_table(pd.Series(x[0]), interval="wald", test="none")
    print(int(fj.fit(x).ok.sum()), study.failures["OK"][0], table["status"][0])
threading.Thread(target=work).start()
"""
    done = python("-c", code)
    assert done.stdout.split() == ["5000", "800", "OK"], done.stderr


@pytest.mark.parametrize(("draws", "most"), [(19, 4), (1099, 1)])
def test_costly_rows_go_few_to_a_call_so_that_ctrl_c_is_heard(draws, most, monkeypatch):
    monkeypatch.setattr("frechet_jax.engine.batching.MOST_STORED_VALUES", 0)  # as for a large batch
    fit, calls = fj.fit(draw((8, 1000))), []
    with watched_by(lambda rows, _: calls.append(rows)):
        fj.interval(fit, kind="bootstrap", key=KEY, draws=draws, level=0.8)
    assert (sum(calls), min(max(calls), 4)) == (8, most)


@pytest.mark.parametrize("rows", [1, 4, block_rows(20), block_rows(20) + 1])
def test_checkify_at_any_batch_size(rows):
    def checked(x):
        fit = fj.fit(x)
        checkify.check(fit.ok.all(), "a fit failed")
        return fit

    x, run = draw((rows, 20)), jax.jit(checkify.checkify(checked))
    error, fit = run(x)
    assert error.get() is None
    close(estimates(fit), estimates(fj.fit(x)), 1e-11)
    assert "a fit failed" in run(-x)[0].get()


@pytest.mark.slow
def test_checkify_around_vmap_and_an_interval():
    def limits(x):
        return fj.interval(fj.fit(x), kind="profile")

    x = draw((3, 20))
    close(jax.jit(checkify.checkify(jax.vmap(limits)))(x)[1], limits(x), 1e-9)


def revived(function, *arguments):
    return jax.export.deserialize(jax.export.export(jax.jit(function))(*arguments).serialize()).call(
        *arguments
    )


@pytest.mark.slow
def test_exports_with_our_pytrees_can_be_serialised():
    x = draw((3, 20))
    fit = revived(fj.fit, fj.Censored.type1(x, 3.0))
    close(fj.stderr(fit), fj.stderr(fj.fit(fj.Censored.type1(x, 3.0))), 1e-9)
    for law in (fj.Frechet(2.0, 1.5), fj.GEV(1.0, 2.0, 0.1), fj.TruncatedFrechet(2.0, 1.5, 1.0, 4.0)):
        close(revived(lambda law, target: target(law), law, fj.Quantile(0.3)), law.ppf(0.3), 1e-12)
    prior = fj.Bayes(1.0, 2.0)
    fits = revived(lambda x: fj.fit(x, prior, shape=2.0), x), fj.fit(x, prior, shape=2.0)
    close(*(fj.interval(fit, "scale", kind="credible") for fit in fits), 1e-12)


@pytest.mark.slow
def test_an_export_names_what_it_cannot_hold():
    with pytest.raises(ValueError, match="cannot be serialised"):
        revived(lambda x: fj.fit(x, fj.MinimumLoss(own_loss)), draw(9))
    years = np.arange(9.0)
    assert revived(lambda x: fj.likelihood_ratio(fj.fit(x), fj.fit(x, covariates=years)), draw(9)).df == 1
