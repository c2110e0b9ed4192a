"""This checkout's time over another's: `python bench/earlier.py fit|study OTHER_CHECKOUT`.

"fit" is one warm fit of 100 values. "study" is `frechet study` on the progressive example, with no cache.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
from commands import STUDY
from measure import process

FITS_ON_REQUEST = """
import sys, timeit, jax, numpy as np, frechet_jax as fj
jax.config.update("jax_enable_x64", True)
x = 1.5 * np.random.default_rng(0).standard_exponential(100) ** -0.5
for _ in sys.stdin:
    print(timeit.timeit(lambda: float(fj.fit(x).shape), number=100) / 100, flush=True)
"""


def fit(checkouts):
    """Short turns, so that a slow spell of the machine falls on both."""

    def turn(child):
        print(file=child.stdin, flush=True)
        return float(child.stdout.readline())

    with contextlib.ExitStack() as stack:
        command, pipes = (
            [sys.executable, "-P", "-c", FITS_ON_REQUEST],
            {"stdin": PIPE, "stdout": PIPE, "text": True},
        )
        children = [
            stack.enter_context(Popen(command, env=os.environ | {"PYTHONPATH": path}, **pipes))
            for path in checkouts
        ]
        return [list(map(turn, children)) for _ in range(200)]


def study(checkouts):
    def turn(path):
        with tempfile.TemporaryDirectory() as folder:
            arguments = ("study", STUDY, "--replications", 100, "--out", f"{folder}/out")
            return process("-P", "-m", "frechet_jax", *arguments, PYTHONPATH=path, XDG_CACHE_HOME=folder)[0]

    return [list(map(turn, checkouts)) for _ in range(2)]


def main(name, other):
    checkouts = (str(Path(__file__).parent.parent), other)
    for path in checkouts:
        process("-m", "compileall", "-q", f"{path}/frechet_jax")
    here, there = np.median({"fit": fit, "study": study}[name](checkouts), axis=0)
    print(f"{here:.3g} s here and {there:.3g} s there: {here / there:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
