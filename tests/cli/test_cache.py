from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import draw, frechet, python

from frechet_jax.cli import cache
from frechet_jax.engine import blocks
from frechet_jax.engine.cpu.compiler import forget_executables
from frechet_jax.engine.cpu.disk_cache import jax_cache_settings

QUICK = ("--interval", "none", "--test", "none")


@pytest.fixture(autouse=True)
def _without_the_tests_own_cache():
    with jax_cache_settings(jax_compilation_cache_dir=None):
        yield


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path)
    monkeypatch.setenv("FRECHET_NO_CACHE", "0")
    forget_executables()
    return tmp_path


@pytest.mark.parametrize("enabled", [False, True])
def test_compiled_code_is_cached_unless_turned_off(folder, enabled):
    frechet(
        "fit", "--method", "regression", "--shape", 2, *QUICK, *["--no-cache"] * (not enabled), input="1 2 4"
    )
    assert any(folder.iterdir()) == enabled


def test_a_folder_that_others_can_write_is_not_used(folder):
    folder.chmod(0o777)
    found = frechet("fit", "--method", "regression", "--shape", 2, *QUICK, input="1 2 4")
    assert "others can write" in found.stderr
    assert not any(folder.iterdir())


def test_another_file_of_about_that_length_traces_nothing(folder, traces, compilations):
    def run(n):
        return frechet("fit", "--return-period", 100, input=" ".join(map(str, draw(n, seed=n)))).stdout

    with compilations() as first:
        expected = [run(25), run(27)]
    forget_executables()
    jax.clear_caches()
    with traces() as later:
        assert run(27) == expected[1]
    assert len(first) <= 10
    assert not later


def test_two_processes_share_the_folder(tmp_path):
    def run(_):
        arguments = ("-m", "frechet_jax", "fit", "--method", "regression", "--shape", "2", *QUICK)
        return python(
            *arguments, input="1 2 4", env={"XDG_CACHE_HOME": str(tmp_path), "FRECHET_NO_CACHE": "0"}
        ).stdout

    with ThreadPoolExecutor(2) as pool:
        outputs = set(pool.map(run, range(2)))
    stored = {path: path.stat().st_ino for path in tmp_path.rglob("*.program")}
    assert outputs == {run(0)}
    assert stored
    assert stored == {path: path.stat().st_ino for path in tmp_path.rglob("*.program")}


def test_on_several_devices_a_study_with_own_code_stores_nothing(folder, monkeypatch):
    monkeypatch.setattr(blocks, "on_one_cpu", lambda: False)
    for has_own_code in (True, False):
        with cache.compiled_code(True, has_own_code):
            jax.jit(lambda x: x + 1)(np.ones(()))
        assert any(folder.glob("*-cache")) != has_own_code


def test_jaxs_cache_mends_a_damaged_entry_and_keeps_to_its_size(tmp_path, monkeypatch):
    def run(*numbers):
        with cache.jax_cache(True):
            return [jax.jit(lambda x, k=k: x * k)(np.ones(())).item() for k in numbers]

    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path)
    run(2, 3)
    damaged, intact = sorted(tmp_path.glob("*-cache"))
    size, stamp = damaged.stat().st_size, intact.stat().st_mtime_ns
    damaged.write_bytes(damaged.read_bytes()[:50])
    for path in tmp_path.glob("*-atime"):  # as a cache without a size limit is left
        path.unlink()
    assert run(2, 3) == [2, 3]
    assert damaged.stat().st_size > size / 2
    assert intact.stat().st_mtime_ns == stamp
    monkeypatch.setattr(cache, "MAX_BYTES", int(3.5 * size))
    run(4, 5, 6, 7)
    assert len(list(tmp_path.glob("*-cache"))) == 3
