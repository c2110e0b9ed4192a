import jax
import numpy as np
import pytest
from helpers import KEY, close, draw

import frechet_jax as fj

X, LAW = draw((4, 20)), fj.Frechet(2.0, 1.5)


@pytest.mark.slow
def test_traced_designs_whether_alike_or_not():
    def infer(fit):
        return *fj.interval(fit, kind="exact", key=KEY, draws=99), *fj.goodness_of_fit(fit, KEY, draws=99)

    compiled = jax.jit(infer)
    for failures in (12, np.array([12, 9, 12, 20])):
        fit = fj.fit(fj.Censored.type2(X, failures))
        close(compiled(fit), infer(fit), 1e-9)
