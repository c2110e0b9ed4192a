"""Find the strength at which a qualification test of 50 parts reports, on average, 99% reliability.

The gradient passes through drawing the samples, fitting them and the stress-strength integral.
"""

import jax
import jax.numpy as jnp
import optax

import frechet_jax as fj

stress = fj.Frechet(shape=4.0, scale=1.0)
optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 150))


def reported_risk(log_scale, key):
    tests = fj.Frechet(shape=4.0, scale=jnp.exp(log_scale)).sample(key, (32, 50))
    return 1 - fj.stress_strength(stress=stress, strength=fj.fit(tests).dist).mean()


@jax.jit
def step(log_scale, state, key):
    gradient = jax.grad(lambda s: jnp.log(reported_risk(s, key) / 0.01) ** 2)(log_scale)
    update, state = optimiser.update(gradient, state)
    return log_scale + update, state


log_scale = jnp.zeros(())
state = optimiser.init(log_scale)
for key in jax.random.split(jax.random.key(0), 150):
    log_scale, state = step(log_scale, state, key)

# With equal shapes and no estimation error, the scale would be 99 ** (1 / 4).
print(f"strength scale {jnp.exp(log_scale):.3f}, against {99**0.25:.3f} with the law known")
assert abs(jnp.exp(log_scale) - 99**0.25) < 0.1
