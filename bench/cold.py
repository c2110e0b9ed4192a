"""What takes a new process: imports, first calls, peak memory and whole commands."""

import json
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
from measure import process, samples, timed

COMMAND = ("-m", "frechet_jax")


def peak_mib():
    """On Linux, ru_maxrss starts from the parent's peak."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def first_call(name, rows):
    """Run as a child. Imports are done beforehand, so the first call is compilation and the run."""
    import jax
    import jaxopt  # noqa: F401

    jax.config.update("jax_enable_x64", True)
    jax.numpy.zeros(1).block_until_ready()
    run, x = peers.CONTESTANTS[name][0](), samples(rows, 100, np.float32 if "float32" in name else np.float64)
    before = peak_mib()
    first, warm = timed(lambda: run(x))[0], timed(lambda: run(x))[0]
    added = peak_mib() - before
    print(json.dumps({"rows": rows, "compile s": max(0, first - warm), "added MiB": added}))


def first_calls(names, rows):
    def child(name, rows):
        runs = [
            json.loads(process(__file__, name, rows)[2].splitlines()[-1])
            for _ in range(3 if "jax" in name else 1)
        ]
        return sorted(runs, key=lambda run: run["compile s"])[len(runs) // 2]

    found = {
        name: child(name, min(rows, peers.CONTESTANTS[name][1] // 100))
        for name in names
        if name != "R survreg"
    }
    return found | {"frechet_jax, five times the batch": child("frechet_jax", 5 * rows)}


def imports():
    codes = {
        "jax": "import jax",
        "frechet_jax": "import frechet_jax",
        "frechet_jax.fit": "from frechet_jax import fit",
    }
    seconds = np.median([[process("-c", code)[0] for code in codes.values()] for _ in range(7)], axis=0)
    return {
        f"import {name}: time over import jax": value / seconds[0]
        for name, value in zip(codes, seconds, strict=True)
        if name != "jax"
    }


def abbas2019():
    """SciPy is timed on two fits from each of the 72 conditions, and is spared the intervals."""
    import frechet_jax as fj

    study = fj.Study.from_toml(Path(fj.__file__).parent / "papers/data/abbas2019/type1.toml")
    data = [study.sample(condition, replication) for condition in range(72) for replication in range(2)]
    bounds = [np.asarray(sample.lower) for sample in data], [np.asarray(sample.upper) for sample in data]
    scipy = timed(lambda: peers.scipy_censored(*bounds))[0] * 500
    with tempfile.TemporaryDirectory() as folder:
        ours = process(*COMMAND, "reproduce", "abbas2019", "--out", folder, "--no-cache")[0]
    return {
        "abbas2019, cold: s": ours,
        "abbas2019 in SciPy: s": scipy,
        "abbas2019: speed over SciPy": scipy / ours,
    }


def cached_reproduction():
    with tempfile.TemporaryDirectory() as folder:
        home = {"XDG_CACHE_HOME": f"{folder}/cache", "FRECHET_NO_CACHE": "0"}
        first, second = (
            process(*COMMAND, "reproduce", "--out", f"{folder}/{run}", **home)[0] for run in "ab"
        )
    return {
        "reproduce, first: s": first,
        "reproduce, second: s": second,
        "reproduce: second over first": second / first,
    }


if __name__ == "__main__":
    first_call(sys.argv[1], int(sys.argv[2]))
