"""Check and time the default device: `python bench/card.py --out DIR`. On a CPU its batches are smaller.

Each result is printed and added to DIR/card.jsonl as it comes. The exit code is 1 if any failed.
"""

import argparse
import functools
import json
import os
import subprocess
import sys
import time
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import card_peers
import jax
import numpy as np
from card_checks import CHECKS, by_scipy
from measure import error, race, samples

import frechet_jax as fj
from frechet_jax.check.trial import TOLERANCES
from frechet_jax.engine import blocks
from frechet_jax.engine.devices import share_the_card

SECONDS = 400  # after which nothing more is begun
N, ROUNDS = 100, 5
LARGE, SMALL = 1_000_000, 20_000  # samples, on a card and on a CPU
AIMS = {"MLE: time over the CUDA kernel's": "at most 3", "study: speed over the CPU's": "at least 30"}


class Log:
    def __init__(self, path):
        self.path, self.began, self.found, self.failed = path, time.monotonic(), {}, False
        path.write_text("")

    def add(self, name, **facts):
        self.found[name] = facts
        self.failed |= facts.get("passed") is False
        with self.path.open("a", encoding="utf-8") as file:
            print(json.dumps({"name": name, **facts}, ensure_ascii=False), file=file)
        shown = (
            f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in facts.items()
        )
        print(f"{name:52}{', '.join(shown)}", flush=True)

    def run(self, name, job):
        """One fault must not cost the other results: a card is hard to come by."""
        try:
            late = time.monotonic() - self.began > SECONDS
            self.add(name, **({"skipped": "the time was up"} if late else job()))
        except card_peers.Absent as absent:
            self.add(name, skipped=str(absent))
        except Exception:
            self.add(name, passed=False, fault=traceback.format_exc())

    def ratio(self, name, first, second):
        """Of two rates, if both were measured."""
        if all("per_second" in self.found.get(one, ()) for one in (first, second)):
            value = self.found[first]["per_second"] / self.found[second]["per_second"]
            self.add(name, ratio=value, **({"aim": AIMS[name]} if name in AIMS else {}))


def answer(name, dtype):
    with jax.enable_x64(dtype == "float64"):
        return CHECKS[name](dtype).astype(float)


def compared(found, expected, dtype):
    """An error is relative or, below 1, absolute. In float32, a few rows may ask for float64."""
    missing = np.isnan(found) & ~np.isnan(expected)
    errors = np.where(np.isnan(found), 0, np.abs(found - expected) / np.maximum(np.abs(expected), 1))
    worst = float(np.nan_to_num(errors, nan=np.inf).max())
    passed = worst <= TOLERANCES[dtype] and missing.mean() <= (0.1 if dtype == "float32" else 0)
    return {"passed": bool(passed), "error": worst, "missing": float(missing.mean())}


def rate(job, count, x=None):
    """Given the samples, the job's estimates are held to an extended-precision answer."""
    first, warm, result = race({"": job}, ROUNDS)[""]
    facts = {"per_second": count / warm, "ms": 1e3 * warm, "first_s": first}
    return facts if x is None else facts | {"error": (worst := error(result, x)), "passed": worst < 1e-8}


def mle(x, place):
    given = place(x)
    return rate(lambda: jax.block_until_ready(((fit := fj.fit(given)).shape, fit.scale)), len(x), x)


def mle_in_blocks(x, factor):
    name = "_CPU_BLOCK_VALUES" if blocks.on_cpu() else "_ACCELERATOR_BLOCK_VALUES"
    with mock.patch.object(blocks, name, int(getattr(blocks, name) * factor)):
        return {"block": blocks.block_rows(N)} | mle(x, jax.device_put)


def other_fit(x, law):
    held = jax.device_put(x)
    return rate(lambda: fj.fit(held, law=law).status.block_until_ready(), len(x))


