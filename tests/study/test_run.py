"""One study, however it is run, stopped or spread out, gives one summary."""

import contextlib
import errno
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from filelock import FileLock
from helpers import ROOT, python

import frechet_jax as fj
from frechet_jax.study.execute import schedule, store

STUDY = """
seed = 7
replications = 6000
chunk_size = 100
methods = ["mle", "mine:log_moments"]
intervals = ["wald"]
[grid]
shape = [2]
n = [12, 20]
"""
MINE = "import jax.numpy as jnp\n\n\ndef log_moments(x):\n    return 1.28 / jnp.log(x).std(), jnp.median(x)\n"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "mine.py").write_text(MINE)
    (folder / "study.toml").write_text(STUDY)
    fj.Study.from_toml(folder / "study.toml").run(folder / "straight")
    return folder / "study.toml"


def assert_same(file, out):
    expected, found = (pd.read_csv(folder / "summary.csv") for folder in (file.parent / "straight", out))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10, atol=0)


def chunks(out):
    return sorted(out.glob("chunks/*/*.npz"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextlib.contextmanager
def running(*arguments, **options):
    process = subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        **options,
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def computed(monkeypatch):
    tasks, compute = [], schedule.compute
    monkeypatch.setattr(schedule, "compute", lambda study, task: tasks.append(task) or compute(study, task))
    return tasks


def test_extending_with_another_chunk_size(file, tmp_path, computed):
    fj.Study.from_toml(file, replications=2550, chunk_size=1000).run(tmp_path)
    computed.clear()
    fj.Study.from_toml(file, chunk_size=777).run(tmp_path)
    assert min(task.start for task in computed) == 2550
    assert_same(file, tmp_path)


@pytest.mark.slow
def test_four_devices(file, tmp_path):
    code = "import jax, frechet_jax as fj; assert jax.device_count() == 4\n"
    code += f"fj.Study.from_toml({str(file)!r}, chunk_size=2000).run({str(tmp_path)!r})"
    python("-c", code, env={"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"})
    assert_same(file, tmp_path)


@pytest.mark.slow
def test_killed_and_resumed(file, tmp_path, computed):
    with running("frechet_jax", "study", file, "--out", tmp_path):
        wait_for(lambda: len(chunks(tmp_path)) >= 5)
    done = len(chunks(tmp_path))
    assert done < 120
    fj.Study.from_toml(file).run(tmp_path)
    assert len(computed) == 120 - done
    assert_same(file, tmp_path)


def test_a_full_disk_loses_nothing(file, tmp_path, monkeypatch):
    write = store.write_atomically

    def until_full(path, *arguments):
        if len(chunks(tmp_path)) >= 7:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, *arguments)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(store, "write_atomically", until_full)
        fj.Study.from_toml(file).run(tmp_path)
    fj.Study.from_toml(file).run(tmp_path)
    assert_same(file, tmp_path)


def test_damaged_chunks_are_recomputed(file, tmp_path, computed):
    shutil.copytree(file.parent / "straight", tmp_path, dirs_exist_ok=True)
    empty, cut, flipped, swapped, gone, intact = chunks(tmp_path)[:6]
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:900])
    content = bytearray(flipped.read_bytes())
    content[content.index(b"moments.npy") + 200] ^= 1  # in the numbers, past the headers
    flipped.write_bytes(content)
    swapped.write_bytes(intact.read_bytes())
    gone.unlink()
    fj.Study.from_toml(file).run(tmp_path)
    assert len(computed) == 5
    assert_same(file, tmp_path)


def test_a_folder_that_is_not_ours_is_left_untouched(file, tmp_path):
    folder = file.parent / "straight"
    before = contents(folder)
    with pytest.raises(ValueError, match="different study: its seed"):
        fj.Study.from_toml(file, seed=8).run(folder)
    with pytest.raises(ValueError, match="already holds 6,000"):
        fj.Study.from_toml(file, replications=10).run(folder)
    with FileLock(folder / ".lock"), pytest.raises(ValueError, match="another run"):
        fj.Study.from_toml(file).run(folder)
    assert contents(folder) == before
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"no study\.json"):
        fj.Study.from_toml(file).run(tmp_path)
    (tmp_path / "study.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="format 99"):
        fj.Study.from_toml(file).run(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["study.json", "summary.csv"]


def test_format_1_still_opens(tmp_path, computed):
    stored = ROOT / "tests/stored/format1"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    summary = fj.Study.from_toml(stored / "study.toml").run(tmp_path).summary
    assert not computed
    before = pd.read_csv(stored / "summary.csv")
    np.testing.assert_allclose(
        summary["value"][summary["measure"].isin(before["measure"])], before["value"], 1e-12
    )
    longer = fj.Study.from_toml(stored / "study.toml", replications=30)
    pd.testing.assert_frame_equal(
        longer.run(tmp_path).summary, longer.run(tmp_path / "new").summary, rtol=1e-9
    )


@pytest.mark.slow
def test_two_workers_of_which_one_is_killed(file, tmp_path):
    """The workers run elsewhere, and cannot see the study's folder or its estimator's file."""
    address, out = tmp_path / "scheduler.json", tmp_path / "out"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", address]
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            running(
                "dask", "scheduler", *shared, "--port", 0, "--dashboard-address", "127.0.0.1:0", cwd=tmp_path
            )
        )
        workers = [
            stack.enter_context(
                running("dask", "worker", *shared, "--no-nanny", "--nthreads", 1, cwd=tmp_path)
            )
            for _ in "ab"
        ]
        client = stack.enter_context(Client(scheduler_file=str(address), timeout=60))
        client.wait_for_workers(2, timeout=90)
        run = stack.enter_context(
            running("frechet_jax", "study", file, "--out", out, "--scheduler", client.scheduler.address)
        )
        wait_for(lambda: len(chunks(out)) >= 10)
        workers[0].kill()
        assert len(chunks(out)) < 120
        assert run.wait(180) == 0
    assert_same(file, out)


@pytest.mark.slow
def test_a_study_gives_the_same_whether_or_not_its_conditions_share_one_size(monkeypatch):
    from frechet_jax.study.define import checked
    from frechet_jax.study.study import checked_study

    grid, found = {"shape": [1, 2], "n": [20, 30]}, []
    for most in (4 * 50, 4 * 50 - 1):
        monkeypatch.setattr(checked, "_FEW_POSTERIORS", most)
        study = fj.Study(grid=grid, methods=["mle", "bayes"], intervals=["wald", "credible"], replications=50)
        assert bool(checked_study(study)._common_size) == (not found)
        found.append(study.run().summary["value"].to_numpy())
    np.testing.assert_allclose(*found, rtol=1e-9, atol=1e-12)
