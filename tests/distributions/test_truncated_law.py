"""Any law on a window, against SciPy and mpmath."""

import pickle

import jax
import mpmath
import numpy as np
import pytest
from helpers import KEY, close
from scipy import stats

import frechet_jax as fj
from frechet_jax.distributions.truncated import Truncated


def cut(xi, lower, upper):
    return Truncated(fj.GEV(1.0, 2.0, xi), *map(jax.numpy.asarray, (float(lower), float(upper))))


@pytest.mark.parametrize("window", [(0, 5), (-np.inf, 2), (3, np.inf), (-20, 20)])
@pytest.mark.parametrize("xi", [-0.3, 0.4])
def test_every_function_follows_from_the_whole_law(xi, window):
    law, whole, p = cut(xi, *window), stats.genextreme(-xi, 1, 2), np.array([0.001, 0.3, 0.9, 0.999])
    below, mass = whole.cdf(window[0]), np.ptp(whole.cdf(window))
    x = whole.ppf(below + p * mass)
    close([law.ppf(p), law.isf(1 - p)], [x, x], 1e-10)
    close([law.cdf(x), law.sf(x), law.pdf(x)], [p, 1 - p, whole.pdf(x) / mass], 1e-9)
    outside = np.array([-999, 25, -np.inf, np.inf] if window[1] < np.inf else [-999, np.inf, -np.inf, np.inf])
    close([law.cdf(outside), law.pdf(outside)], [[0, 1, 0, 1], [0] * 4], 1e-15)


def test_a_window_far_in_the_tail_or_very_narrow_keeps_its_digits():
    for lower, upper, x in [(200, 204, 201), (-9, -8.9, -8.91), (3, 3 + 3e-9, 3 + 1e-9)]:
        with mpmath.workdps(120):
            low, high, at = (mpmath.exp(-mpmath.exp((1 - mpmath.mpf(v)) / 2)) for v in (lower, upper, x))
            p = float((at - low) / (high - low))
        close(cut(0.0, lower, upper).cdf(x), p, 1e-10)
        close(cut(0.0, lower, upper).ppf(p), x, 1e-12)


def test_it_draws_inside_pickles_and_has_a_likelihood():
    law = pickle.loads(pickle.dumps(cut(0.2, 0, 5)))
    x = np.asarray(law.sample(KEY, 2000))
    assert stats.kstest(x, law.cdf).pvalue > 0.01
    whole = stats.genextreme(-float(law.xi), 1, 2)
    close(fj.log_likelihood(law, x), np.sum(whole.logpdf(x) - np.log(np.ptp(whole.cdf([0, 5])))), 1e-12)
    assert fj.log_likelihood(law, np.r_[6, x[1:]]) == -np.inf
