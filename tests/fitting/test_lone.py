"""The fast path for one plain sample changes only the speed."""

import contextlib
import inspect
import warnings
from unittest import mock

import jax
import numpy as np
import pytest
from helpers import draw

import frechet_jax as fj
from frechet_jax.fitting.batch import PADDED_VALUES
from frechet_jax.fitting.lone import fit_lone


def assert_same(fit, other):
    assert jax.tree.structure(fit) == jax.tree.structure(other)
    for one, two in zip(jax.tree.leaves(fit), jax.tree.leaves(other), strict=True):
        np.testing.assert_array_equal(one, two, strict=True)


@pytest.mark.parametrize(
    ("x", "method", "law", "is_lone"),
    [
        (draw(20), "mle", "frechet", True),
        (draw(40)[::-2], "mle", "frechet", True),
        (draw(20).astype(np.float32), "mle", "frechet", True),
        (draw(20), "lse", "frechet", True),
        (draw(20), "mle", "gumbel", True),
        (draw(PADDED_VALUES), "mle", "frechet", True),
        (draw(PADDED_VALUES + 1), "mle", "frechet", False),
        (draw(20), "mle", "Fréchet", False),
        (draw(20), "bayes", "frechet", False),
        (np.arange(1, 21), "mle", "frechet", False),
        (draw(20).astype(">f8"), "mle", "frechet", False),
    ],
)
def test_it_gives_the_fit_of_the_checked_call(x, method, law, is_lone):
    assert (fit_lone(x, method, law) is not None) == is_lone
    assert_same(fj.fit(x, method, law=law), fj.fit(x, method, law=law, known={}))


@pytest.mark.parametrize("option", list(inspect.signature(fj.fit).parameters)[1:])
def test_no_option_is_lost_on_it(option):
    """It is handed the method and the law, and any other option must keep the call off it."""
    value = object()
    with mock.patch("frechet_jax.fitting.fit.fit_lone") as lone, contextlib.suppress(ValueError, TypeError):
        fj.fit(draw(20), **{option: value})
    assert lone.called == (option in ("method", "law"))
    assert not lone.called or any(given is value for given in lone.call_args.args)


def test_it_follows_the_precision_of_each_call():
    x = draw(20)
    with jax.enable_x64(False):
        assert fj.fit(x).shape.dtype == np.float32
    assert fj.fit(x).shape.dtype == np.float64


def test_it_keeps_its_own_copy():
    x = draw(20)
    fit, loglik = fj.fit(x), fj.fit(x.copy()).loglik
    x[:] = 1
    assert fit.loglik == loglik


def test_its_warning_points_at_the_caller():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        fit = fj.fit(np.ones(20))
    assert fit.status == fj.Status.DEGENERATE
    assert [(warning.category, warning.filename) for warning in seen] == [(fj.FitWarning, __file__)]


def test_misuse_is_refused_every_time():
    for _ in range(2):
        with pytest.raises(ValueError, match="cannot fit the GEV law"):
            fj.fit(draw(20), "moments", law="gev")
