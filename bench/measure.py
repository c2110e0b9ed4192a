"""Data, clocks and processes for the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from peers import newton_block


def samples(rows, n, dtype=np.float64):
    """Shape 2 and scale 1.5, made in place so that no temporary raises the peak memory."""
    x = np.random.default_rng(0).standard_exponential((rows, n), dtype)
    np.sqrt(np.maximum(x, 1e-30, out=x), out=x)
    return np.divide(1.5, x, out=x)


def error(estimates, x, rows=200):
    """The largest relative error of the first rows, against an extended-precision answer."""
    found = np.array([np.asarray(part)[:rows] for part in estimates])
    exact = newton_block(x[: found.shape[1]].astype(np.longdouble), 1e-12)
    return float(np.abs(found / exact - 1).max())


def timed(job):
    began = time.perf_counter()
    result = job()
    return time.perf_counter() - began, result


def race(jobs, rounds):
    """First and warm seconds, and a result, for each job.

    The jobs take turns, so that a slow spell of the machine falls on all alike. Warm is the median.
    """
    first = {name: timed(job) for name, job in jobs.items()}
    times = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            time.sleep(0.02)  # the last job's threads stop spinning
            seconds, result = timed(job)
            repeats = min(200, int(0.02 / seconds))
            if repeats > 1:
                seconds = timed(lambda job=job, repeats=repeats: [job() for _ in range(repeats)])[0] / repeats
            times[name].append(getattr(result, "seconds", seconds))
    return {name: (first[name][0], float(np.median(times[name])), first[name][1]) for name in jobs}


def process(*arguments, **environment):
    """Seconds, peak MiB and output of a new Python process."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=out, stderr=err, env=os.environ | environment
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - began, status
        out.seek(0)
        err.seek(0)
        if status:
            raise RuntimeError(err.read())
        return seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), out.read()
