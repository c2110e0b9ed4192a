import jax
import jax.numpy as jnp
import numpy as np
from helpers import close, draw
from scipy import stats

import frechet_jax as fj

INF, WIDTH = np.inf, 12


def test_log_likelihood_of_a_batch():
    x = draw((3, WIDTH))
    x[1, 0], x[2, 0] = -1, np.nan
    expected = stats.invweibull(2, scale=1.5).logpdf(x[0]).sum()
    np.testing.assert_allclose(fj.log_likelihood(fj.Frechet(2, 1.5), x), [expected, -INF, np.nan], 1e-12)

    def total(scale, where):
        values = fj.log_likelihood(fj.Frechet(2.0, scale), x, where=where)
        return jnp.where(jnp.isfinite(values), values, 0).sum()

    score = np.where(x > 0, 2 * (1 - (x / 1.5) ** -2) / 1.5, 0)
    close(jax.grad(total)(1.5, x > 0), score.sum(), 1e-11)
    close(jax.grad(total)(1.5, x != 0), score[0].sum(), 1e-11)
