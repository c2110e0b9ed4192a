import jax
import numpy as np
import pytest
from helpers import close, draw

import frechet_jax as fj
from frechet_jax.core import buffers

X, LAW = draw((4, 20)), fj.Frechet(2.0, 1.5)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: fj.log_likelihood(LAW, x),
        LAW.logpdf,
        lambda x: jax.vmap(LAW.logpdf)(x),
        lambda x: jax.grad(lambda x: LAW.logpdf(x).sum())(x),
        lambda x: jax.grad(lambda scale: fj.log_likelihood(fj.Frechet(2.0, scale), x))(1.5),
        fj.Frechet,
    ],
    ids=["likelihood", "law", "vmap", "grad", "closure", "parameter"],
)
def test_results_are_of_the_contents_at_the_call(call):
    original = draw(1_000_000)
    expected = jax.device_get(jax.tree.leaves(call(original.copy()))[0])
    room = np.empty(len(original) + 8)
    buffer = room[-room.ctypes.data % 64 // 8 :][: len(original)]  # aligned, so JAX would read it in place
    for _ in range(5):
        buffer[:] = original
        result = call(buffer)
        buffer[::-1] = 7.0
        np.testing.assert_array_equal(jax.tree.leaves(result)[0], expected)


def test_what_holds_data_keeps_them():
    buffer, periods = X.copy(), np.array([50.0])
    mapped, censored, target = (
        jax.vmap(fj.fit)(buffer),
        fj.Censored.type1(buffer, 3.0),
        fj.ReturnLevel(periods),
    )
    buffer **= 3
    periods *= 2
    close(fj.stderr(mapped), fj.stderr(fj.fit(X)), 1e-10)
    close(censored.lower, np.minimum(X, 3), 0)
    assert target.period == 50


@pytest.mark.parametrize("spare", [0, -1], ids=["copied", "borrowed"])
def test_changed_data_never_give_another_answer(spare, monkeypatch):
    monkeypatch.setattr(buffers, "COPIED_BYTES", X.nbytes + spare)
    buffer = X.copy()
    fit, censored = jax.tree.map(lambda leaf: leaf[:], fj.fit(buffer)), fj.Censored.type1(buffer, np.inf)
    expected = np.asarray(fj.stderr(fit))
    buffer **= 3
    if not spare:
        close([fj.stderr(fit), jax.jit(fj.stderr)(fit), fj.stderr(fj.fit(censored))], [expected] * 3, 1e-9)
        return
    for call in (lambda: fj.stderr(fit), lambda: fj.stderr(jax.device_get(fit)), lambda: fj.fit(censored)):
        with pytest.raises(ValueError, match="modified after"):
            call()
    assert np.isnan(jax.jit(fj.stderr)(fit)).all()
    close(jax.device_get(fit).shape, fj.fit(X).shape, 0)
