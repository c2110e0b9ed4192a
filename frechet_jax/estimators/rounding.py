"""Whether float32 has settled an estimate to a thousandth.

Rounding enters twice: in the data, which may have had more digits, and in each term of the equations.
Both are carried to the estimates through the equations' Jacobian, with no cancellation between terms.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.distributions.in_z import Gumbel
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.linalg import apply, inverse
from frechet_jax.numerics.stable import epsilon

TOLERANCE = 1e-3
# Roundings in a term, in effect; a window's terms cancel in part. `bench/precision.py` shows the margin.
_ROUNDINGS, _WINDOW_ROUNDINGS, _FIXED_ROUNDINGS = 4, 16, 128


def is_single(like: Array) -> bool:
    return like.dtype == np.float32


def data_noise(problem: Problem, origin: Array | float = 0.0) -> Array:
    """How far the rounding of a value and of the location moves z, in units of epsilon.

    `origin` is what was subtracted from both before the problem was posed.
    """
    frame = problem.frame
    # The lowest value is the most exposed, but it is only one.
    exposure = (
        jnp.exp(-frame.log_excess(problem.lowest)) / frame.anchor * jax.lax.rsqrt(1 + problem.data.count / 9)
    )
    exposure = jnp.maximum(
        exposure, jnp.exp(-frame.log_excess(jnp.maximum(problem.lowest, -0.5))) / frame.anchor
    )
    return frame.stretch * (1 + 2 * jnp.abs(frame.loc + origin) * exposure)


def error_bound(problem: Problem, x: Array, residuals: Array, jacobian: Array) -> Array:
    """On the relative error of the shape and the scale, for a solution `x` of equations with these terms."""

    def logs(x: Array) -> Array:
        law = problem.law_of_z(tuple(x))
        b = law.b if isinstance(law, Gumbel) else jnp.log(law.rate / law.a)
        return jnp.stack([jnp.log(law.a), b / law.a / problem.frame.stretch])

    response = jax.vmap(apply, (None, 0))(inverse(jacobian).T, jax.jacfwd(logs)(x))
    fixed_in_window = problem.truncated and not (problem.free_shape and problem.free_scale)
    roundings = (
        _FIXED_ROUNDINGS if fixed_in_window else _WINDOW_ROUNDINGS if problem.truncated else _ROUNDINGS
    )
    steepness = jnp.maximum(problem.law_of_z(tuple(x)).a / 2, 1)  # a law narrower than the sample feels more
    noise = epsilon(x) * (roundings + steepness * data_noise(problem))
    if fixed_in_window:
        # A fixed parameter sets the unit of z, in which the window may be narrow.
        data = problem.data
        variance = data.mean((data.z - data.mean(data.z)) ** 2)
        noise /= jnp.where(variance > 0, jnp.minimum(variance / 2, 0.5), 1.0)
    terms = noise * apply(jnp.abs(jacobian), jnp.abs(x) + 1)
    return jnp.max(jnp.abs(apply(response, residuals)) + apply(jnp.abs(response), terms))
