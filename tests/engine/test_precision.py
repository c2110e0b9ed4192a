import copy
import pickle

import jax
import jax.numpy as jnp
from helpers import close, draw

import frechet_jax as fj

X, LAW = draw((4, 20)), fj.Frechet(2.0, 1.5)


def test_float64_survives_where_it_is_off():
    def results(fit):
        return fit.shape, fit.loglik, fj.stderr(fit)[:, 0], fit.dist.cumhazard(2.0), *fj.interval(fit)

    fit = fj.fit(jnp.asarray(X))
    stored, expected = pickle.dumps(fit), results(fit)
    with jax.enable_x64(False):
        for other in (pickle.loads(stored), copy.deepcopy(fit), fit):
            close(results(other), expected, 1e-14)
