"""Integrals over two independent Fréchet laws: P(stress < strength), and relative entropy."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from frechet_jax.core.arrays import in_own_precision
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.in_z import Frame
from frechet_jax.engine.axes import broadcast_shapes
from frechet_jax.engine.batching import map_scalars
from frechet_jax.numerics.implicit import stop_gradient_unless
from frechet_jax.numerics.quadrature import tanh_sinh
from frechet_jax.numerics.stable import capped_exp, log_ratio


def require_laws(**laws: FrechetFamily) -> None:
    for name, law in laws.items():
        if not isinstance(law, FrechetFamily):
            raise ValueError(f"{name} must be a Frechet or a TruncatedFrechet (of a fit, pass its .dist)")
    shapes = {name: law.batch_shape for name, law in laws.items()}
    try:
        broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"the laws' batch shapes do not broadcast: {shapes}") from None


def reframe(z: Array, source: Frame, target: Frame) -> Array:
    """The same point in another frame, without forming x, which may overflow."""
    finite = jnp.isfinite(z)
    offset = (source.loc - target.loc) / source.anchor
    floor = jnp.where(offset > 0, jnp.log(jnp.where(offset > 0, offset, 1.0)) - 40, -jnp.inf)
    log_excess = jnp.where(finite, source.log_excess(jnp.where(finite, z, 0.0)), z)
    log_excess = jnp.maximum(log_excess, jax.lax.stop_gradient(floor))
    finite = jnp.isfinite(log_excess)
    safe = jnp.where(finite, log_excess, 0.0)
    relative = offset * capped_exp(-safe)
    above = relative > -1
    moved = safe + jnp.log1p(jnp.where(above, relative, 0.0)) + log_ratio(source.anchor, target.anchor)
    return jnp.where(finite, jnp.where(above, target.stretch * moved - target.shift, -jnp.inf), log_excess)


def log_probability(stress: FrechetFamily, strength: FrechetFamily) -> Array:
    """log ∫ f_strength F_stress for one pair, split wherever the integrand turns sharply."""
    ours, theirs = strength._cut_gumbel(), stress._cut_gumbel()

    def integrand(z: Array) -> Array:
        at = reframe(z, strength._frame(), stress._frame())
        alive = at > theirs.lower
        below_top = alive & (at < theirs.upper)
        # Past this depth the stress's distribution function is zero in any precision.
        log_cdf = stress._law_of_z().logcdf(jnp.where(below_top, jnp.maximum(at, -30.0), 0.0))
        return jnp.where(alive, strength._law_of_z().logpdf(z) + jnp.where(below_top, log_cdf, 0.0), -jnp.inf)

    def marks(log_p: list[float], law: FrechetFamily) -> Array:
        logs = jnp.asarray(log_p, ours.a.dtype)
        return law._law_of_z().quantile(logs, jnp.log(-jnp.expm1(logs)))

    first, middle = marks([-800.0, -1.0], strength)
    turns = reframe(marks([-800.0, -1.0, -1e-16], stress), stress._frame(), strength._frame())
    start = jnp.minimum(jnp.maximum(first, turns[0]), ours.upper)
    stop = jnp.minimum(jnp.maximum(middle, turns[1]) + 45, ours.upper)
    stop = jnp.where(jnp.isfinite(stop), stop, 1e3)
    corners = jnp.stack([start, middle, turns[1], turns[2], stop])
    corners = jnp.sort(jnp.where(corners < start, start, jnp.where(corners > stop, stop, corners)))

    trial = jax.lax.stop_gradient(tanh_sinh(corners, 65)[0])
    peak = trial[jnp.argmax(jax.lax.stop_gradient(integrand(trial)))]
    z, width = tanh_sinh(jnp.sort(jnp.append(corners, peak)), 161)
    logs = integrand(z)
    top = jax.lax.stop_gradient(jnp.maximum(logs.max(), -1e30))
    total = jnp.sum(width * jnp.exp(logs - top))
    return jnp.where(total > 0, top + jnp.log(jnp.where(total > 0, total, 1.0)), -jnp.inf)


def probability(stress: FrechetFamily, strength: FrechetFamily) -> Array:
    """P(stress < strength) for one pair."""
    valid = stress._valid() & strength._valid()
    value = jnp.exp(log_probability(*stop_gradient_unless(valid, (stress, strength))))
    # Rounding may pass 1 by a little; the derivative there is still wanted.
    return jnp.where(valid, value - jax.lax.stop_gradient(jnp.maximum(value - 1, 0.0)), jnp.nan)


_probabilities = jax.jit(lambda stress, strength: map_scalars(probability, stress, strength))


@in_own_precision
def stress_strength(stress: FrechetFamily, strength: FrechetFamily) -> Array:
    """P(stress < strength) = ∫ f_strength(x) F_stress(x) dx, with relative accuracy when it is tiny.

    Args:
        stress, strength: the laws of two independent variables. Their batch shapes broadcast.

    >>> import frechet_jax as fj
    >>> print(f"{fj.stress_strength(stress=fj.Frechet(2.0, 1.0), strength=fj.Frechet(2.0, 3.0)):.4f}")
    0.9000
    """
    require_laws(stress=stress, strength=strength)
    return _probabilities(stress, strength)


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


_divergences = jax.jit(lambda p, q: map_scalars(_divergence, p, q))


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
    return _divergences(p, q)
