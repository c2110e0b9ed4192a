"""`axis`, parts of a fit, and a fit as text or as a table."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import close, draw, estimates, failures_expected

import frechet_jax as fj

X = draw((2, 3, 9))
FRAME = pd.DataFrame(X[0].T, columns=[*"abc"])


@pytest.mark.parametrize("axis", [0, 1, -2, 2, -1])
def test_the_axis_serves_data_weights_and_mask(axis):
    weights, where = np.arange(1.0, 10), X < 6
    expected = estimates(fj.fit(X, weights=weights, where=where, shape=[1.0, 2, 3]))
    x, mask, whole = (np.moveaxis(part, -1, axis) for part in (X, where, weights[None, None]))
    for given in (weights, whole):
        close(estimates(fj.fit(x, weights=given, where=mask, shape=[1.0, 2, 3], axis=axis)), expected, 1e-13)


@pytest.mark.parametrize(
    "censor",
    [
        lambda x: fj.Censored.right(x, x > 3),
        lambda x: fj.Censored.type1(x, 3.0),
        lambda x: fj.Censored(x, 1.1 * x),
    ],
)
def test_the_axis_of_censored_data(censor):
    close(estimates(fj.fit(censor(X[0].T), axis=0)), estimates(fj.fit(censor(X[0]))), 1e-13)


def test_the_axis_under_jit_and_its_misuse():
    close(
        jax.jit(lambda x: fj.fit(x, "regression", axis=0).shape)(X[0].T),
        fj.fit(X[0], "regression").shape,
        1e-12,
    )
    for axis in (3, -4, "time", 1.0):
        with pytest.raises(ValueError, match="axis must be one of the axes"):
            fj.fit(X, axis=axis)
    with pytest.raises(ValueError, match="before you censor it"):
        fj.fit(fj.Censored.type1(X[0], [3.0, 4, 5]), axis=0)


def test_a_dataframe_warns_unless_its_axis_is_given():
    with pytest.warns(fj.FitWarning, match="axis=0") as caught:
        by_rows = fj.fit(FRAME)
    assert caught[0].filename == __file__
    close(estimates(by_rows), estimates(fj.fit(FRAME, axis=1)), 0)
    fit = fj.fit(FRAME, axis=0)
    close(fit.to_frame().loc["b", ["shape", "scale"]].astype(float), estimates(fj.fit(X[0, 1])), 1e-12)
    assert fit[[2, 0]].to_frame().index.tolist() == ["c", "a"]
    assert pickle.loads(pickle.dumps(fit)).to_frame().index.tolist() == [*"abc"]


@pytest.mark.parametrize(
    "index", [0, (1, -1), (..., 1), (slice(None), [2, 0]), X[..., 0] > 1.5, None], ids=range(6)
)
def test_part_of_a_batch_is_a_fit(index):
    fit = fj.fit(X, where=np.arange(9) < 8)
    close(fit[index].shape, np.asarray(fit.shape)[index], 0)
    close(fit[index].loglik, np.asarray(fit.loglik)[index], 1e-12)


def test_indices_out_of_range_traced_and_in_a_loop():
    fit = fj.fit(X[0])
    for index in (3, (0, 0)):
        with pytest.raises(IndexError):
            fit[index]
    with pytest.raises(TypeError, match="one sample"):
        list(fit[0])
    close([part.shape for part in fit], fit.shape, 0)
    close(jax.jit(lambda i: fit[i].loglik)(2), fit.loglik[2], 1e-12)
    close(fj.interval(fit[1]), np.array(fj.interval(fit))[:, 1], 1e-12)


def test_a_fit_as_a_table_and_as_text():
    with failures_expected():
        fit = fj.fit([[[1.0, 2], [3, 3], [2, 4]]])
    frame = fit.to_frame()
    assert frame.columns.tolist() == ["shape", "scale", "loc", "loglik", "status", "iterations"]
    assert frame["status"].to_dict() == {(0, 0): "OK", (0, 1): "DEGENERATE", (0, 2): "OK"}
    assert repr(fit).splitlines()[0] == "Fit of Frechet by mle: batch (1, 3), 2 OK, 1 DEGENERATE"
    assert repr(fit[0, 0]) == "Fit of Frechet by mle: OK\n  shape 3.46154\n  scale 1.19141\n  loc   0 (fixed)"
    assert repr(fit[0, 1]).startswith("Fit of Frechet by mle: DEGENERATE. ")
    assert repr(fit[:0]) == "Fit of Frechet by mle: batch (0, 3)"
    assert len(fit[0, 0].to_frame()) == 1
    assert "ShapeDtypeStruct" in repr(jax.eval_shape(fj.fit, X))


def test_estimates_of_targets():
    with failures_expected():
        fit = fj.fit([[1.0, 2], [3, 3]])
    shape, scale, periods = float(fit.shape[0]), float(fit.scale[0]), np.array([[10], [100]])
    levels = np.asarray(fj.estimate(fit, fj.ReturnLevel(periods)))
    close(levels[:, :1], scale * (-np.log1p(-1 / periods)) ** (-1 / shape), 1e-12)
    assert np.isnan(levels[:, 1]).all()
    close(fj.estimate(fit, "rate")[0], scale**shape, 1e-12)
    close(
        jax.grad(lambda c: fj.estimate(fj.fit(c * X[0, 0]), lambda law: law.median()))(1.0),
        fj.fit(X[0, 0]).dist.median(),
        1e-9,
    )
