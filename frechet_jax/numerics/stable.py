"""Elementary functions that keep their accuracy, and finite derivatives, at extreme arguments."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from frechet_jax.core.arrays import is_traced
from frechet_jax.core.derivatives import Tangents, with_derivative, with_slope
from frechet_jax.engine.blocks import on_cpu
from frechet_jax.engine.cpu.steering import hoisted

LOG_GAMMA_TERMS = 84
_ATANH_PADE = {
    4: ((945, -735, 64), (945, -1050, 225)),
    8: ((3828825, -6831825, 3738735, -638055, 16384), (3828825, -8108100, 5675670, -1455300, 99225)),
}
_BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510, 43867 / 798]
_LOG_SINHC = [b / (2 * k * math.factorial(2 * k)) for k, b in enumerate(_BERNOULLI, 1)]
_LANGEVIN = [2 * b / math.factorial(2 * k) for k, b in enumerate(_BERNOULLI, 1)]
_STIRLING = [b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI[:7], 1)]


def capped_exp(x: Array) -> Array:
    """exp(x), held a little under the largest float."""
    return jnp.exp(jnp.minimum(x, 0.95 * math.log(jnp.finfo(x.dtype).max)))


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, with the constant term first."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _plus_log1p(offset: Array | float, r: Array, valid: Array | bool = True) -> Array:
    """offset + log(1 + r) for -0.37 < r < 0.55, by a Padé form of 2 atanh(r / (2 + r)).

    It ends in its one division, which XLA will not repeat in each consumer, as it would a polynomial.
    """
    above, below = _ATANH_PADE[r.dtype.itemsize]
    square, base = r * r, (2 + r) * (2 + r)
    numerator: Array | float = above[-1]
    denominator: Array | float = below[-1]
    power: Array | float = 1.0
    for upper, lower in zip(above[-2::-1], below[-2::-1], strict=True):
        power = power * base
        numerator, denominator = numerator * square + upper * power, denominator * square + lower * power
    denominator = denominator * (2 + r)
    return (offset * denominator + 2 * r * numerator) / jnp.where(valid, denominator, jnp.nan)


def log_ratio(x: Array, reference: Array) -> Array:
    """log(x / reference) of positive, finite floats; NaN for any other x.

    The quotient is never formed, so it cannot overflow and near-ties keep all their digits. Being plain
    arithmetic it also vectorises, which XLA's CPU logarithm does not.

    >>> round(float(log_ratio(jnp.float32(1e30), jnp.float32(1e-30))), 3)
    138.155
    """
    function = _log_ratio_from_bits if x.dtype.itemsize < 8 else _double_log_ratio
    shared = is_traced(reference) and reference.ndim < x.ndim
    return with_derivative(
        lambda pair: function(pair[0], hoisted(pair[1]) if shared else pair[1]),
        _log_ratio_rule,
        (x, reference),
    )


@jax.jit
def _double_log_ratio(x: Array, reference: Array) -> Array:
    # A TPU emulates float64, which then has no bit pattern.
    return lax.platform_dependent(x, reference, tpu=log_ratio_without_bits, default=_log_ratio_from_bits)


def log_ratio_without_bits(x: Array, reference: Array) -> Array:
    """For a TPU's float64, which has the range of float32. Its own logarithm is slow even to compile."""
    rough, base = x.astype(np.float32), reference.astype(np.float32)
    valid = (rough >= jnp.finfo(np.float32).tiny) & (rough < jnp.inf)
    doublings = jnp.round(jnp.log2(rough) - jnp.log2(base)).astype(np.int32)
    near = x
    for part in (doublings >> 1, doublings - (doublings >> 1)):
        near = lax.optimization_barrier(
            near * lax.bitcast_convert_type((127 - part) << 23, np.float32).astype(x.dtype)
        )
    excess = (near - reference) / reference
    return _plus_log1p(
        doublings.astype(x.dtype) * math.log(2), excess, valid & (jnp.abs(excess - 0.1) < 0.45)
    )


