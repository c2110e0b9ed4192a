"""Arrays as users hold them: masked, nullable, big-endian, large, reused, pickled or symbolic."""

import collections

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import close, draw, estimates

import frechet_jax as fj

X, LAW = draw((4, 20)), fj.Frechet(2.0, 1.5)
GAPS = np.arange(20) % 7 == np.arange(4)[:, None]
MASKED = np.ma.masked_array(np.where(GAPS, 1e20, X), GAPS)


class FileVariable:
    def __array__(self, dtype=None, copy=None):
        return MASKED


@pytest.mark.parametrize(
    "data",
    [MASKED, list(MASKED), [tuple(MASKED)], list(MASKED[0]), collections.deque(MASKED), FileVariable()],
    ids=["array", "list", "nested", "scalars", "deque", "variable"],
)
def test_a_mask_is_never_dropped(data):
    for call in (fj.fit, LAW.cdf, lambda x: fj.Censored.type1(x, 3), lambda x: fj.fit(X, weights=x)):
        with pytest.raises(ValueError, match="masked entries"):
            call(data)


def test_a_mask_that_hides_nothing_is_no_obstacle():
    close(estimates(fj.fit(list(np.ma.masked_array(X, False)))), estimates(fj.fit(X)), 0)


def test_nullable_frames():
    frame = pd.DataFrame(X).astype("Float64").mask(GAPS)
    expected = estimates(fj.fit(X, where=~GAPS))
    close(estimates(fj.fit(frame, where=frame.notna(), axis=1)), expected, 0)
    close(estimates(fj.fit(frame.to_numpy().tolist(), where=frame.notna().astype("boolean"))), expected, 0)


@pytest.mark.parametrize("dtype", [">f8", ">f4", ">i4", np.longdouble])
def test_byte_orders_and_wide_floats(dtype):
    x = np.array([1, 2, 4], dtype)
    cdf = np.exp(-((np.array([1, 2, 4]) / 1.5) ** -2.0))
    close(LAW.cdf(x), cdf, 1e-6)
    close(fj.Frechet(2.0, x).cdf(x), np.exp(-1), 1e-6)
    close(fj.log_likelihood(LAW, x), np.log(-2 * cdf * np.log(cdf) / [1, 2, 4]).sum(), 1e-6)
    close(fj.Censored.right(x, [0, 0, 1]).lower, [1, 2, 4], 0)


@pytest.mark.parametrize("top", [2**31 - 1, 2**31, 7_000_000_000, 2**63 + 2**40])
def test_large_integers_do_not_wrap(top):
    x = np.array([top // 4, top // 2, top], np.uint64 if top >= 2**63 else np.int64)
    with jax.enable_x64(False):
        data = fj.Censored.right(x, [0, 0, 1])
        close(data.lower, x.astype(float), 1e-7)
        close(fj.Frechet(1.0, x).cdf(x), np.exp(-1), 1e-6)
        close(jax.jit(lambda data: data.lower)(data), x.astype(float), 1e-7)


def test_integers_that_differ_past_any_floats_digits():
    with pytest.raises(ValueError, match="subtract an offset"):
        fj.fit(10**18 + np.array([3, 90, 200, 410, 3100]))