def workloads(x):
    """Those that the same machine's CPU runs too. A study gets ten times the samples."""
    study = fj.Study(grid={"shape": 2, "scale": 1.5, "n": N}, replications=10 * len(x), intervals=["wald"])
    return {
        "MLE": lambda: mle(x, jax.device_put),
        "MLE from NumPy": lambda: mle(x, np.asarray),
        "study": lambda: rate(study.run, 10 * len(x)),
        "GEV": lambda: other_fit(x[: len(x) // 4], "gev"),
        "family": lambda: other_fit(x[: len(x) // 16, :50], "exponentiated_frechet"),
    }


def on_the_cpu(task, out, rows=0):
    """In a process that sees no card."""
    command = [sys.executable, __file__, "--out", out, "--task", task, "--rows", str(rows)]
    return subprocess.Popen(command, env=os.environ | {"JAX_PLATFORMS": "cpu"})


def write_answers(out):
    answers = {f"{name}, {dtype}": answer(name, dtype) for dtype in TOLERANCES for name in CHECKS}
    np.savez(out / "cpu_answers.npz", **answers)


def write_times(out, rows):
    (out / "cpu_times.json").write_text(
        json.dumps({name: job() for name, job in workloads(samples(rows, N)).items()})
    )


def check(log, out):
    """Simulated draws differ between the precisions, so each is held to the CPU's own."""
    (out / "cpu_answers.npz").unlink(missing_ok=True)
    reference = on_the_cpu("answers", out)

    def against_cpu(name, dtype):
        reference.wait()
        with np.load(out / "cpu_answers.npz") as expected:
            return compared(found[name, dtype].result(), expected[f"{name}, {dtype}"], dtype)

    def against_scipy(dtype):
        return compared(found["fit: Fréchet", dtype].result(), by_scipy(), dtype)

    with ThreadPoolExecutor(max(1, blocks.core_count() // 2)) as pool:  # most of the time goes to compiling
        found = {(name, dtype): pool.submit(answer, name, dtype) for dtype in TOLERANCES for name in CHECKS}
        for dtype in TOLERANCES:
            log.run(f"SciPy's fit, {dtype}", functools.partial(against_scipy, dtype))
            for name in CHECKS:
                log.run(f"{name}, {dtype}", functools.partial(against_cpu, name, dtype))
        pool.shutdown(cancel_futures=True)
    reference.wait()


def measure(log, out, rows):
    x = samples(rows, N)
    for name, job in (own := workloads(x)).items():
        log.run(name, job)
    for factor in (0.25, 4, 16):
        log.run(f"MLE, with blocks {factor:g} times the size", functools.partial(mle_in_blocks, x, factor))
    log.run("copy on the device", lambda: rate(card_peers.copy(x), rows))
    log.run("CUDA kernel", lambda: rate(card_peers.cuda_kernel(x), rows, x))
    log.run("PyTorch", lambda: rate(card_peers.torch_newton(x), rows, x))
    for peer, words in (
        ("copy on the device", "a copy's"),
        ("CUDA kernel", "the CUDA kernel's"),
        ("PyTorch", "PyTorch's"),
    ):
        log.ratio(f"MLE: time over {words}", peer, "MLE")

    @functools.cache
    def cpu_times():
        if blocks.on_cpu():
            raise card_peers.Absent("the device is the CPU")
        if on_the_cpu("times", out, rows // 5).wait():
            raise ChildProcessError("the CPU's process failed")
        return json.loads((out / "cpu_times.json").read_text())

    for name in own:
        log.run(f"{name} on the CPU", lambda name=name: cpu_times()[name])
        log.ratio(f"{name}: speed over the CPU's", name, f"{name} on the CPU")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a folder for the results")
    parser.add_argument("--rows", type=int, default=0, help="samples for the MLE")
    parser.add_argument("--task", choices=["answers", "times"], help=argparse.SUPPRESS)
    given = parser.parse_args()
    share_the_card()  # with CuPy and PyTorch
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", fj.FitWarning)
    if given.task:
        return write_answers(given.out) if given.task == "answers" else write_times(given.out, given.rows)
    given.out.mkdir(parents=True, exist_ok=True)
    log, rows = Log(given.out / "card.jsonl"), given.rows or (SMALL if blocks.on_cpu() else LARGE)
    device = jax.local_devices()[0].device_kind
    log.add(
        "machine",
        device=device,
        count=jax.local_device_count(),
        cores=blocks.core_count(),
        jax=jax.__version__,
        rows=rows,
    )
    check(log, given.out)
    measure(log, given.out, rows)
    log.add("all", passed=not log.failed, seconds=time.monotonic() - log.began)
    return int(log.failed)


if __name__ == "__main__":
    sys.exit(main())
