"""Steps taken over steps needed, for every search, in an accelerator's blocks. The count needs no card.

Usage: python bench/steps.py [CASE...]. The engine is told that the CPU's devices are accelerators. A step
is taken for every row that a loop's body is run on, and needed for those whose search, and every search
around it, has not yet ended. BLOCK_DIVISOR=4 in the environment makes the blocks a quarter as large.
"""

import functools
import importlib
import os
import pkgutil
import sys
import warnings
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from measure import process

import frechet_jax as fj
from frechet_jax.check.cases import CASES, N
from frechet_jax.engine import blocks
from frechet_jax.numerics import loops, valley

TARGET = 2
METHODS = ["mps", "wlse", "cramer_von_mises", "anderson_darling", "percentile", "moments", "median_mode"]
SEARCHES = {
    **CASES,
    **{
        f"Fréchet, {method}": CASES["Fréchet"]._replace(fit=functools.partial(fj.fit, method=method))
        for method in METHODS
    },
    "GEV, lmoments": CASES["GEV"]._replace(fit=lambda x: fj.fit(x, "lmoments", law="gev")),
    "GEV, lse": CASES["GEV, mps"]._replace(fit=lambda x: fj.fit(x, "lse", law="gev")),
    "family": CASES["GEV, mps"]._replace(fit=lambda x: fj.fit(abs(x), law="exponentiated_frechet")),
    "Weibull": CASES["GEV, mps"]._replace(fit=lambda x: fj.fit(abs(x), law="weibull")),
    "Fréchet, lse, inside jit": CASES["Fréchet"]._replace(fit=jax.jit(lambda x: fj.fit(x, "lse"))),
}
LEVEL = fj.ReturnLevel(100)
INTERVALS = {  # a search's fit, what `fj.interval` is given, and the width that sets the engine's block
    "profile": ("Fréchet", {"kind": "profile"}, 4 * N),
    "profile, truncated": ("Fréchet, truncated", {"kind": "profile"}, 4 * N),
    "profile, free location": ("Fréchet, free location", {"kind": "profile"}, 4 * N),
    "profile, trend and late entry": ("Fréchet, trend and late entry", {"kind": "profile"}, 4 * N),
    "profile, GEV": ("GEV", {"of": LEVEL, "kind": "profile"}, N),
    "profile, Weibull": ("Weibull", {"of": LEVEL, "kind": "profile"}, N),
    "credible": ("Fréchet, Bayes", {"of": "scale", "kind": "credible"}, 1024),
    "hpd": ("Fréchet, Bayes", {"of": "scale", "kind": "hpd"}, 1024),
}
taken, needed, traced, unfinished = [], [], [], []


@jax.custom_batching.custom_vmap
def over_block(count):
    return count


over_block.def_vmap(lambda _size, _batched, counts: (over_block(counts.sum(0, dtype=np.int32)), False))


def noted(totals, count, state):
    """The state, tied to a call that adds the whole block's count to the list, so that XLA keeps the call."""

    def call(total):
        totals.append(int(np.asarray(total).sum()))
        return np.True_

    keep = jax.pure_callback(call, jax.ShapeDtypeStruct((), bool), over_block(count))
    return jax.tree.map(lambda leaf: jnp.where(keep, leaf, jnp.zeros_like(leaf)), state)


def counting(loop):
    """Only the innermost loops are counted: the others choose starts."""

    def run(step, start, finished, *more, **options):
        traced.append(step)
        before = len(traced)

        def counted(state):
            unfinished.append(~jnp.asarray(finished(state)))
            state = step(state)
            unfinished.pop()
            if len(traced) > before:
                return state
            done = jnp.asarray(finished(state))  # a constant count would be moved out of the loop
            return noted(taken, jnp.stack([done, ~done]).astype(np.int32), state)

        state, steps = loop(counted, start, finished, *more, **options)
        if len(traced) == before:
            state = noted(needed, functools.reduce(jnp.multiply, unfinished, steps), state)
        return state, steps

    return run


def count(devices, *names):
    """Run as a child, since the number of devices is set once in a process."""
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", int(devices))
    warnings.simplefilter("ignore", fj.FitWarning)
    blocks._ACCELERATOR_BLOCK_VALUES //= int(os.environ.get("BLOCK_DIVISOR", 1))
    for package in ("frechet_jax.numerics", "frechet_jax.models", "frechet_jax.inference"):
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            module = importlib.import_module(found.name)
            for name in ("iterate", "iterate_compacting"):
                corrects = module is valley and name == "iterate"  # it makes no pass over the data
                if hasattr(module, name) and module is not loops and not corrects:
                    setattr(module, name, counting(getattr(loops, name)))
    with mock.patch.object(jax, "default_backend", lambda: "gpu"):
        for name in names:
            search, interval, width = INTERVALS.get(name, (name, None, N))
            case, rows = SEARCHES[search], int(devices) * blocks.block_rows(width)
            job = functools.partial(case.fit, case.draw(np.random.default_rng(0).uniform(size=(rows, N))))
            if interval:
                job = functools.partial(fj.interval, jax.block_until_ready(job()), **interval)
            taken.clear()
            needed.clear()
            jax.block_until_ready(job())
            print(f"{sum(needed) / rows:.1f} {sum(taken) / sum(needed):.2f}", flush=True)


def main(*names):
    names = names or (*SEARCHES, *INTERVALS)
    one, four = (process(__file__, "--count", devices, *names)[2].splitlines() for devices in (1, 4))
    print(
        f"| Search | Steps needed | Taken over needed (under {TARGET}) | On four devices |\n|---|--:|--:|--:|"
    )
    for name, first, second in zip(names, one, four, strict=True):
        print("|", " | ".join([name, *first.split(), second.split()[1]]), "|")


if __name__ == "__main__":
    count(*sys.argv[2:]) if sys.argv[1:2] == ["--count"] else main(*sys.argv[1:])
