"""This checkout's time over another's: `python bench/earlier.py OTHER_CHECKOUT [JOB...]`.

The jobs are those in `WARM`, and "study": `frechet study` on the progressive example, with no cache.
"""

import contextlib
import functools
import os
import sys
import tempfile
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
from commands import STUDY
from measure import process

WARM = {  # a call, how many of them make a turn, and the turns
    "one": ("fj.fit(x[0])", 100, 100),
    "mle": ("fj.fit(x)", 1, 15),
    "lse": ("fj.fit(x[:30_000], 'lse')", 1, 15),
    "gev": ("fj.fit_gev(x[:20_000])", 1, 15),
}
ON_REQUEST = """
import sys, timeit, jax, numpy as np, frechet_jax as fj
jax.config.update("jax_enable_x64", True)
x = 1.5 * np.random.default_rng(0).standard_exponential((100_000, 100)) ** -0.5
for _ in sys.stdin:
    print(timeit.timeit(lambda: np.asarray({call}.status), number={calls}) / {calls}, flush=True)
"""


def warm(call, calls, turns, checkouts):
    """Short turns, so that a slow spell of the machine falls on both."""

    def turn(child):
        print(file=child.stdin, flush=True)
        return float(child.stdout.readline())

    command = [sys.executable, "-P", "-c", ON_REQUEST.format(call=call, calls=calls)]
    with contextlib.ExitStack() as stack:
        children = [
            stack.enter_context(
                Popen(command, env=os.environ | {"PYTHONPATH": path}, stdin=PIPE, stdout=PIPE, text=True)
            )
            for path in checkouts
        ]
        return [list(map(turn, children)) for _ in range(turns)]


def study(checkouts):
    def turn(path):
        with tempfile.TemporaryDirectory() as folder:
            arguments = ("study", STUDY, "--replications", 100, "--out", f"{folder}/out")
            return process("-P", "-m", "frechet_jax", *arguments, PYTHONPATH=path, XDG_CACHE_HOME=folder)[0]

    return [list(map(turn, checkouts))]


def main(other, *names):
    jobs = {name: functools.partial(warm, *job) for name, job in WARM.items()} | {"study": study}
    checkouts = (str(Path(__file__).parent.parent), other)
    for path in checkouts:
        process("-m", "compileall", "-q", f"{path}/frechet_jax")
    for name in names or jobs:
        here, there = np.median(jobs[name](checkouts), axis=0)
        print(f"{name}: {here:.3g} s here and {there:.3g} s there: {here / there:.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
