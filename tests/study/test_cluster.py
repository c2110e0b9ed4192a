"""Studies on Dask workers, which are other processes on this machine's loopback address."""

import os
import threading

import pytest
from distributed import Client, LocalCluster
from helpers import close

import frechet_jax as fj
from frechet_jax.study.execute import schedule

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ResourceWarning")]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, scheduler_kwargs={"allowed_failures": 0}, **options
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def write_study(folder, mine):
    (folder / "mine.py").write_text(mine)
    (folder / "s.toml").write_text(
        'replications = 20\nchunk_size = 5\nmethods = ["mine:own"]\n[grid]\nshape = 2\nn = 9'
    )
    return fj.Study.from_toml(folder / "s.toml")


def test_no_worker_is_told_and_then_neighbours_and_float64_arrive_whole(
    client, tmp_path, caplog, monkeypatch
):
    (tmp_path / "beside.py").write_text("import jax.numpy as jnp\nSHAPE = jnp.array([2 + 1e-9])\n")
    study = write_study(tmp_path, "import beside\n\ndef own(x):\n    return beside.SHAPE[0], x.mean()\n")
    monkeypatch.setattr(schedule, "_PATIENCE", 0.2)
    client.cluster.scale(0)
    sizes, submit = [], client.submit
    monkeypatch.setattr(
        client,
        "submit",
        lambda *given, **options: (
            sizes.extend(a for a in given if isinstance(a, bytes)) or submit(*given, **options)
        ),
    )
    threading.Timer(1, client.cluster.scale, [1]).start()
    bias = study.run(client=client).summary.query("measure == 'bias' and target == 'shape'")["value"]
    close(bias, 1e-9, 1e-5)
    assert "has no worker" in caplog.text
    assert len(sizes) == 1  # the study itself, once for its four chunks


def test_a_chunk_that_kills_its_workers_is_named(client, tmp_path):
    client.cluster.scale(1)
    mine = f"import os\n\ndef own(x):\n    return (2.0, 1.0) if os.getpid() == {os.getpid()} else os._exit(1)"
    with pytest.raises(ChildProcessError, match=r"replications 0 to 4 .* killed every worker .* chunk_size"):
        write_study(tmp_path, mine).run(client=client)


@pytest.mark.exhaustive
def test_a_family_from_a_file_goes_to_the_workers(client, tmp_path):
    (tmp_path / "laws.py").write_text(
        "import frechet_jax as fj\n"
        "Mine = fj.Family('mine', cumhazard=lambda x, size: (x / size) ** 2, parameters={'size': '(0, inf)'})"
    )
    (tmp_path / "s.toml").write_text('law = "laws:Mine"\nreplications = 20\ngrid = {size = 3, n = 9}')
    study = fj.Study.from_toml(tmp_path / "s.toml")
    client.cluster.scale(1)
    close(study.run(client=client).summary["value"], study.run().summary["value"], 1e-10)
