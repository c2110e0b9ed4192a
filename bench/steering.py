"""What each way of steering XLA gains: a job's time without it, over its time with it, in one process.

Give words from the tricks' names to measure only those. One that gains under 10% on both the lowest and the
newest JAX is not worth its code.
"""

import contextlib
import itertools
import sys
import warnings
from unittest import mock

import jax
import numpy as np
import pandas as pd
from jax import lax
from measure import race, samples

import frechet_jax as fj
from frechet_jax.engine import compiler
from frechet_jax.engine.cpu import cores, sorting, steering, whole_loops
from frechet_jax.models.table import models

ROUNDS = 9


def jobs():
    x, rng = samples(60_000, 100), np.random.default_rng(1)
    flags, short, few = rng.random(x.shape) < 0.3, x[:4000, :30].copy(), x[:8000]
    study = fj.Study(grid={"shape": 2, "n": 100}, replications=100_000, intervals=["wald"])
    series, seeds = pd.Series(x[0, :55]), itertools.count()  # a new seed, or the refits would be remembered
    return {
        "mle": lambda: fj.fit(x),
        "masked mle": lambda: fj.fit(x, where=~flags),
        "one sample": lambda: fj.fit(x[0]),
        "1,000 samples": lambda: fj.fit(x[:1000]),
        "lse": lambda: fj.fit(x[:30_000], "lse"),
        "percentile": lambda: fj.fit(x[:20_000], "percentile"),
        "mps": lambda: fj.fit(few, "mps"),
        "free location": lambda: fj.fit(few, loc=None),
        "covariate": lambda: fj.fit(x, covariates=np.arange(100.0)),
        "gev": lambda: fj.fit_gev(x[:15_000]),
        "posterior": lambda: fj.fit(fj.Censored.type1(short[:2000], 3.0), "bayes"),
        "posterior of many bounds": lambda: fj.fit(fj.Censored.right(short[:400], flags[:400, :30]), "bayes"),
        "truncated": lambda: fj.fit(np.clip(few, 0.95, 5.5), truncation=(0.9, 5.6)),
        "family": lambda: fj.fit(short, law="exponentiated_frechet"),
        "study": study.run,
        "table": lambda: fj.fit_table(series, law="gev", method="mps", seed=next(seeds)),
    }


@contextlib.contextmanager
def replaced(function, stand_in):
    """In every module that has imported it."""
    with contextlib.ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("frechet_jax.") and vars(module).get(function.__name__) is function:
                stack.enter_context(mock.patch.object(module, function.__name__, stand_in))
        yield


def without_option(name):
    rest = {key: value for key, value in steering.compiler_options.items() if key != name}
    return mock.patch.dict(steering.compiler_options, rest, clear=True)


def copied(leaf, start, stop, length, slot):
    flat = np.empty(length, leaf.dtype)
    rows, given = flat[: (stop - start) * leaf[0].size].reshape(-1, *leaf.shape[1:]), leaf[start:stop]
    rows[: len(given)], rows[len(given) :] = given, given[-1]
    return cores.Feed(flat, np.int32(0))


def plain_sum(term, count, zeros):
    return lax.fori_loop(np.int32(0), count, lambda i, total: total + term(i), zeros)


TRICKS = {  # how to do without each, and the jobs that it is meant for
    "no parallel tasks": (lambda: without_option("xla_disable_hlo_passes"), ["mle", "lse"]),
    "sequential scheduler": (lambda: without_option("xla_cpu_scheduler_type"), ["one sample", "gev"]),
    "vector width": (lambda: without_option("xla_cpu_prefer_vector_width"), ["mle", "study"]),
    "older emitter": (lambda: without_option(steering.OLDER_EMITTER), ["mle", "gev"]),
    "sums": (lambda: mock.patch.object(steering, "LONGEST_IN_ONE_PASS", 0), ["mle", "gev"]),
    "hoisted": (lambda: replaced(steering.hoisted, lambda value: value), ["mle", "covariate", "gev"]),
    "keeping_input": (lambda: replaced(steering.keeping_input, lambda _, same: same), ["study", "posterior"]),
    "not_recomputed": (lambda: replaced(steering.not_recomputed, lambda _, same: same), ["lse", "mps"]),
    "materialised": (
        lambda: replaced(steering.materialised, lambda same: same),
        ["lse", "percentile", "free location"],
    ),
    "kept_apart": (lambda: replaced(steering.kept_apart, lambda job, *_: job()), ["truncated", "family"]),
    "decided": (lambda: replaced(steering.decided, lambda same: same), ["family"]),
    "staggered_sum": (lambda: replaced(steering.staggered_sum, plain_sum), ["posterior of many bounds"]),
    "sorting bits": (lambda: replaced(sorting._sort_bits, sorting._sort_natively), ["lse"]),
    "sorting network": (lambda: mock.patch.object(sorting, "_NETWORK_SIZES", ()), ["lse"]),
    "whole loops": (lambda: replaced(whole_loops.keep_loops_whole, lambda _: None), ["table"]),
    "rows read in place": (lambda: replaced(cores.feed, copied), ["mle", "1,000 samples"]),
}


def main():
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    models()  # so that every importer of a trick is loaded
    work, usual = jobs(), {}

    def run(job, context, programs):
        with context(), mock.patch.object(compiler, "_kept", programs):
            return jax.block_until_ready(work[job]())

    print(f"JAX {jax.__version__}")
    for name, (without, names) in TRICKS.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        gains = []
        for job in names:
            ways = {"with": (contextlib.nullcontext, usual), "without": (without, {})}
            for way in ways.values():
                jax.clear_caches()  # or it would reuse the other way's trace
                run(job, *way)
            found = race({key: lambda way=way, job=job: run(job, *way) for key, way in ways.items()}, ROUNDS)
            gains.append(f"{job} {found['without'][1] / found['with'][1]:.2f}")
        print(f"{name:24}{', '.join(gains)}", flush=True)


if __name__ == "__main__":
    main()
