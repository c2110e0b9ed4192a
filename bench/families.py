"""Families: speed beside SciPy, waiting times, and how often the search is beaten. See `bench/targets.py`."""

import sys
import tempfile
from pathlib import Path

import commands
import jax
import numpy as np
from measure import process, race
from scipy import optimize

import frechet_jax as fj

ROWS, PART, TRUTH = 16_384, 64, (2.0, 1.5, 2.0)
OWN = """
import jax, jax.numpy as jnp, frechet_jax as fj
jax.config.update("jax_enable_x64", True)
def cdf(x, shape, scale, power):
    return 1 - (1 - jnp.exp(-((scale / x) ** shape))) ** power
own = fj.Family("own", cdf, parameters=dict.fromkeys(("shape", "scale", "power"), (0, jnp.inf)))
"""


def loss(logs, x):
    shape, scale, power = np.exp(logs)
    t = (scale / x) ** shape
    return -np.sum(np.log(shape * power * t / x) - t + (power - 1) * np.log(-np.expm1(-t)))


def against_scipy(x):
    exec(OWN, names := {})
    jobs = {
        "built in": lambda: jax.block_until_ready(fj.fit(x, law="exponentiated_frechet")),
        "from its cdf": lambda: jax.block_until_ready(fj.fit(x, law=names["own"])),
        "SciPy": lambda: [optimize.minimize(loss, np.log(TRUTH), (row,), "BFGS").fun for row in x[:PART]],
    }
    found = race(jobs, 3)
    _, theirs, losses = found.pop("SciPy")
    for (name, (_, ours, fit)), target in zip(found.items(), (200, 60), strict=True):
        assert not np.any(np.asarray(fit.loglik)[:PART] < -np.array(losses) - 1e-8)
        yield f"exponentiated MLE, {name}: fits a second", len(x) / ours, ""
        yield (
            f"exponentiated MLE, {name}: speed over SciPy",
            theirs / PART * len(x) / ours,
            f"at least {target}",
        )


def waiting(x):
    first = process("-c", f"{OWN}assert fj.fit({x[0].tolist()}, law=own).ok")[0]
    yield "a new family's first fit, whole process: starts", first / commands.start(), "at most 4"
    with tempfile.TemporaryDirectory() as folder:
        for i in (0, 1):
            np.savetxt(f"{folder}/{i}.txt", x[i, : 48 + 2 * i])
        cold = commands.seconds(folder, "compare", f"{folder}/0.txt")
        pairs = [(commands.start(), commands.seconds(folder, "compare", f"{folder}/1.txt")) for _ in range(3)]
    unit, warm = np.median(pairs, axis=0)
    yield "frechet compare, eight laws, cold: starts", cold / unit, ""
    yield "frechet compare, eight laws, warm: starts", warm / unit, "at most 3"


def ratios():
    x = np.asarray(fj.families.exponentiated_frechet(*TRUTH).sample(jax.random.key(0), (ROWS, 50)))
    yield from against_scipy(x)
    yield from waiting(x)


def reliability():
    """The other search is the one that the tests use."""
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from family_oracles import IN_Z, rates

    for name in IN_Z:
        for what, share in rates(name, 1000).items():
            yield f"{name}, percent {what}", 100 * share, "under 1" * (what in ("beaten", "NOT_CONVERGED"))
