"""Compile a study's kernels, each estimator and a gradient for an accelerator. `.ci/compile` runs this.

Each precision has a process of its own, because a fault in a compiler aborts it.
"""

import functools
import os
import subprocess
import sys
import time
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import frechet_jax as fj
from frechet_jax.engine import batching
from frechet_jax.estimators.table import METHODS

ROWS, N = 64, 32
# An A100, as far as the compiler asks.
CARD = """
platform_name: "CUDA"
device_description_str: "A100"
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.1
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  l2_cache_size: 41943040 device_memory_size: 80000000000 memory_bandwidth: 2000000000000
}
"""


def devices_of(target):
    if target == "tpu":
        return topologies.get_topology_desc("v5e:2x2", platform="tpu").devices
    return topologies.get_topology_desc("a100", "cuda", target_config=CARD, topology="1x1x1").devices


def study_kernels(dtype):
    """What studies hand to the engine. Each kernel answers with zeros, so nothing runs here."""
    found = {}

    def note(plan, batch, varying, constant, shared, home):
        arguments = ([batching.flattened(leaf, batch) for leaf in varying], constant, shared)
        found.setdefault(plan, arguments)
        shapes = jax.eval_shape(plan.__call__, *arguments)
        return jax.tree.map(lambda s: np.zeros(batch + s.shape[bool(varying) :], s.dtype), shapes)

    options = {"targets": ["return_level(100)"], "intervals": ["wald"], "dtype": dtype, "chunk_size": ROWS}
    with mock.patch.object(batching, "_run_now", note):
        fj.Study(grid={"shape": 2, "n": 20, "cutoff": 3}, replications=ROWS, **options).run()
        with mock.patch("frechet_jax.study.spec._WORTH_ITS_OWN_KERNEL", 0):
            fj.Study(grid={"shape": 2, "n": N}, replications=ROWS, **options).run()
    for plan, arguments in found.items():
        kernel = plan.config[0] if plan.kernel.__name__ == "_only_if_ok" else plan.kernel
        yield f"study: {kernel.__name__.lstrip('_')}", plan.__call__, arguments


def fitted(x, **options):
    fit = fj.fit(x, **options)
    return fit.shape, fit.scale, fit.status


def calls(everything):
    for name, method in METHODS.items():
        yield name, functools.partial(fitted, method=name, shape=3.0 if method.needs_shape else None)
    yield "gradient", jax.grad(lambda x: fj.fit(x).shape.sum())
    if not everything:
        return
    key = np.zeros(2, np.uint32)
    yield "interval-censored", lambda x: fitted(fj.Censored(x, x * 1.1))
    yield "type2 with weights", lambda x: fitted(fj.Censored.type2(x, 9), weights=x)
    yield "truncated", functools.partial(fitted, truncation=(1, 9))
    yield "free location", functools.partial(fitted, loc=None)
    for kind in ("profile", "exact", "bootstrap"):
        yield f"{kind} interval", lambda x, kind=kind: fj.interval(fj.fit(x), kind=kind, key=key, draws=99)
    yield "credible interval", lambda x: fj.interval(fj.fit(x, "bayes", shape=3.0), "scale", kind="credible")
    yield "test of fit", lambda x: fj.goodness_of_fit(fj.fit(x), key, draws=99)
    yield "a law's draws and moments", lambda x: (fj.Frechet(x).sample(key), fj.Frechet(x).std())
    yield "stress-strength", lambda x: fj.stress_strength(fj.Frechet(x), fj.Frechet(2.0))
    yield "characteristic function", lambda x: fj.Frechet(x).cf(1.0).real


def compile_all(target, dtype):
    jax.config.update("jax_enable_x64", dtype == "float64")
    mesh = Mesh(np.array(devices_of(target)), ("rows",))
    whole, split = (NamedSharding(mesh, spec) for spec in (PartitionSpec(), PartitionSpec("rows")))
    x = jax.ShapeDtypeStruct((ROWS, N), dtype, sharding=split)
    with mock.patch.object(jax, "default_backend", lambda: "tpu" if target == "tpu" else "gpu"):
        work = [
            (
                name,
                function,
                jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=whole), given),
            )
            for name, function, given in study_kernels(dtype)
        ]
        work += [(name, function, (x,)) for name, function in calls(not os.environ.get("CI"))]
        for name, function, arguments in work:
            began = time.perf_counter()
            try:
                text = jax.jit(function).lower(*arguments).compile().as_text()
            except Exception as error:
                print("FAILED", name, dtype, str(error)[:300], flush=True)
                continue
            if "all-gather" in text:
                print(f"{name} gathers the batch")
            print(f"{target} {dtype} {name}: compiled in {time.perf_counter() - began:.1f} s", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        compile_all(*sys.argv[1:])
    else:
        children = [subprocess.Popen([sys.executable, *sys.argv, dtype]) for dtype in ("float32", "float64")]
        if any([child.wait() for child in children]):  # noqa: C419
            sys.exit(f"Not every kernel compiles for {sys.argv[1]}: the one after the last named has failed.")
