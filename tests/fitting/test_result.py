import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close, draw, estimates

import frechet_jax as fj

X, LAW = draw((4, 20)), fj.Frechet(2.0, 1.5)
GAPS = np.arange(20) % 7 == np.arange(4)[:, None]


@pytest.mark.parametrize(
    "fit",
    [
        lambda x: fj.fit(fj.Censored.type1(x, 3.0)),
        lambda x: fj.fit(x, weights=jnp.arange(20.0), where=~GAPS[0]),
        lambda x: fj.fit(x[0], shape=np.arange(1.0, 5)),
        lambda x: jax.vmap(fj.fit)(fj.Censored.type1(x, 3.0)),
    ],
    ids=["cutoff", "weights", "one sample", "censored"],
)
def test_every_leaf_has_the_batch(fit):
    close(jax.vmap(fj.stderr)(fit(X)), fj.stderr(fit(X)), 1e-10)
    assert all(len(leaf) == 4 for leaf in jax.tree.leaves(jax.eval_shape(fit, X)))


@pytest.mark.slow
def test_without_jit_a_function_sees_numbers():
    seen = []

    def formula(x):
        seen.append(float(x[0]))
        return 2.0, x.mean()

    with jax.disable_jit():
        batch, own = fj.fit(X), fj.fit(X[0], fj.CustomEstimator(formula))
    close(estimates(batch), estimates(fj.fit(X)), 1e-10)
    close(own.scale, X[0].mean(), 1e-12)
    assert seen == [X[0, 0]]


@pytest.mark.slow
def test_export_with_a_symbolic_batch():
    def analyse(x):
        fit = fj.fit(fj.Censored.type1(x, 3.0), weights=np.arange(20))
        return fit.shape, fj.stderr(fit)[:, 0], fj.fit(x, "regression").dist.mean()

    [rows] = jax.export.symbolic_shape("rows")
    exported = jax.export.export(jax.jit(analyse))(jax.ShapeDtypeStruct((rows, 20), X.dtype))
    for x in (X[:1], X):
        close(exported.call(x), analyse(x), 1e-10)
    with pytest.raises(ValueError, match="not the sample size"):
        jax.export.export(jax.jit(fj.fit))(jax.ShapeDtypeStruct((3, rows), X.dtype))
