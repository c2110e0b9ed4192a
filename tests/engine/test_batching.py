import jax
import numpy as np
import pytest
from helpers import close, draw, estimates, python

import frechet_jax as fj
from frechet_jax.engine import blocks


def test_chunks_threads_and_tracing_agree():
    x = draw((3, 7001, 20))
    plain = estimates(fj.fit(x))
    close(estimates(jax.jit(fj.fit)(x)), plain, 1e-11)
    close(estimates(jax.vmap(fj.fit)(x[:, :5])), plain[:, :5], 1e-11)
    close(estimates(fj.fit(x[2, -1])), plain[2, -1], 1e-11)
    close(jax.jit(lambda: fj.fit(x).shape)(), plain[..., 0], 1e-11)


def test_other_values_and_batch_sizes_compile_nothing(compilations):
    def analyse(rows, cutoff):
        return fj.interval(fj.fit(fj.Censored.type1(draw((rows, 21)), cutoff)), level=0.9 + cutoff / 100)

    with compilations() as first:
        analyse(600, 3.0)
    with compilations() as later:
        analyse(600, 3.0)
        analyse(40_001, 5.0)
    assert first
    assert not later


def test_fixed_parameters_broadcast_and_inference_follows_vmap():
    x, shapes = draw((4, 20)), np.array([[1.0], [2.0], [3.0]])
    fit = jax.vmap(lambda shape: fj.fit(x, shape=shape))(shapes)
    expected = np.mean(x[None] ** -shapes[..., None], axis=-1) ** (-1 / shapes)
    close(fit.scale, expected, 1e-12)
    close(fj.fit(x, shape=shapes).scale, expected, 1e-12)
    close(fj.stderr(fit)[..., 0], expected / shapes / np.sqrt(20), 1e-10)


def test_empty_batches_integers_and_nothing_to_estimate():
    assert fj.fit(np.ones((0, 5))).shape.shape == (0,)
    close(estimates(fj.fit([1, 2])), [3.46154, 1.19141], 1e-5)
    close(fj.fit([1, 2], shape=1, scale=1).loglik, -1.5 - 2 * np.log(2), 1e-13)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/pod/box", {"pod/cpu.max": "250000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        (
            "3:cpu,cpuacct:/box",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("0::/", {}, 64),
    ],
)
def test_a_containers_quota_limits_the_threads(tmp_path, monkeypatch, groups, files, cores):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{k}": v for k, v in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(blocks, "cpu_quota", lambda limit=blocks.cpu_quota: limit(tmp_path))
    monkeypatch.setattr(blocks.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert blocks.core_count() == cores


def test_changing_the_data_afterwards_cannot_corrupt_a_fit():
    small, large = draw(20), draw((110_000, 20))
    fits = fj.fit(small), fj.fit(large)
    before = float(fits[0].loglik)
    small *= 2
    large *= 2
    assert fits[0].loglik == before
    with pytest.raises(ValueError, match="modified after the fit"):
        fj.stderr(fits[1])


def test_importing_has_no_side_effects():
    code = """
import sys, frechet_jax as fj
assert "jax" not in sys.modules
import jax
settings = dict(jax.config.values)
for name in fj.__all__:
    getattr(fj, name)
assert all(jax.config.values[name] == value for name, value in settings.items())
assert not {"jaxopt", "optax", "pandas", "matplotlib", "distributed"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
assert fj.fit([[1.0, 2.0, 4.0]] * 7).shape.dtype == "float32"
"""
    assert python("-W", "error", "-c", code).stderr == ""
