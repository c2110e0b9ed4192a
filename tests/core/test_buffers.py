import pickle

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


def swap(x):
    x[1500, [1, 2]] = x[1500, [2, 1]]


CHANGES = {
    "last bit": lambda x: x[1500, 1:2].__setitem__(0, np.nextafter(x[1500, 1], 0)),
    "doubled row": lambda x: x[1500].__imul__(2),
    "signs": lambda x: x[1500].__imul__(-1),
    "swap": swap,
}


@pytest.fixture
def large(monkeypatch):
    """An array that is not copied. The spot check, which may miss a change, is made to."""
    monkeypatch.setattr(buffers, "COPIED_BYTES", 2**14)
    monkeypatch.setattr(buffers, "_probe", lambda _: b"")
    return draw((2000, 20))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("change", CHANGES)
def test_any_change_in_one_row_is_seen(large, change, dtype):
    fit = fj.fit(x := large.astype(dtype))
    expected = np.asarray(fj.stderr(fit))
    CHANGES[change](x)
    for changed in (fit, fit[1500], fit[1000:], fit[[3, 1500]], pickle.loads(pickle.dumps(fit))):
        with pytest.raises(ValueError, match="modified after"):
            fj.stderr(changed)
    close(fj.stderr(fit[:1500]), expected[:1500], 1e-5)


def test_under_jit_only_the_changed_row_is_lost(large):
    fit = fj.fit(large)
    expected = np.array(fj.stderr(fit))
    swap(large)
    expected[1500] = np.nan
    np.testing.assert_allclose(jax.jit(fj.stderr)(fit), expected, 1e-10)


def test_a_fit_that_jit_closes_over_is_checked_at_once_in_its_own_precision(large):
    fit = fj.fit(large)
    expected = np.asarray(fj.stderr(fit))
    with jax.enable_x64(False):
        close(jax.jit(lambda: fj.stderr(fit))(), expected, 1e-12)
    swap(large)
    with pytest.raises(ValueError, match="modified after"):
        jax.jit(lambda: fj.stderr(fit))()


def test_every_use_of_a_fit_checks_its_data(large):
    fit, key = fj.fit(large), jax.random.key(0)
    other = fj.fit(large.copy(), shape=2.0)
    swap(large)
    for use in (
        lambda: fit.loglik,
        fit.to_frame,
        lambda: fj.interval(fit, kind="profile"),
        lambda: fj.estimate(fit, "shape"),
        lambda: fj.goodness_of_fit(fit, key),
        lambda: fj.likelihood_ratio(other, fit),
        lambda: fj.stress_strength_interval(other, fit),
        lambda: fj.plot_fit(fit, index=1500),
    ):
        with pytest.raises(ValueError, match="modified after"):
            use()


@pytest.mark.parametrize("part", ["weights", "where", "entry", "flags"])
def test_the_other_arrays_of_a_sample_are_guarded_too(large, part):
    array = {"weights": np.ones_like(large), "entry": large / 2}.get(part, large < 9)
    fit = (
        fj.fit(fj.Censored.right(large, array := ~array))
        if part == "flags"
        else fj.fit(large, **{part: array})
    )
    assert np.isfinite(fit.loglik).all()
    array[7, 7] = not array[7, 7]
    with pytest.raises(ValueError, match="modified after"):
        fit.loglik  # noqa: B018


def test_one_long_sample_is_guarded(large):
    fit = fj.fit(large.ravel())
    assert np.isfinite(fit.loglik)
    swap(large)
    with pytest.raises(ValueError, match="modified after"):
        fj.stderr(fit)
