"""Every speed that has a target, as a ratio taken in one run.

Give the names of some of the `parts` in `main`, such as "paths" or "peaks", to run only those.
"""

import json
import sys
import warnings

import any_posterior
import commands
import extremes
import families
import fast_paths
import jax
import models
import numpy as np
import peers
import posteriors
import regressions
from measure import error, process, race, samples

import frechet_jax as fj

N, WINDOW, ROUNDS = 100, (0.95, 5.5), 7
ROWS, SLOW_ROWS = 200_000, 20_000


def fitted(data, method="mle", **options):
    fit = fj.fit(data, method, **options)
    return jax.block_until_ready((fit.shape, fit.scale))


def path_jobs():
    """For each: the target, the rows and the job. The law has shape 2 and scale 1.5."""
    x, rng = samples(ROWS, N), np.random.default_rng(1)
    cut = 1.5 * (-np.log(rng.uniform(*np.exp(-((np.array(WINDOW) / 1.5) ** -2)), (SLOW_ROWS, N)))) ** -0.5
    limits = 1.5 * (7 / 3 / rng.standard_exponential(x.shape)) ** 0.5  # 30% of the units outlive theirs
    times, flags, held = np.minimum(x, limits), x > limits, jax.device_put(x)
    gradient = jax.jit(jax.grad(lambda x: fj.fit(x).shape.sum()))
    inside = jax.jit(lambda x: (lambda fit: (fit.shape, fit.scale, fit.status))(fj.fit(x)))
    study = fj.Study(grid={"shape": 2, "scale": 1.5, "n": N}, replications=ROWS, intervals=["wald"])
    return {
        "complete MLE": (1, ROWS, lambda: fitted(x)),
        "truncated MLE": (10, SLOW_ROWS, lambda: fitted(cut, truncation=WINDOW)),
        "truncated lse": (100, SLOW_ROWS, lambda: fitted(cut, "lse", truncation=WINDOW)),
        "truncated percentile": (100, SLOW_ROWS, lambda: fitted(cut, "percentile", truncation=WINDOW)),
        "free location": (20, SLOW_ROWS, lambda: fitted(x[:SLOW_ROWS], loc=None)),
        "random right censoring": (4, ROWS, lambda: fitted(fj.Censored.right(times, flags))),
        "gradient of the MLE": (4, ROWS, lambda: jax.block_until_ready(gradient(held))),
        "the MLE inside jit": (1.3, ROWS, lambda: jax.block_until_ready(inside(held))),
        "one covariate": (5, ROWS, lambda: fitted(x, covariates=1925.0 + np.arange(N))),
        "lse": (4, ROWS, lambda: fitted(x, "lse")),
        "a study's replication": (2.5, ROWS, study.run),
    }


def paths(only=""):
    jobs = {name: job for name, job in path_jobs().items() if only in name or name == "complete MLE"}
    each = {
        name: warm / jobs[name][1]
        for name, (_, warm, _) in race({k: v[2] for k, v in jobs.items()}, ROUNDS).items()
    }
    unit = each.pop("complete MLE")
    yield "complete MLE: million fits a second", 1e-6 / unit, ""
    for name, seconds in each.items():
        yield f"{name}: time over complete MLE", seconds / unit, f"at most {jobs[name][0]}"


def against_peers():
    built = {
        name: peers.CONTESTANTS[name][0]()
        for name in ("C", "NumPy", "Numba", "SciPy")
        if name in peers.available()
    }
    ours = peers.ours()
    for rows, n, targets in (
        (ROWS, N, {"C": 1, "NumPy": 1, "Numba": 1}),
        (2000, 10_000, {"C": 0.6}),
        (1000, N, {"NumPy": 1, "Numba": 1}),
    ):
        x, rivals = samples(rows, n), {name: built[name] for name in targets if name in built}
        found = race(
            {name: lambda run=run, x=x: run(x) for name, run in ({"ours": ours} | rivals).items()}, ROUNDS
        )
        assert all(error(result, x, 20) < 1e-8 for _, _, result in found.values())
        for name in rivals:
            ratio = found[name][1] / found["ours"][1]
            yield f"{rows:,} samples of {n:,}: speed over {name}", ratio, f"at least {targets[name]}"
    x = samples(20, N)
    found = race({"ours": lambda: [ours(row) for row in x], "SciPy": lambda: built["SciPy"](x)}, ROUNDS)
    yield "one sample of 100: speed over SciPy", found["SciPy"][1] / found["ours"][1], "at least 20"


def lengths():
    code = """
import jax, numpy as np, frechet_jax as fj
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
for n in range(10, 107, 4):
    fj.fit(np.arange(1.0, n + 1))
print(sum(event.endswith("backend_compile_duration") for event in events))
"""
    yield "25 lengths from 10 to 106: compilations", json.loads(process("-c", code)[2]), "at most 8"


def main():
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")  # the peers' own, and samples without an optimum
    parts = {
        "paths": paths,
        "fast-paths": fast_paths.gains,
        "peers": against_peers,
        "models": models.ratios,
        "intervals": models.intervals,
        "regressions": regressions.ratios,
        "posteriors": posteriors.ratios,
        "gev-posteriors": any_posterior.ratios,
        "calibration": any_posterior.calibration,
        "families": families.ratios,
        "location-scale": families.location_scale,
        "parameters": families.by_parameters,
        "peaks": extremes.peaks,
        "memory": extremes.memory,
        "lengths": lengths,
        "commands": commands.ratios,
        "studies": commands.studies,
    }
    for part in sys.argv[1:] or parts:
        for name, value, target in parts[part]():
            print(f"{name:56}{value:9.3g}   {target}", flush=True)


if __name__ == "__main__":
    main()
