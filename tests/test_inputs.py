"""Arrays as users hold them: masked, nullable, big-endian, large, reused, pickled or symbolic."""

import collections
import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import KEY, close, draw, estimates

import frechet_jax as fj
from frechet_jax.numerics import buffers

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
    close(estimates(fj.fit(frame, where=frame.notna())), expected, 0)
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
@pytest.mark.usefixtures("unoptimised")
def test_every_leaf_has_the_batch(fit):
    close(jax.vmap(fj.stderr)(fit(X)), fj.stderr(fit(X)), 1e-10)
    assert all(len(leaf) == 4 for leaf in jax.tree.leaves(jax.eval_shape(fit, X)))


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_traced_designs_whether_alike_or_not():
    def infer(fit):
        return *fj.interval(fit, kind="exact", key=KEY, draws=99), *fj.goodness_of_fit(fit, KEY, draws=99)

    compiled = jax.jit(infer)
    for failures in (12, np.array([12, 9, 12, 20])):
        fit = fj.fit(fj.Censored.type2(X, failures))
        close(compiled(fit), infer(fit), 1e-9)


def test_float64_survives_where_it_is_off():
    def results(fit):
        return fit.shape, fit.loglik, fj.stderr(fit)[:, 0], fit.dist.cumhazard(2.0), *fj.interval(fit)

    fit = fj.fit(jnp.asarray(X))
    stored, expected = pickle.dumps(fit), results(fit)
    with jax.enable_x64(False):
        for other in (pickle.loads(stored), copy.deepcopy(fit), fit):
            close(results(other), expected, 1e-14)


@pytest.mark.usefixtures("unoptimised")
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


@pytest.mark.usefixtures("unoptimised")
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
