"""Warm speed, in one process."""

from typing import NamedTuple

import jax
import numpy as np
import peers
from measure import error, race, samples

import frechet_jax as fj

METHODS = ("moments", "median_mode", "lmoments", "regression", "lse", "wlse", "percentile")
AGREEMENT = {"frechet_jax": 1e-8, "C": 1e-8, "Numba": 1e-8, "NumPy": 1e-8}  # the others' defaults are looser


class Answer(NamedTuple):
    estimates: object
    seconds: float


def contest(built, rows, n, rounds):
    """Every contestant on complete samples."""
    x, jobs, parts = samples(rows, n), {}, {}
    for name, run in built.items():
        parts[name] = x[: max(min(rows, 3), peers.CONTESTANTS[name][1] // max(n, 100 if name in SLOW else 1))]
        parts[name] = parts[name].astype(np.float32) if "float32" in name else parts[name]

        def job(run=run, part=parts[name]):
            found = run(part)
            return Answer(found, run.own_seconds) if hasattr(run, "own_seconds") else found

        jobs[name] = job
    found = []
    for name, (first, warm, result) in race(jobs, rounds).items():
        worst = error(getattr(result, "estimates", result), parts[name], max(3, 20_000 // n))
        assert worst < AGREEMENT.get(name, 1e-2), f"{name} is off by {worst}"
        rate = len(parts[name]) / warm
        found.append(
            {
                "name": name,
                "n": n,
                "rows": rows,
                "rows timed": len(parts[name]),
                "fits/s": rate,
                "first s": first,
                "error": worst,
            }
        )
    return found


SLOW = ("R survreg", "SurPyval", "SciPy")


def workloads(built, rows, rounds):
    """The ratios that have targets, for samples of 100."""
    x = samples(rows, 100)
    kind = np.select([x < 1, x > 3, (x > 1.5) & (x < 2)], [1, 2, 3])
    lower, upper = np.choose(kind, [x, 0, 3, 1.5]), np.choose(kind, [x, 1, np.inf, 2])
    study = fj.Study(grid={"shape": 2, "scale": 1.5, "n": 100}, replications=rows, intervals=["wald"])

    def fitted(data, method="mle", errors=False):
        fit = fj.fit(data, method)
        return jax.block_until_ready((fit.shape, fit.scale, fj.stderr(fit) if errors else None))[:2]

    ours = {
        "complete": lambda: fitted(x),
        "Type-I": lambda: fitted(fj.Censored.type1(x, 3.0)),
        "Type-I with errors": lambda: fitted(fj.Censored.type1(x, 3.0), errors=True),
        "general": lambda: fitted(fj.Censored(lower, upper)),
        "study": study.run,
    } | {method: lambda method=method: fitted(x, method) for method in METHODS}
    slow = {
        "SciPy": lambda: built["SciPy"](x[:20]),
        "SciPy Type-I": lambda: peers.scipy_censored(
            np.minimum(x[:20], 3), np.where(x[:20] > 3, np.inf, x[:20])
        ),
        "SciPy general": lambda: peers.scipy_censored(lower[:20], upper[:20]),
        "one sample": lambda: [fitted(row) for row in x[:20]],
    }
    compiled = {name: lambda name=name: built[name](x) for name in ("C", "Numba") if name in built}
    results = race(ours | compiled | slow, rounds)
    for name, peer in (("Type-I", "SciPy Type-I"), ("general", "SciPy general")):
        np.testing.assert_allclose(np.array(results[name][2])[:, :20], results[peer][2], rtol=1e-3)
    rate = {name: (20 if name in slow else rows) / warm for name, (_, warm, _) in results.items()}
    faster = [("complete", peer) for peer in ("SciPy", *compiled)] + [
        ("Type-I", "SciPy"),
        ("one sample", "SciPy"),
    ]
    faster += [("Type-I with errors", "SciPy Type-I"), ("general", "SciPy general")]
    ratios = {f"{name}: speed over {peer}": rate[name] / rate[peer] for name, peer in faster}
    ratios |= {
        f"{name}: time over complete MLE": rate["complete"] / rate[name] for name in (*METHODS, "study")
    }
    return {
        "fits/s": rate,
        "first s": {name: result[0] for name, result in results.items()},
        "ratios": ratios,
    }


def growth(rows, rounds):
    """The time of ten times the batch, and of ten times n."""
    run, sizes = peers.ours(), {"base": (rows // 2, 100), "batch": (5 * rows, 100), "n": (rows // 2, 1000)}
    results = race({name: lambda x=samples(*size): run(x) for name, size in sizes.items()}, rounds)  # noqa: B008
    return {f"ten times {name}: time": results[name][1] / results["base"][1] for name in ("batch", "n")}