def _log_ratio_from_bits(x: Array, reference: Array) -> Array:
    info = jnp.finfo(x.dtype)
    integer = np.dtype(f"int{info.bits}").type
    shift, one = integer(info.nmant), np.ones((), x.dtype).view(integer)
    reference_bits = lax.bitcast_convert_type(reference, integer)
    base_bits = (reference_bits & integer((1 << info.nmant) - 1)) | one
    apart = lax.bitcast_convert_type(x, integer) - reference_bits
    doublings = (apart + integer(1 << (info.nmant - 1))) >> shift
    near = lax.bitcast_convert_type(base_bits + (apart - (doublings << shift)), x.dtype)
    base = lax.bitcast_convert_type(base_bits, x.dtype)
    whole = doublings.astype(jnp.int32).astype(x.dtype) * math.log(2)
    return _plus_log1p(whole, (near - base) * (1 / base), (x >= info.tiny) & (x < jnp.inf))


def _log_ratio_rule(pair: tuple[Array, Array], value: Array, tangents: Tangents) -> Tangents:
    above, below = (0.0 if t is None else t / part for t, part in zip(tangents, pair, strict=True))
    return [jnp.broadcast_to(above - below, value.shape)]


def without_subnormals(x: Array) -> Array:
    """A CPU reads a subnormal number as zero, and a card keeps it. Our logarithms take the first view."""
    if on_cpu() or x.dtype.kind != "f":
        return x
    return x - lax.stop_gradient(jnp.where(jnp.abs(x) < jnp.finfo(x.dtype).tiny, x, 0))


def positive_log(x: Array) -> Array:
    """A fast log(x), which is NaN unless x is positive and finite."""
    return log_ratio(x, np.ones((), x.dtype))  # type: ignore[arg-type]


def log_or_limit(x: Array) -> Array:
    """A fast log(x), for any x."""
    return with_slope(_log_or_limit, lambda x, _: 1 / x, x)


@jax.jit
def _log_or_limit(x: Array) -> Array:
    limit = jnp.where(x > 1, jnp.inf, jnp.where(x >= 0, -jnp.inf, x * jnp.nan))
    return jnp.where((x >= jnp.finfo(x.dtype).tiny) & (x < jnp.inf), positive_log(x), limit)


@jax.jit
def softplus(z: Array) -> Array:
    """A fast log(1 + exp(z))."""
    r = jnp.exp(-jnp.abs(z))
    halved = r > 0.4
    return jnp.maximum(z, 0) + _plus_log1p(
        halved.astype(z.dtype) * math.log(2), jnp.where(halved, (r - 1) / 2, r)
    )


def one_less_decay(d: Array) -> Array:
    """A fast 1 - exp(-d), for d >= 0."""
    near = jnp.minimum(d, 0.04)
    series = near * polynomial([(-1) ** k / math.factorial(k + 1) for k in range(8)], near)
    return jnp.where(d < 0.03, series, 1 - jnp.exp(-d))


def _log_exprel_series(x: Array) -> Array:
    return x / 2 + x * x * polynomial(_LOG_SINHC, x * x)


def log_cloglog(y: Array) -> Array:
    """log(1 - exp(-exp(y))): the log survival function of a Gumbel variable at -y.

    >>> float(log_cloglog(jnp.float32(-1000)))
    -1000.0
    """
    return with_slope(_log_cloglog, _log_cloglog_slope, y)


@jax.jit
def _log_cloglog(y: Array) -> Array:
    t = jnp.exp(y)
    return jnp.where(y < 0, y + _log_exprel_series(-t), _plus_log1p(0.0, -jnp.exp(-t)))


def _log_cloglog_slope(y: Array, value: Array) -> Array:
    y = jnp.minimum(y, 8.0)  # the slope has underflowed by here
    return jnp.exp(y - value - jnp.exp(y))


@jax.jit
def log_exprel(x: Array) -> Array:
    """log((exp(x) - 1) / x), smooth through zero."""
    small = jnp.abs(x) < 0.05
    near = jnp.where(small, x, 0.0)
    far = jnp.where(small, 1.0, jnp.abs(x))
    series = near / 2 + near * near * polynomial(_LOG_SINHC[:4], near * near)
    return jnp.where(small, series, jnp.maximum(x, 0.0) + positive_log(-jnp.expm1(-far) / far))


@jax.jit
def log1prel(x: Array) -> Array:
    """log(1 + x) / x, smooth through zero."""
    small = jnp.abs(x) < 0.02
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = polynomial([2, 2 / 3, 2 / 5, 2 / 7], (near / (2 + near)) ** 2) / (2 + near)
    return jnp.where(small, series, jnp.log1p(far) / far)


