"""Integrals over two independent laws: P(stress < strength), and relative entropy."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from frechet_jax.core.arrays import in_own_precision
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.in_z import Frame
from frechet_jax.distributions.law import Law, dtype_of
from frechet_jax.engine.axes import broadcast_shapes
from frechet_jax.engine.batching import map_scalars
from frechet_jax.numerics.implicit import stop_gradient_unless
from frechet_jax.numerics.quadrature import tanh_sinh
from frechet_jax.numerics.stable import capped_exp, log_ratio

_OWN_LOGITS = (-700.0, -120.0, -36.0, -14.0, -5.0, 0.0, 5.0, 14.0, 36.0, 120.0, 700.0)
_OTHER_LOGITS = (-80.0, -30.0, -8.0, -2.0, 2.0, 8.0, 30.0)


def require_laws(kind: type, /, **laws: Law) -> None:
    for name, law in laws.items():
        if not isinstance(law, kind):
            wanted = (
                "a Frechet or a TruncatedFrechet" if kind is FrechetFamily else "a law, such as a Frechet"
            )
            raise ValueError(f"{name} must be {wanted} (of a fit, pass its .dist)")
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


def _log_integral(integrand: Callable[[Array], Array], corners: Array, points: tuple[int, int]) -> Array:
    """Of exp(integrand), split at the corners and at its peak, which a first, coarser rule finds."""
    trial = jax.lax.stop_gradient(tanh_sinh(corners, points[0])[0])
    peak = trial[jnp.argmax(jax.lax.stop_gradient(integrand(trial)))]
    z, width = tanh_sinh(jnp.sort(jnp.append(corners, peak)), points[1])
    logs = integrand(z)
    top = jax.lax.stop_gradient(jnp.maximum(logs.max(), -1e30))
    total = jnp.sum(width * jnp.exp(logs - top))
    return jnp.where(total > 0, top + jnp.log(jnp.where(total > 0, total, 1.0)), -jnp.inf)


def log_probability(stress: Law, strength: Law) -> Array:
    """log ∫ f_strength F_stress for one pair, split wherever the integrand turns sharply."""
    if isinstance(stress, FrechetFamily) and isinstance(strength, FrechetFamily):
        return _in_z(stress, strength)
    fixed, dtype = jax.lax.stop_gradient((stress, strength)), dtype_of(strength)

    @jax.jit
    def quantiles(law: Law, logits: Array) -> Array:
        return law._from_logs(jax.nn.log_sigmoid(logits), jax.nn.log_sigmoid(-logits))

    def integrand(logits: Array) -> Array:
        """On the axis of the strength's log odds. A quantile that overflows has no derivative."""
        x = quantiles(fixed[1], logits)
        usable = jnp.abs(jnp.log(jnp.abs(x))) < 0.8 * np.log(jnp.finfo(dtype).max)
        x = jnp.where(usable, quantiles(strength, jnp.where(usable, logits, 0)), x)
        return stress.logcdf(x) + jax.nn.log_sigmoid(logits) + jax.nn.log_sigmoid(-logits)

    turns, edge = (
        quantiles(fixed[0], jnp.asarray(_OTHER_LOGITS, dtype)),
        -0.95 * np.log(jnp.finfo(dtype).tiny),
    )
    turns = jnp.nan_to_num(fixed[1].logcdf(turns) - fixed[1].logsf(turns))
    corners = jnp.clip(jnp.append(turns, jnp.asarray(_OWN_LOGITS, dtype)), -float(edge), float(edge))
    return _log_integral(integrand, jnp.sort(corners), (9, 49))


def _in_z(stress: FrechetFamily, strength: FrechetFamily) -> Array:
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
    return _log_integral(integrand, corners, (65, 161))


def probability(stress: Law, strength: Law) -> Array:
    """P(stress < strength) for one pair."""
    valid = stress._valid() & strength._valid()
    value = jnp.exp(log_probability(*stop_gradient_unless(valid, (stress, strength))))
    # Rounding may pass 1 by a little; the derivative there is still wanted.
    return jnp.where(valid, value - jax.lax.stop_gradient(jnp.maximum(value - 1, 0.0)), jnp.nan)


_probabilities = jax.jit(lambda stress, strength: map_scalars(probability, stress, strength))


@in_own_precision
def stress_strength(stress: Law, strength: Law) -> Array:
    """P(stress < strength) = ∫ f_strength(x) F_stress(x) dx, with relative accuracy when it is tiny.

    Args:
        stress, strength: the laws of two independent variables. Their batch shapes broadcast.

    >>> import frechet_jax as fj
    >>> print(f"{fj.stress_strength(stress=fj.Frechet(2.0, 1.0), strength=fj.Frechet(2.0, 3.0)):.4f}")
    0.9000
    """
    require_laws(Law, stress=stress, strength=strength)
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
    require_laws(FrechetFamily, p=p, q=q)
    return _divergences(p, q)
