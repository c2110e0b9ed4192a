"""The characteristic function, by a contour on which the oscillation dies away."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.distributions.in_z import CutGumbel, Frame
from frechet_jax.engine.blocks import platform
from frechet_jax.numerics.quadrature import tanh_sinh


def characteristic_function(frame: Frame, law: CutGumbel, t: Array) -> Array:
    """E exp(i t X) for one law.

    The path leaves the real axis at the start of the mass, runs parallel to it, and returns at the end.
    """
    if platform() == "tpu":  # which has no complex128
        frame, law, t = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), (frame, law, t))
    start, stop = law.bulk()
    complex_type = lax.complex(t, t).dtype

    def lift(value: Array | float) -> Array:
        return jnp.asarray(value).astype(complex_type)

    # The density grows off the axis, the faster the deeper the window lies in the lower tail.
    end_slope = law.rate * jnp.exp(-law.a * stop)
    height = jnp.minimum(math.pi / 4 * jnp.minimum(1 / law.a, frame.stretch), stop - start)
    height = lax.stop_gradient(jnp.minimum(height, 4 / end_slope))
    damping = jnp.abs(t) * frame.anchor * jnp.sin(height / frame.stretch)
    fades = lax.stop_gradient(frame.stretch * (math.log(40) - jnp.log(damping)) - frame.shift)
    turn = jnp.clip(fades, start, stop)
    rise, zero = jnp.where(t < 0, -height, height), jnp.zeros_like(height)
    corners = lax.complex(
        jnp.stack([start, start, turn, stop, stop]), jnp.stack([zero, rise, rise, rise, zero])
    )
    z, width = tanh_sinh(corners, 769)

    a, end = lift(law.a), lift(stop)
    apart = a * (end - z)
    gap = jnp.where(
        apart.real < 1,
        jnp.exp(-a * end) * jnp.expm1(jnp.where(apart.real < 1, apart, 0.0)),
        jnp.exp(-a * z) - jnp.exp(-a * end),
    )
    log_density = -a * z - lift(law.rate) * gap / a - lift(law.depth(stop) + law.log_normaliser)
    log_excess = (z + lift(frame.shift)) / lift(frame.stretch)
    ceiling = 0.4 * math.log(jnp.finfo(t.dtype).max)  # reached only where the integrand has vanished
    excess = jnp.exp(lax.complex(jnp.minimum(log_excess.real, ceiling), log_excess.imag))
    exponent = log_density + 1j * lift(t * frame.anchor) * excess
    alive = jax.lax.stop_gradient(exponent.real) > -700
    terms = jnp.where(alive, jnp.exp(jnp.where(alive, exponent, 0.0)), 0.0)
    return jnp.sum(width * terms) * jnp.exp(1j * lift(t * frame.loc))