def langevin_ratio(y: Array) -> Array:
    """(coth(y / 2) - 2 / y) / y for y >= 0, which is 1/6 at zero."""
    small, decay = y < 0.9, jnp.exp(-y)
    above = jnp.where(small, polynomial(_LANGEVIN, y * y), y * (1 + decay) - 2 * (1 - decay))
    return above / jnp.where(small, 1.0, y * y * (1 - decay))


def log_gamma_ratio(m: Array, d: Array) -> Array:
    """log(Γ(m + d) / Γ(m)) for m > 0 and d >= 0, without cancellation at large m."""
    large = m > 10
    big = jnp.where(large, m, 11.0)

    def remainder(x: Array) -> Array:
        return polynomial(_STIRLING, 1 / (x * x)) / x

    stirling = (big - 0.5) * jnp.log1p(d / big) + d * (jnp.log(big + d) - 1)
    return jnp.where(large, stirling + remainder(big + d) - remainder(big), gammaln(m + d) - gammaln(m))


def times_exp(factor: Array, x: Array) -> Array:
    """factor * exp(x), finite whenever the product is."""
    half = jnp.exp(x / 2)
    # The barrier stops the compiler from regrouping the product.
    return lax.optimization_barrier(factor * half) * half


def _terms(x: Array, double: int, single: int) -> range:
    return range(double if x.dtype.itemsize > 4 else single)


@functools.partial(jax.jit, static_argnums=0)
def _log_integral(k: int, x: Array) -> Array:
    """Of t ** k / (1 + x t) ** (k + 1), from 0 to 1."""
    if k == 0:
        small = jnp.abs(x) < 0.3
        series = polynomial([2 / (2 * j + 1) for j in _terms(x, 11, 5)], (x / (2 + x)) ** 2)
        return jnp.where(small, series, positive_log(1 + x)) / jnp.where(small, 2 + x, x)
    small, q = jnp.abs(x) < 0.1, 1 / (1 + x)
    series = polynomial([1 / (j + k + 1) for j in _terms(x, 16, 8)], x * q)
    return jnp.where(small, series * q**k, _log_integral(k - 1, x) - q**k / k) / jnp.where(small, 1 + x, x)


@functools.partial(jax.jit, static_argnums=0)
def _exp_integral(k: int, x: Array) -> Array:
    """Of t ** k exp(x t), from 0 to 1."""
    small = jnp.abs(x) < 0.4
    series = polynomial([1 / (math.factorial(j) * (j + k + 1)) for j in _terms(x, 14, 8)], x)
    far = jnp.exp(x) - (k * _exp_integral(k - 1, x) if k else 1)
    return jnp.where(small, series, far) / jnp.where(small, 1.0, x)


def log_rel(x: Array, k: int = 0) -> Array:
    """log(1 + x) / x, which is NaN unless x > -1; or its k-th derivative, over (-1) ** k k!.

    Each derivative is computed as an integral of its own. Differentiating their series instead would lose
    digits, and take XLA several times as long to compile.
    """
    return with_slope(functools.partial(_log_integral, k), lambda x, _: -(k + 1) * log_rel(x, k + 1), x)


def exp_rel(x: Array, k: int = 0) -> Array:
    """(exp(x) - 1) / x, or its k-th derivative."""
    return with_slope(functools.partial(_exp_integral, k), lambda x, _: exp_rel(x, k + 1), x)


def from_smaller_tail(log_p: Array, log_q: Array) -> tuple[Array, Array]:
    """The logs of p and of q = 1 - p, with the one near zero taken from the other, which has the digits."""

    def refined(this: Array, other: Array) -> Array:
        return jnp.where(other < -1, jnp.log1p(-jnp.exp(jnp.minimum(other, -1.0))), this)

    return refined(log_p, log_q), refined(log_q, log_p)


@functools.cache
def log_gamma_series() -> np.ndarray:
    """Of log Γ(1 - x): Euler's constant, then ζ(k) / k, by Euler and Maclaurin's summation."""
    k, n = np.arange(2.0, LOG_GAMMA_TERMS), 200.0
    tail = n**-k * (n / (k - 1) + 1 / 2 + k / (12 * n) - k * (k + 1) * (k + 2) / (720 * n**3))
    return np.r_[0, np.euler_gamma, (tail + (np.arange(n - 1, 0, -1)[:, None] ** -k[None]).sum(0)) / k]
