"""Families: speed beside the Fréchet law and SciPy, and waiting times. See `bench/targets.py`."""

import tempfile

import commands
import jax
import numpy as np
from measure import process, race, samples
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


def location_scale():
    """Each law on 200,000 of its own samples of 100."""
    x, rng = samples(200_000, 100), np.random.default_rng(0)
    normal = rng.normal(size=x.shape)
    data = {"frechet": x, "weibull": 1 / x, "gumbel": np.log(x), "exponential": x**-2, "normal": normal}
    data |= {"lognormal": np.exp(normal), "loglogistic": np.exp(rng.logistic(size=x.shape))}
    found = race({law: lambda law=law: bool(fj.fit(data[law], law=law).ok.all()) for law in data}, 7)
    assert all(ok for _, _, ok in found.values())
    unit = found.pop("frechet")[1]
    for law, (_, seconds, _) in found.items():
        yield (
            f"{law} MLE: time over the Fréchet MLE",
            seconds / unit,
            f"at most {1.5 if law == 'weibull' else 3}",
        )


def by_parameters():
    """The general search, on samples of 50 from each law."""
    laws = {
        "gamma": (2.0, 1.5),
        "gpd": (1.5, 0.2),
        "exponentiated_frechet": TRUTH,
        "burr12": TRUTH,
        "weibull_g_frechet": (2.0, 1.5, 0.7, 0.8),
    }
    for name, truth in laws.items():
        rows = ROWS // (16 if len(truth) > 3 else 1)
        x = np.asarray(getattr(fj.families, name)(*truth).sample(jax.random.key(0), (rows, 50)))
        [(first, warm, _)] = race(
            {name: lambda x=x, name=name: np.asarray(fj.fit(x, law=name).ok)}, 3
        ).values()
        yield f"{name}, {len(truth)} parameters: fits a second", rows / warm, ""
        yield "    seconds to compile", first - warm, ""
