import jax
import numpy as np
import pytest
from helpers import close, draw, failures_expected
from scipy import optimize, stats

import frechet_jax as fj


def test_free_location_matches_genextreme():
    x = np.stack([draw(80, shape, 30, seed) - 50 for seed, shape in enumerate([1.0, 2, 3, 5, 8, 8])])
    x = np.concatenate([x, [-draw(80, 3.0), np.log(np.arange(1, 81))]])
    with failures_expected():
        fit = fj.fit(x, loc=None)
    assert fit.status.tolist() == [0] * 6 + [fj.Status.GUMBEL_LIMIT] * 2

    def precise(loss, start, args, **_):
        return optimize.fmin(loss, start, args, xtol=1e-10, ftol=1e-13, maxfun=9999, maxiter=9999, disp=False)

    for row, shape, scale, loc in zip(x[:6], *map(np.asarray, (fit.shape, fit.scale, fit.loc)), strict=False):
        c, centre, spread = stats.genextreme.fit(
            row, -0.3, loc=np.median(row), scale=stats.iqr(row) / 3, optimizer=precise
        )
        close([shape, scale, loc + scale], [-1 / c, -spread / c, centre], 1e-5)


@pytest.mark.slow
def test_free_location_under_censoring_and_in_a_gradient():
    x = draw(3000, 2.5, 3.0) + 10

    def location(shift):
        fit = fj.fit(fj.Censored.type1(x + shift, 16 + shift), loc=None)
        return fit.loc, fit

    (_, fit), slope = jax.jit(jax.value_and_grad(location, has_aux=True))(0.0)
    close(slope, 1, 1e-7)
    assert np.all(np.abs(np.array([fit.shape, fit.scale, fit.loc]) - [2.5, 3, 10]) < 3 * fj.stderr(fit))
