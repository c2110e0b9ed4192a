import contextlib
import gc
import hashlib
import importlib.util
import os
import time
from pathlib import Path

import numpy as np
import platformdirs
import pytest

# Set before JAX is imported, and in the environment, so that the tests' own child processes share it.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", platformdirs.user_cache_dir("frechet-jax-tests"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
os.environ["FRECHET_NO_CACHE"] = "1"
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # several processes share a card

import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
gc.set_threshold(100_000)  # tracing makes many objects and little garbage

OUT_OF_TIME = "the run's time was up"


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


@pytest.fixture
def card(monkeypatch):
    """The engine takes an accelerator's route, whatever the device."""
    from frechet_jax.engine.compiler import forget_executables

    def forget():
        forget_executables()
        jax.clear_caches()  # a trace depends on the backend's name

    def upload(tree, *arguments, **options):
        """A card has its own memory, where a CPU reads an array in place if it happens to be aligned."""
        copied = jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, tree)
        return device_put(copied, *arguments, **options)

    device_put = jax.device_put
    forget()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "device_put", upload)
    yield
    forget()


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each kernel holds memory maps, of which a process gets only so many."""
    yield
    from frechet_jax.engine.compiler import forget_executables

    forget_executables()
    maps = Path("/proc/self/maps")
    if not maps.exists() or maps.read_bytes().count(b"\n") > 15_000:  # traces are worth keeping till then
        jax.clear_caches()


def pytest_configure(config):
    """Most of the quick and the slow tests' time goes to compiling, and LLVM's optimiser is half of that.

    Any other choice of tests compiles as users' calls do, and so does any run that may be on a card.
    """
    has_plugin = any(map(importlib.util.find_spec, ("jax_plugins", "libtpu")))
    on_cpu = os.environ.get("JAX_PLATFORMS") == "cpu" or not has_plugin
    if on_cpu and config.getoption("markexpr") in ("not slow and not exhaustive", "slow and not exhaustive"):
        quick = "--xla_backend_optimization_level=0"
        if jax.__version_info__ < (0, 11):  # XLA aborts on a flag that it does not know
            quick += " --xla_cpu_parallel_codegen_split_count=1 --xla_cpu_use_fusion_emitters=false"
        os.environ.setdefault("XLA_FLAGS", quick)


def pytest_addoption(parser):
    parser.addoption("--shuffle", metavar="TEXT", help="run the tests in an order that this text sets")
    parser.addoption("--until", type=float, metavar="UNIX_TIME", help="start no test after this time")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests of one file, or of one method within the contract, share kernels: keep them in one process."""
    if seed := config.getoption("--shuffle"):
        items.sort(key=lambda item: hashlib.sha256(f"{seed} {item.nodeid}".encode()).digest())
        return
    for item in items:
        case = getattr(item, "callspec", None) and item.callspec.params.get("case")
        item.add_marker(pytest.mark.xdist_group(f"{item.path.stem}-{case if isinstance(case, str) else ''}"))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if time.time() > (item.config.getoption("--until") or float("inf")):
        pytest.skip(OUT_OF_TIME)


def pytest_terminal_summary(terminalreporter, config):
    if config.getoption("--until"):
        stats = terminalreporter.stats
        left = sum(OUT_OF_TIME in str(report.longrepr) for report in stats.get("skipped", ()))
        ran = sum(len(stats.get(outcome, ())) for outcome in ("passed", "failed"))
        terminalreporter.write_line(f"Ran {ran} of these cases, and left {left} for lack of time.")
