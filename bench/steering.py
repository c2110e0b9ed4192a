"""What each way of steering XLA gains: a job's time without it, over its time with it, in one process.

Give words from the tricks' names to measure only those. One stays if it gains a quarter on the newest JAX,
or on the MLE on the lowest.
"""

import contextlib
import sys
import warnings
from unittest import mock

import jax
import numpy as np
from measure import race, samples

import frechet_jax as fj
from frechet_jax.engine import compiler
from frechet_jax.engine.cpu import cores, steering
from frechet_jax.models.table import models
from frechet_jax.numerics import sorting, sums

ROUNDS = 9


def jobs():
    x = samples(60_000, 100)
    study = fj.Study(grid={"shape": 2, "n": 100}, replications=100_000, intervals=["wald"])
    gev = fj.fit_gev(x[0])

    def first_profile():
        compiler.forget_executables()
        return fj.interval(gev, fj.ReturnLevel(100), kind="profile")

    return {
        "mle": lambda: fj.fit(x),
        "one sample": lambda: fj.fit(x[0]),
        "lse": lambda: fj.fit(x[:30_000], "lse"),
        "covariate": lambda: fj.fit(x, covariates=np.arange(100.0)),
        "truncated": lambda: fj.fit(np.clip(x[:8000], 0.95, 5.5), truncation=(0.9, 5.6)),
        "study": study.run,
        "compiling a profile": first_profile,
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


TRICKS = {  # how to do without each, and the jobs that it is meant for
    "no parallel tasks": (lambda: without_option("xla_disable_hlo_passes"), ["mle"]),
    "sequential scheduler": (lambda: without_option("xla_cpu_scheduler_type"), ["mle", "one sample"]),
    "vector width": (lambda: without_option("xla_cpu_prefer_vector_width"), ["mle"]),
    "older emitter": (lambda: without_option(steering.OLDER_EMITTER), ["mle"]),
    "sums": (lambda: mock.patch.object(sums, "LONGEST_IN_ONE_PASS", 0), ["mle"]),
    "keeping_input": (lambda: replaced(steering.keeping_input, lambda _, same: same), ["study"]),
    "hoisted": (lambda: replaced(steering.hoisted, lambda value: value), ["covariate"]),
    "kept_apart": (lambda: replaced(steering.kept_apart, lambda job, *_: job()), ["truncated"]),
    "sorting bits": (lambda: replaced(sorting._sort_bits, sorting._sort_natively), ["lse"]),
    "sorting network": (lambda: mock.patch.object(sorting, "_NETWORK_SIZES", ()), ["lse"]),
    "rows read in place": (lambda: replaced(cores.feed, copied), ["mle"]),
    "no slow passes": (
        lambda: replaced(steering.options_for, lambda _: dict(steering.compiler_options)),
        ["compiling a profile"],
    ),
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
            rounds = 1 if "compiling" in job else ROUNDS
            found = race({key: lambda way=way, job=job: run(job, *way) for key, way in ways.items()}, rounds)
            gains.append(f"{job} {found['without'][1] / found['with'][1]:.2f}")
        print(f"{name:24}{', '.join(gains)}", flush=True)


if __name__ == "__main__":
    main()
