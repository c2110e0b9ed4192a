"""Sharded input, on four CPU devices. Each test runs in a process that was started with them."""

import concurrent.futures
import contextlib
import functools
import multiprocessing
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import own_loss
from helpers import KEY, close, draw, estimates
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import frechet_jax as fj
from frechet_jax.engine.blocks import WIDE_BLOCK, block_rows

N = 16
X = draw((4 * block_rows(N) + 8, N), shape=3.0, window=(0.5, 40))  # past a block on each device
FEW = X[:8]
RAGGED = np.arange(N) < np.array([N, 11] * 4)[:, None]


def _start():
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_numpy_rank_promotion", "raise")
    jax.config.update("jax_numpy_dtype_promotion", "strict")
    warnings.simplefilter("error")


def _run(name, arguments):
    globals()[name].__wrapped__(**arguments)


@functools.cache
def _process():
    return concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


@pytest.fixture(autouse=True, scope="module")
def _four_devices():
    with _process() as process:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("JAX_NUM_CPU_DEVICES", "4")
            patch.setenv("JAX_PLATFORMS", "cpu")
            process.submit(_start).result()
        yield
    _process.cache_clear()


def on_four_devices(test):
    @functools.wraps(test)
    def run(**arguments):
        _process().submit(_run, test.__name__, arguments).result()

    return run


def make_mesh(kind, shape=(4,), names=("rows",)):
    return jax.make_mesh(shape, names, axis_types=(getattr(AxisType, kind),) * len(shape))


def assert_local(function, x, expected):
    """The compiled function gathers nothing, and leaves each result beside its row."""
    compiled = jax.jit(function).lower(x).compile()
    assert not any(name in compiled.as_text() for name in ("all-gather", "all-to-all", "collective-permute"))
    assert_beside(compiled(x), x, expected)


def assert_beside(found, x, expected):
    for leaf, value in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        rank = min(leaf.ndim, x.ndim - 1)
        assert {s.device: s.index[:rank] for s in leaf.addressable_shards} == {
            s.device: s.index[:rank] for s in x.addressable_shards
        }
        close(leaf, value, 1e-8, atol=1e-12)


def fitted(data=lambda x: x, **options):
    def run(x):
        fit = fj.fit(data(x), **options)
        return fit.shape, fit.scale, fit.status

    return run


def limits(kind, data=lambda x: x, **options):
    return lambda x: fj.interval(fj.fit(data(x), **options), fj.ReturnLevel(50), kind=kind, key=KEY, draws=99)


def law_methods(x):
    law = fj.Frechet(2 + x[:, 0], x[:, 1])
    return law.cdf(x[:, 2]), law.hazard(2.0), law.ppf(0.9), law.mode(), law.mean(), fj.log_likelihood(law, x)


def more_law_methods(x):
    law = fj.TruncatedFrechet(x[:, 0], 1.0, 0.5, 1 + x[:, 1])
    pair = (law, fj.Frechet(2.0, 1.0))
    return (
        law.logsf(1.0),
        law.isf(0.1),
        law.entropy(),
        law.cf(1.0),
        fj.stress_strength(*pair),
        fj.kl_divergence(*pair),
    )


# The rows' random numbers follow their place in the call, which a user's shard_map renumbers.
RANDOM = {
    "bootstrap": limits("bootstrap", weights=1 + np.arange(N) % 2),
    "sample": lambda x: fj.Frechet(x[:, 0], 1.0).sample(KEY),
    "ragged own loss": fitted(method=fj.MinimumLoss(own_loss), where=RAGGED),
    "ragged exact": limits("exact", where=RAGGED),
}
WORK = {
    "mle": fitted(),
    "transformed": limits("transformed", lambda x: fj.Censored.type1(x, 3.0)),
    "laws": law_methods,
    "gradient": jax.grad(lambda x: fj.fit(x).shape.sum()),
    "sorted": fitted(method="lse"),
    "bfgs": fitted(solver="bfgs"),
    "truncated": lambda x: fj.fit(x, shape=3.0, truncation=(0.5, 40)).scale,
    "masked by value": lambda x: fj.interval(fj.fit(x, where=x < 3), kind="exact", key=KEY, draws=99),
    "vmap": lambda x: jax.vmap(lambda row: fj.stderr(fj.fit(row)))(x),
    "vmap over a fit": lambda x: jax.vmap(fj.stderr)(fj.fit(fj.Censored.type1(x, 3.0))),
    "profile": limits("profile"),
    "exact": limits("exact"),
    "credible": limits("credible", method="bayes", shape=3.0),
    "test of fit": lambda x: fj.goodness_of_fit(fj.fit(x), KEY, draws=99),
    "stress-strength": lambda x: fj.stress_strength_interval(fj.fit(x), fj.fit(2 * x)),
    "gev": lambda x: fj.fit_gev(x, xi=0.1).dist.isf(0.01),
    "covariate": lambda x: fj.fit(x, covariates=np.arange(N)).coef,
    "posterior": fitted(lambda x: fj.Censored.right(x, x > 2), method="bayes"),
    "more laws": more_law_methods,
    **RANDOM,
}
LARGE, QUICK = ("mle", "transformed", "gradient", "sorted"), ("mle", "laws")
SLOW = ("gradient", "vmap", "sample")
MARKS = dict.fromkeys(QUICK, ()) | dict.fromkeys(SLOW, pytest.mark.slow)


