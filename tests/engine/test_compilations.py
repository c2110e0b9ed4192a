"""Counts of traces and compilations, so that a new one fails."""

import jax
import numpy as np
import pytest
from helpers import close, draw, estimates

import frechet_jax as fj
from frechet_jax.engine.compiler import forget_executables
from frechet_jax.fitting.batch import PADDED_VALUES

GRADIENT = jax.jit(jax.grad(lambda x: fj.fit(x).shape.sum()))
# Each takes data and a number that must not be compiled in.
CALLS = {
    "complete": lambda x, k: fj.fit(x, loc=-k).shape,
    "lse": lambda x, k: fj.fit(x, "lse", scale=k).shape,
    "right": lambda x, k: fj.fit(fj.Censored.right(x, x > 3 * k)).shape,
    "truncated": lambda x, k: fj.fit(x, truncation=(k / 100, 1e4 * k)).shape,
    "free location": lambda x, k: fj.fit(x, loc=None).shape,
    "gradient": lambda x, k: GRADIENT(x),
}


@pytest.mark.filterwarnings("ignore::frechet_jax.FitWarning")
@pytest.mark.parametrize("case", CALLS)
def test_a_path_compiles_once_and_is_not_traced_again(case, compilations, traces):
    forget_executables()
    with compilations() as first:
        CALLS[case](draw((2, 40)), 1.0)
    with traces() as later:
        CALLS[case](draw((2, 40), seed=1), 1.5)
    assert (len(first), later) == (1, [])


def test_25_lengths_share_3_compilations(compilations):
    forget_executables()
    with compilations() as seen:
        fits = [fj.fit(draw(n)) for n in range(10, 107, 4)]
    assert len(seen) == 3
    for n, fit in zip(range(10, 107, 4), fits, strict=True):
        x, (shape, scale) = draw(n), estimates(fit)
        t = (x / scale) ** -shape  # the likelihood equations
        close([t.mean(), np.mean(np.log(t) * (t - 1))], 1, 1e-12)


@pytest.mark.parametrize(("rows", "expected"), [(PADDED_VALUES // 32, 0), (PADDED_VALUES // 31 + 1, 1)])
def test_only_small_batches_are_padded(compilations, rows, expected):
    x = draw((rows, 32))
    fj.fit(x, "regression")
    with compilations() as seen:
        shorter = fj.fit(x[:, :31], "regression")
    assert len(seen) == expected
    close(estimates(shorter), estimates(fj.fit(x, "regression", where=np.arange(32) < 31)), 1e-12)
