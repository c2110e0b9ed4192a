import jax
import numpy as np
import pytest
from helpers import frechet

from frechet_jax.cli import cache

pytestmark = pytest.mark.usefixtures("unoptimised")
QUICK = ("--interval", "none", "--test", "none")


@pytest.mark.parametrize("enabled", [False, True])
def test_compiled_code_is_cached_unless_turned_off(tmp_path, monkeypatch, enabled):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path)
    monkeypatch.setenv("FRECHET_NO_CACHE", str(int(not enabled)))
    frechet("fit", "--method", "regression", "--shape" if enabled else "--scale", 2, *QUICK, input="1 2 4")
    assert any(tmp_path.rglob("*-cache")) == enabled


def test_the_cache_mends_a_damaged_entry_and_keeps_to_its_size(tmp_path, monkeypatch):
    def run(*numbers):
        with cache.compilation_cache(True):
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