@pytest.mark.slow
@pytest.mark.parametrize(
    "work", [pytest.param(name, marks=MARKS.get(name, pytest.mark.exhaustive)) for name in WORK]
)
@on_four_devices
def test_rows_stay_on_their_devices(work):
    function, data = WORK[work], X if work in LARGE else FEW
    expected = function(data)
    for kind in ("Auto", "Explicit"):
        mesh = make_mesh(kind)
        x = jax.device_put(data, NamedSharding(mesh, P("rows")))
        with jax.set_mesh(mesh):
            assert_local(function, x, expected)
            if work in MARKS or work == "vmap over a fit":
                assert_beside(function(x), x, expected)
    if work not in RANDOM:
        assert_local(jax.shard_map(function, mesh=mesh, in_specs=P("rows"), out_specs=P("rows")), x, expected)
    jax.clear_caches()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
@on_four_devices
def test_any_axes_of_the_batch_on_any_axes_of_a_mesh_that_is_not_set(kind):
    mesh, data = make_mesh(kind, (2, 2), ("a", "b")), X[:4096].reshape(4, 1024, N)
    function = fitted(method="regression")
    expected = function(data)
    for spec in (P("b"), P(None, ("b", "a")), P("b", "a")):
        x = jax.device_put(data, NamedSharding(mesh, spec))
        assert_local(function, x, expected)
        assert_beside(function(x), x, expected)
    along_the_sample = jax.device_put(data, NamedSharding(mesh, P("a", None, "b")))
    close(function(along_the_sample), expected, 1e-10)


@on_four_devices
def test_shardings_that_only_jit_is_told():
    sharding = NamedSharding(make_mesh("Auto"), P("rows"))
    compiled = jax.jit(fitted(), in_shardings=sharding).lower(X).compile()
    assert "all-gather" not in compiled.as_text()
    assert_beside(compiled(X), jax.device_put(X, sharding), fitted()(X))


@pytest.mark.slow
@on_four_devices
def test_an_accelerators_wide_lanes_leave_out_finished_rows_and_gather_nothing():
    sharding, loops = NamedSharding(make_mesh("Auto"), P("rows")), []
    x = draw((4 * 2 * WIDE_BLOCK, N))
    expected = fitted(method="mps")(x)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        patch.setattr("frechet_jax.numerics.loops._waiting_outweighs_a_step", lambda _: False)
        for rows in (len(x) - 4, len(x)):
            lowered = jax.jit(fitted(method="mps"), in_shardings=sharding).lower(x[:rows])
            loops.append(lowered.as_text().count("stablehlo.while"))
        compiled = lowered.compile()
    assert loops[1] == loops[0] + 1  # the search has a second stage
    assert "all-gather" not in compiled.as_text()
    assert_beside(compiled(x), jax.device_put(x, sharding), expected)


@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
@pytest.mark.slow
@on_four_devices
def test_unsharded_data_under_a_mesh(kind):
    def analyse():
        study = fj.Study(grid={"shape": 2, "n": 9}, replications=50).run().summary["value"]
        return [*limits("exact")(X[:7]), estimates(fj.fit(X[0])), study]

    with jax.set_mesh(make_mesh(kind)):
        found = [*analyse(), jax.jit(lambda: fj.fit(X[:7]).shape)()]
    for ours, expected in zip(found, [*analyse(), fj.fit(X[:7]).shape], strict=True):
        close(ours, expected, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["eager", "unchecked", "partly manual"])
@on_four_devices
def test_a_parameter_shared_inside_shard_map_gets_the_whole_gradient(how):
    mesh = make_mesh("Auto", (2, 2), ("rows", "other"))
    options = {"unchecked": {"check_vma": False}, "partly manual": {"axis_names": {"rows"}}}.get(how, {})
    scales = jax.shard_map(
        lambda x, shape: fj.fit(x, shape=shape).scale,
        mesh=mesh,
        in_specs=(P("rows"), P()),
        out_specs=P("rows"),
        **options,
    )
    slope = jax.grad(lambda shape: scales(FEW, shape).sum())
    expected = jax.grad(lambda shape: jnp.sum(jnp.mean(FEW**-shape, axis=1) ** (-1 / shape)))(2.0)
    close((slope if how == "eager" else jax.jit(slope))(2.0), expected, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["cpu", "gpu"])
@on_four_devices
def test_results_follow_the_input_and_are_tied_to_no_other_device(platform):
    expected, third = estimates(fj.fit(X[:700])), jax.devices()[2]
    with contextlib.ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).setattr(jax, "default_backend", lambda: platform)
        free, tied = fj.fit(X[:700]), fj.fit(jax.device_put(X[:700], third))
        assert not free.shape.committed
        assert tied.shape.devices() == fj.stderr(tied).devices() == {third}
        assert fj.fit(jax.device_put(X[0], third)).shape.devices() == {third}
    close([estimates(free), estimates(tied)], [expected] * 2, 1e-11)
