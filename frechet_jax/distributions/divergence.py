"""Relative entropy."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.stress_strength import reframe, require_laws
from frechet_jax.engine.batching import map_scalars
from frechet_jax.engine.precision import in_own_precision
from frechet_jax.numerics.stable import log_ratio


def _between_plain_laws(p: FrechetFamily, q: FrechetFamily) -> Array:
    ratio, offset = q.shape / p.shape, q.shape * log_ratio(p.scale, q.scale)
    return jnp.expm1(gammaln(1 + ratio) - offset) + offset - jnp.log(ratio) + (ratio - 1) * np.euler_gamma


def _by_quadrature(p: FrechetFamily, q: FrechetFamily) -> Array:
    z, width = p._cut_gumbel().nodes(-q.shape / p._frame().stretch)
    other = q._cut_gumbel()
    z_other = reframe(z, p._frame(), q._frame())
    z_other = jnp.where(jnp.isfinite(z_other), z_other, 0.0)
    log_density = p._cut_gumbel().logpdf(z)
    log_other = other.logpdf(z_other) + q._frame().log_slope(z_other) - p._frame().log_slope(z)
    return jnp.sum(width * jnp.exp(log_density) * (log_density - log_other))


def _divergence(p: FrechetFamily, q: FrechetFamily) -> Array:
    value = _by_quadrature(p, q)
    if isinstance(p, Frechet) and isinstance(q, Frechet):
        # The closed form holds at any ratio of shapes; the integral supplies the derivative in loc.
        exact = _between_plain_laws(p, q)
        corrected = jnp.where(jnp.isfinite(exact), value + jax.lax.stop_gradient(exact - value), exact)
        value = jnp.where(p.loc == q.loc, corrected, value)
    (p_lower, p_upper), (q_lower, q_upper) = p._support(), q._support()
    # Where q's density vanishes at an end of its own and p's does not, t_q may not be integrable.
    blows_up = (p_lower == q.loc) & (p.loc < q.loc) & (q.shape >= 1)
    value = jnp.where((p_lower < q_lower) | (p_upper > q_upper) | blows_up, jnp.inf, value)
    return jnp.where(p._valid() & q._valid(), value, jnp.nan)


_kernel = jax.jit(lambda p, q: map_scalars(_divergence, p, q))


@in_own_precision
def kl_divergence(p: FrechetFamily, q: FrechetFamily) -> Array:
    """The relative entropy E_p log(p / q), which is inf where p has mass that q lacks.

    Args:
        p, q: each a `Frechet` or a `TruncatedFrechet`. Their batch shapes broadcast.

    >>> import frechet_jax as fj
    >>> print(f"{fj.kl_divergence(fj.Frechet(2.0, 1.5), fj.Frechet(3.0, 1.0)):.4f}")
    0.4934
    """
    require_laws(p=p, q=q)
    return _kernel(p, q)
