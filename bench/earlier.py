"""This checkout's time over another's: `python bench/earlier.py OTHER_CHECKOUT [JOB...]`.

The jobs are those in `WARM`, which are calls, and those in `COMMANDS`, which run cold and then warm.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
from commands import FITS, STUDY, write_table
from measure import process

WARM = {  # a call, how many of them make a turn, and the turns
    "one": ("fj.fit(x[0])", 100, 30),
    "mle": ("fj.fit(x)", 1, 25),
    "errors": ("fj.stderr(fj.fit(fj.Censored.type1(x, 3.0)))", 1, 9),
    "right": ("fj.fit(fj.Censored.right(x[:30_000], flags[:30_000]))", 1, 9),
    "bounds": ("fj.fit(fj.Censored(x[:10_000], upper))", 1, 9),
    "lse": ("fj.fit(x[:30_000], 'lse')", 1, 9),
    "mps": ("fj.fit(x[:10_000], 'mps')", 1, 9),
    "percentile": ("fj.fit(x[:30_000], 'percentile')", 1, 9),
    "truncated": ("fj.fit(cut, truncation=(0.95, 5.5))", 1, 9),
    "location": ("fj.fit(x[:10_000], loc=None)", 1, 9),
    "covariate": ("fj.fit(x[:50_000], covariates=np.arange(100.0))", 1, 9),
    "gev": ("fj.fit_gev(x[:20_000])", 1, 9),
    "family": ("fj.fit(x[:2000, :50], law='exponentiated_frechet')", 1, 9),
    "posterior": ("fj.fit(x[:10_000, :30], 'bayes')", 1, 9),
    "censored posterior": ("fj.fit(fj.Censored.right(x[:400, :30], flags[:400, :30]), 'bayes')", 1, 9),
    "bootstrap": ("fj.interval(fj.fit(x[:100]), kind='bootstrap', key=jax.random.key(0))", 1, 9),
    "jit": ("inside(held)", 1, 15),
    "gradient": ("gradient(held)", 1, 9),
    "replications": ("study.run()", 1, 9),
}
COMMANDS = {
    **{f"fit, {name}": ("fit", "--return-period", 100, *options.split()) for name, options in FITS.items()},
    "compare": ("compare", "--column", "x"),
    "progressive study": ("study", STUDY, "--replications", 100),
    "Type-I study": ("study", STUDY.with_name("type1.toml")),
}
ON_REQUEST = """
import sys, timeit, warnings, jax, numpy as np, frechet_jax as fj
jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
x = 1.5 * rng.standard_exponential((100_000, 100)) ** -0.5
flags = rng.random(x.shape) < 0.3
cut, upper = x[(x > 0.95) & (x < 5.5)][:1_000_000].reshape(-1, 100), (x * (1 + flags))[:10_000]
held, inside = jax.device_put(x), jax.jit(lambda x: fj.fit(x).dist)
gradient = jax.jit(jax.grad(lambda x: fj.fit(x).shape.sum()))
study = fj.Study(grid=dict(shape=2, n=100), replications=200_000, intervals=["wald"])
for _ in sys.stdin:
    print(timeit.timeit(lambda: jax.block_until_ready({call}), number={calls}) / {calls}, flush=True)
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


def command(name, *arguments, checkouts):
    """Cold with an empty cache, and then warm on another file of about that length."""

    def turn(path, folder, n):
        place = f"{folder}/{len(os.listdir(folder))}"
        own = ("--out", place) if name == "study" else (write_table(f"{place}.csv", n),)
        environment = {"PYTHONPATH": path, "XDG_CACHE_HOME": folder, "FRECHET_NO_CACHE": "0"}
        return process("-P", "-m", "frechet_jax", name, *arguments, *own, **environment)[0]

    with tempfile.TemporaryDirectory() as here, tempfile.TemporaryDirectory() as there:
        places = list(zip(checkouts, (here, there), strict=True))
        cold, *later = (
            [turn(*place, n) for place in places] for n in (55, 58, 58, 58)[: 2 if name == "study" else 4]
        )
    return {", cold": [cold], ", warm": later}


def main(other, *names):
    checkouts = (str(Path(__file__).parent.parent), other)
    for path in checkouts:
        process("-m", "compileall", "-q", f"{path}/frechet_jax")
    for name in names or (*WARM, *COMMANDS):
        found = (
            {"": warm(*WARM[name], checkouts)}
            if name in WARM
            else command(*COMMANDS[name], checkouts=checkouts)
        )
        for state, turns in found.items():
            here, there = np.median(turns, axis=0)
            print(f"{name}{state}: {here:.3g} s here and {there:.3g} s there: {here / there:.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
