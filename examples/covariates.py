"""Learn how lifetime depends on load and temperature, from a test that was stopped early."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import frechet_jax as fj


def law(parameters, covariates):
    return fj.Frechet(jnp.exp(parameters["log_shape"]), jnp.exp(covariates @ parameters["slopes"]))


truth = {"log_shape": np.log(3.0), "slopes": np.array([1.0, -0.5, 0.3])}
covariates = np.column_stack([np.ones(4000), np.random.default_rng(0).normal(size=(4000, 2))])
lifetimes = law(truth, covariates).sample(jax.random.key(0))

# Every unit has its own law, so every unit is a sample of one.
data = fj.Censored.type1(lifetimes[:, None], cutoff=5.0)
optimiser = optax.adam(0.05)


@jax.jit
def step(parameters, state):
    gradient = jax.grad(lambda p: -fj.log_likelihood(law(p, covariates), data).mean())(parameters)
    updates, state = optimiser.update(gradient, state)
    return optax.apply_updates(parameters, updates), state


parameters = {"log_shape": jnp.zeros(()), "slopes": jnp.zeros(3)}
state = optimiser.init(parameters)
for _ in range(400):
    parameters, state = step(parameters, state)

print(f"{float(np.mean(lifetimes >= 5)):.0%} of the units were censored")
print("shape ", np.exp(parameters["log_shape"]).round(3), "(true 3)")
print("slopes", np.round(parameters["slopes"], 3), f"(true {truth['slopes']})")
assert np.allclose(parameters["slopes"], truth["slopes"], atol=0.03)
