import contextlib
import gc
import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
os.environ["FRECHET_NO_CACHE"] = "1"
gc.set_threshold(100_000)  # tracing makes many objects and little garbage


@contextlib.contextmanager
def _events(ending):
    seen = []

    def listen(event, _duration, **details):
        if event.endswith(ending):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def compilations():
    """A context that lists the compilations made inside it."""
    return lambda: _events("backend_compile_duration")


@pytest.fixture
def traces():
    """A context that lists the functions traced inside it."""
    return lambda: _events("jaxpr_trace_duration")


def pytest_addoption(parser):
    parser.addoption(
        "--optimised", action="store_true", help="compile every test's kernels as users get them"
    )


def pytest_configure(config):
    """Both flags only shorten compiling. XLA aborts on one that it does not know, hence the version."""
    if jax.__version_info__[:2] == (0, 10) and not config.getoption("--optimised"):
        flags = "--xla_cpu_parallel_codegen_split_count=1 --xla_cpu_use_fusion_emitters=false"
        os.environ.setdefault("XLA_FLAGS", flags)


@pytest.fixture
def unoptimised(request, monkeypatch):
    """For tests that compile large kernels to run them once. It skips only the machine-code optimiser."""
    quick = not request.config.getoption("--optimised")
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(int(quick)))
    jax.config.update("jax_disable_most_optimizations", quick)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each kernel holds memory maps, of which a process gets only so many."""
    yield
    from frechet_jax.engine.compiler import forget_executables

    forget_executables()
    maps = Path("/proc/self/maps")
    if not maps.exists() or maps.read_bytes().count(b"\n") > 15_000:  # traces are worth keeping till then
        jax.clear_caches()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests of one file, or of one method within the contract, share kernels: keep them in one process."""
    for item in items:
        case = getattr(item, "callspec", None) and item.callspec.params.get("case")
        item.add_marker(pytest.mark.xdist_group(f"{item.path.stem}-{case if isinstance(case, str) else ''}"))
