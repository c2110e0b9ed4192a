"""Posteriors by quadrature, beside NumPyro's NUTS. `bench/targets.py posteriors` runs this."""

import importlib.util

import jax
import jax.numpy as jnp
import numpy as np
from measure import race, samples

import frechet_jax as fj

ROWS, N, CUTOFF, ROUNDS, PART = 10_000, 30, 3.0, 7, 4
WARMUP, DRAWS = 500, 2000


def nuts(censored):
    """The whole chain is one compiled call, which is several times faster than `MCMC.run` alone."""
    import numpyro
    from numpyro.distributions import ImproperUniform, constraints
    from numpyro.infer import MCMC, NUTS

    def model(x):
        flat = ImproperUniform(constraints.real, (), ())  # in these coordinates, Jeffreys' prior
        log_shape, log_rate = numpyro.sample("log_shape", flat), numpyro.sample("log_rate", flat)
        y = log_rate - jnp.exp(log_shape) * jnp.log(jnp.minimum(x, CUTOFF) if censored else x)
        terms = log_shape + y - jnp.exp(y)
        terms = jnp.where(x >= CUTOFF, jnp.log(-jnp.expm1(-jnp.exp(y))), terms) if censored else terms
        numpyro.factor("likelihood", terms.sum())

    @jax.jit
    def chain(x):
        sampler = MCMC(NUTS(model), num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
        sampler.run(jax.random.key(0), x)
        return sampler.get_samples()

    def summary(x):
        draws = jax.device_get(chain(x))
        shape = np.exp(draws["log_shape"])
        return np.quantile([shape, np.exp(draws["log_rate"] / shape)], [0.5, 0.025, 0.975], axis=1).T

    return summary


def quadrature(data, limits):
    fit = fj.fit(data, "bayes")
    ends = {name: fj.interval(fit, name, kind="credible") if limits else () for name in ("shape", "scale")}
    return np.array([[getattr(fit, name), *pair] for name, pair in ends.items()])


def ratios():
    """Medians of both parameters, alone and with their 95% limits."""
    if not importlib.util.find_spec("numpyro"):
        return
    x = samples(ROWS, N)
    for name, data in (("complete", x), ("Type-I", fj.Censored.type1(x, CUTOFF))):
        peer = nuts(name != "complete")
        jobs = {
            "medians": lambda data=data: quadrature(data, False),
            "limits": lambda data=data: quadrature(data, True),
            "NUTS": lambda peer=peer: np.stack([peer(row) for row in x[:PART]], -1),
        }
        found = race(jobs, ROUNDS)
        np.testing.assert_allclose(found["NUTS"][2], found["limits"][2][..., :PART], rtol=0.06)
        theirs, target = found["NUTS"][1] * ROWS / PART, "at least 1000" * (name == "complete")
        yield f"{name} posterior: thousands a second", ROWS / found["medians"][1] / 1000, ""
        yield f"{name} posterior: speed over NUTS", theirs / found["medians"][1], target
        yield "the same with limits for both parameters", theirs / found["limits"][1], target
