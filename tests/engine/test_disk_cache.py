import os
import stat
import threading

import jax
import numpy as np
import pytest
from helpers import close, draw, estimates

import frechet_jax as fj
from frechet_jax.core.arrays import select
from frechet_jax.engine import compiler, disk_cache, user_cache
from frechet_jax.engine.disk_cache import NotOurs, signature

X = draw(12)


@pytest.fixture
def anew(tmp_path, compilations):
    """Call a job as a new process would. Returns its result and the number of compilations."""

    def run(job, max_bytes=2**30):
        compiler.forget_executables()
        with disk_cache.using(disk_cache.DiskCache(tmp_path, max_bytes)), compilations() as seen:
            return job(), len(seen)

    return run


def scale(x=X):
    return np.asarray(fj.fit(x, "regression", shape=2.0).scale)


def test_a_stored_program_is_neither_traced_nor_compiled(anew, tmp_path, traces):
    first, compiled = anew(scale)
    jax.clear_caches()
    with traces() as seen:
        assert anew(scale) == (first, 0)
    assert compiled == 1
    assert not seen
    assert [stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()] == [0o600]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(disk_cache, "source_digest", lambda: b"edited"),
        lambda patch: patch.setattr(disk_cache, "processor", lambda: "another"),
        lambda patch: patch.setattr(jax, "__version__", "99"),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false"),
    ],
)
def test_the_key_covers_the_source_the_processor_and_jax(anew, monkeypatch, change):
    anew(scale)
    change(monkeypatch)
    assert anew(scale)[1] == 1


def test_the_key_covers_settings_and_types(anew):
    anew(scale)
    with jax.numpy_rank_promotion("allow"):
        assert anew(scale)[1] == 1
    single, compiled = anew(lambda: scale(X.astype(np.float32)))
    assert (single.dtype, compiled) == (np.float32, 1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(path.read_bytes()[:100]),
        lambda path: path.write_bytes(path.read_bytes()[:-1] + b"?"),
        lambda path: path.write_bytes(b""),
        lambda path: path.chmod(0o666),
    ],
)
def test_a_damaged_or_writable_entry_is_replaced(anew, tmp_path, damage):
    first, _ = anew(scale)
    damage(next(tmp_path.iterdir()))
    assert [anew(scale), anew(scale)] == [(first, 1), (first, 0)]


def test_an_entry_does_not_serve_under_anothers_name(anew, tmp_path):
    jobs = (scale, lambda: np.asarray(fj.fit(X, "lmoments", shape=2.0).scale))
    expected = [anew(job) for job in jobs]
    first, second = tmp_path.iterdir()
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    assert [anew(job) for job in jobs] == expected


def test_the_least_recently_used_go_first(anew, tmp_path):
    anew(scale)
    (entry,) = tmp_path.iterdir()
    size = entry.stat().st_size
    for age in (1, 2, 3):
        (path := tmp_path / f"{age}.program").write_bytes(bytes(10 * size))
        os.utime(path, (age, age))
    os.utime(entry, (0, 0))
    anew(scale)
    anew(lambda: scale(X.astype(np.float32)), 25 * size)
    assert sorted(path.name for path in tmp_path.glob("?.program")) == ["2.program", "3.program"]
    assert entry.exists()


def test_a_folder_that_vanishes_costs_only_time(anew, tmp_path):
    tmp_path.rmdir()
    close(anew(scale)[0], scale(), 0)


def test_writers_at_once_leave_one_whole_entry(anew, tmp_path):
    anew(scale)
    (key,) = compiler._kept
    with user_cache.jax_cache_settings(jax_enable_compilation_cache=False):
        executable = compiler._compile(key)
    next(tmp_path.iterdir()).unlink()
    ready = threading.Barrier(4)

    def compile_it():
        ready.wait()
        return executable

    writers = [
        threading.Thread(target=disk_cache.DiskCache(tmp_path, 2**30).get, args=(key, compile_it))
        for _ in range(4)
    ]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert len(list(tmp_path.iterdir())) == 1
    assert anew(scale)[1] == 0


def test_a_users_function_is_never_stored(anew, tmp_path):
    method = fj.CustomEstimator(lambda x: (1 + 0 * x[0], x.mean()))
    close(anew(lambda: estimates(fj.fit(X, method)))[0], [1, X.mean()], 1e-12)
    assert not list(tmp_path.iterdir())


def test_only_what_our_source_defines_has_a_signature():
    ours = [select, fj.Bayes(1, 2), fj.Bayes(2, 1), (1,), [1], 1, 1.0, True, "1", None]
    mesh = jax.make_mesh((1,), ("rows",))
    ours += [
        jax.device_put(X).sharding,
        jax.NamedSharding(mesh, jax.P("rows")),
        jax.NamedSharding(mesh, jax.P()),
    ]
    assert len(set(map(signature, ours))) == len(ours)
    for thing in (scale, np.sum, object(), np.ones(2), (1, scale), type("Mine", (fj.Bayes,), {})()):
        with pytest.raises(NotOurs):
            signature(thing)


@pytest.mark.parametrize(
    ("parent", "mode", "private"),
    [
        (0o755, 0o700, True),
        (0o1777, 0o755, True),
        (0o777, 0o700, False),
        (0o755, 0o770, False),
        (0o755, 0o702, False),
    ],
)
def test_a_folder_is_private_if_no_one_else_can_write_or_move_it(tmp_path, parent, mode, private):
    (folder := tmp_path / "above" / "cache").mkdir(parents=True)
    folder.chmod(mode)
    folder.parent.chmod(parent)
    assert user_cache.is_private(folder) == private


def test_anothers_folder_is_not_private(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert not user_cache.is_private(tmp_path)


def test_a_program_in_jaxs_own_cache_is_stored_whole(anew, tmp_path_factory):
    settings = {"jax_compilation_cache_dir": str(tmp_path_factory.mktemp("jax"))}
    with user_cache.jax_cache_settings(**settings, jax_persistent_cache_min_compile_time_secs=0):
        compiler.forget_executables()
        expected = scale()
        assert [anew(scale), anew(scale)] == [(expected, 1), (expected, 0)]
