"""Learn to undo a gauge's distortion, by gradient descent through 10,000 fits a step.

Each station's gauge reports gain * x ** power. With the right correction, the fits to the corrected
readings recover, on average, what fits to undistorted samples give.
"""

import jax
import jax.numpy as jnp
import optax

import frechet_jax as fj

law, (one, another) = fj.Frechet(shape=3.0, scale=2.0), jax.random.split(jax.random.key(0))
readings = 1.5 * law.sample(one, (10_000, 30)) ** 0.8
optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 120), b1=0.7)


def summary(x):
    fit = fj.fit(x)
    # A failed fit is NaN, and has no gradient: leave it out.
    return jnp.log(jnp.stack([jnp.mean(values, where=fit.ok) for values in (fit.shape, fit.scale)]))


def loss(logs, readings, wanted):
    gain, power = jnp.exp(logs)
    return jnp.sum((summary((readings / gain) ** (1 / power)) - wanted) ** 2)


@jax.jit
def step(logs, state, readings, wanted):
    update, state = optimiser.update(jax.grad(loss)(logs, readings, wanted), state)
    return optax.apply_updates(logs, update), state


wanted, logs = summary(law.sample(another, (10_000, 30))), jnp.zeros(2)
state = optimiser.init(logs)
for _ in range(120):
    logs, state = step(logs, state, readings, wanted)

gain, power = jnp.exp(logs)
print(f"gain {gain:.3f} and power {power:.3f}, against 1.5 and 0.8")
assert abs(gain - 1.5) < 0.02
assert abs(power - 0.8) < 0.01
