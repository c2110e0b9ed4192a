"""The generalised extreme-value law, written on its Gumbel variate y."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

import frechet_jax
from frechet_jax.core.arrays import in_own_precision, is_traced
from frechet_jax.core.inputs import Numbers
from frechet_jax.core.records import record
from frechet_jax.distributions.in_z import CutGumbel
from frechet_jax.distributions.law import FullLaw, elementwise, parameter, per_law
from frechet_jax.engine.axes import promote
from frechet_jax.engine.blocks import platform
from frechet_jax.numerics.stable import (
    LOG_GAMMA_TERMS,
    capped_exp,
    exp_rel,
    log_cloglog,
    log_gamma_series,
    log_rel,
    polynomial,
    positive_log,
)

_SINC = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]  # sin(x) / x, in x²
_REACH = 0.6  # of order * xi: below it the gamma functions cancel, and a moment's power series is used


def variate(u: Array, xi: Array) -> Array:
    """y = log(1 + xi u) / xi, for u = (x - mu) / sigma. It is NaN outside the support."""
    return u * log_rel(xi * u)


def from_variate(y: Array, xi: Array) -> Array:
    return y * exp_rel(xi * y)


@record
class GEV(FullLaw):
    """The generalised extreme-value law: F(x) = exp(-(1 + xi (x - mu) / sigma) ** (-1 / xi)).

    Every method, and its first two derivatives, passes smoothly through xi = 0. It is an immutable pytree,
    whose parameters broadcast and are checked as those of a `Frechet` are.

    Args:
        mu: the location, at which F is 1 / e.
        sigma: the scale, above 0.
        xi: above 0, a Fréchet law of shape 1 / xi; at 0, the Gumbel law; below 0, a law with an upper end.
            SciPy's c is -xi.

    >>> from frechet_jax import GEV
    >>> print(f"{GEV(mu=30.0, sigma=2.0, xi=-0.5).isf(0.01):.3f}")
    33.599
    """

    mu: Array
    sigma: Array
    xi: Array

    def __init__(self, mu: Numbers = 0.0, sigma: Numbers = 1.0, xi: Numbers = 0.0) -> None:
        vars(self).update(
            mu=parameter(mu, "mu"), sigma=parameter(sigma, "sigma", positive=True), xi=parameter(xi, "xi")
        )
        self._check_broadcast()

    @in_own_precision
    def to_frechet(self) -> "frechet_jax.Frechet":
        """The same law, if xi > 0. Otherwise a lone law raises ValueError; in a batch or traced, it is NaN.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV(2.0, 0.5, 0.25).to_frechet().scale:.4f}")
        2.0000
        """
        if not is_traced(self.xi) and not self.batch_shape and float(self.xi) <= 0:
            raise ValueError(f"only a GEV with xi > 0 is a Fréchet law, and this has xi = {float(self.xi):g}")
        law = (
            self if all(getattr(leaf, "weak_type", False) for leaf in vars(self).values()) else promote(self)
        )
        xi = jnp.where(law.xi > 0, law.xi, jnp.nan)
        return frechet_jax.Frechet(1 / xi, law.sigma / xi, law.mu - law.sigma / xi)

    def _valid(self) -> Array:
        return jnp.isfinite(self.mu) & jnp.isfinite(self.sigma) & jnp.isfinite(self.xi) & (self.sigma > 0)

    def _support(self) -> tuple[Array, Array]:
        end = self.mu - self.sigma / jnp.where(self.xi == 0, 1.0, self.xi)
        return jnp.where(self.xi > 0, end, -jnp.inf), jnp.where(self.xi < 0, end, jnp.inf)

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """Whether x is inside the support, and its y (a harmless one where it is not)."""
        u = lax.stop_gradient((x - self.mu) / self.sigma)
        inside = (1 + self.xi * u > 0) & jnp.isfinite(self.xi * u)
        return inside, variate((jnp.where(inside, x, self.mu) - self.mu) / self.sigma, self.xi)

    def _log_probability(self, lower: Array, upper: Array | None, counts: Array | bool = True) -> Array:
        """With t = exp(-y), the mass is exp(-t(upper)) (1 - exp(t(upper) - t(lower)))."""
        if upper is None:
            return super()._log_probability(lower, upper, counts)
        lower, upper = jnp.where(counts, lower, -jnp.inf), jnp.where(counts, upper, jnp.inf)
        (has_lower, low), (has_upper, high) = self._locate(lower), self._locate(upper)
        possible = (lower < upper) & (has_lower | (lower < self.mu)) & (has_upper | (upper > self.mu))
        has_lower, has_upper = has_lower & possible, has_upper & possible
        closed = has_lower & has_upper
        narrow = closed & ((high - low) * (1 + jnp.abs(self.xi)) < 0.1)
        # The rise of y over a narrow interval is the variate of its width, in the local scale.
        scale = self.sigma + self.xi * (jnp.where(narrow, lower, self.mu) - self.mu)
        rise = variate(jnp.where(narrow, upper - lower, 0.0) / scale, self.xi)
        rise = jnp.where(narrow, rise, jnp.where(closed, high - low, 1.0))
        log_share = jnp.where(closed, positive_log(rise * exp_rel(-rise)), 0.0)
        above = jnp.where(has_lower, log_cloglog(jnp.where(has_lower, log_share - low, 0.0)), 0.0)
        below = jnp.where(has_upper, -jnp.exp(-jnp.where(has_upper, high, 0.0)), 0.0)
        return jnp.where(possible, above + below, -jnp.inf)

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return self.mu + self.sigma * from_variate(-positive_log(-log_p), self.xi)

    def _has_moment(self, order: Array | float) -> Array:
        return self.xi * order < 1

    def _xi_with_moment(self, order: int) -> Array:
        return jnp.where(self._has_moment(order), self.xi, 0.0)

    @elementwise
    def logpdf(self, x: Array) -> Array:
        """-log sigma - (1 + xi) y - exp(-y), where y = log(1 + xi (x - mu) / sigma) / xi; or -inf.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV().logpdf(-2.0):.4f}")  # 2 - e²
        -5.3891
        """
        inside, y = self._locate(x)
        return jnp.where(inside, -jnp.log(self.sigma) - (1 + self.xi) * y - jnp.exp(-y), -jnp.inf)

    @elementwise
    def logcdf(self, x: Array) -> Array:
        """log P(X <= x).

        >>> from frechet_jax import GEV
        >>> print(f"{GEV(xi=1.0).logcdf(3.0):.4f}")
        -0.2500
        """
        inside, y = self._locate(x)
        return jnp.where(inside, -jnp.exp(-y), jnp.where(x > self.mu, 0.0, -jnp.inf))

    @elementwise
    def logsf(self, x: Array) -> Array:
        """log P(X > x), accurate far into the tail.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV().logsf(1000.0):.1f}")
        -1000.0
        """
        inside, y = self._locate(x)
        return jnp.where(inside, log_cloglog(-y), jnp.where(x > self.mu, -jnp.inf, 0.0))

    @elementwise
    def mode(self) -> Array:
        """mu + sigma ((1 + xi) ** -xi - 1) / xi, or the upper end if xi <= -1.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV(xi=1.0).mode():.4f}")
        -0.5000
        """
        xi = jnp.where(self.xi > -1, self.xi, 0.0)
        inner = self.mu + self.sigma * from_variate(-jnp.log1p(xi), xi)
        return jnp.where(self.xi > -1, inner, self._support()[1])

    @elementwise
    def mean(self) -> Array:
        """mu + sigma (Γ(1 - xi) - 1) / xi, and inf if xi >= 1.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV().mean():.4f}")  # Euler's constant
        0.5772
        """
        value = self.mu + self.sigma * standard_mean(self._xi_with_moment(1))
        return jnp.where(self._has_moment(1), value, jnp.inf)

    @elementwise
    def std(self) -> Array:
        """The standard deviation, and inf if xi >= 1/2.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV().std():.4f}")  # π / √6
        1.2825
        """
        xi = self._xi_with_moment(2)
        value = self.sigma * jnp.exp(xi * log_gamma_slope(xi)) * jnp.sqrt(central_moment(2, xi))
        return jnp.where(self._has_moment(2), value, jnp.inf)

    def _standardised_moment(self, order: int) -> Array:
        xi = self._xi_with_moment(order)
        value = central_moment(order, xi) / central_moment(2, xi) ** (order / 2)
        return jnp.where(self._has_moment(order), value, jnp.nan)

    @elementwise
    def skewness(self) -> Array:
        """E (X - E X)³ / std³, and NaN if xi >= 1/3.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV().skewness():.4f}")
        1.1395
        """
        return self._standardised_moment(3)

    @elementwise
    def kurtosis(self) -> Array:
        """The excess kurtosis, E (X - E X)⁴ / std⁴ - 3, and NaN if xi >= 1/4.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV().kurtosis():.4f}")
        2.4000
        """
        return self._standardised_moment(4) - 3

    @per_law
    def moment(self, r: Array) -> Array:
        """E X ** r, and inf where it does not exist. A fractional or negative r needs a positive support.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV(1.0, 0.25, 0.25).moment(2):.4f}")  # Γ(1/2)
        1.7725
        """
        one, exists = jnp.ones_like(r), self._has_moment(jnp.maximum(r, 0.0))
        gumbel, xi = CutGumbel(one, one, -jnp.inf * one, jnp.inf * one), jnp.where(exists, self.xi, 0.0)
        y, width = lax.stop_gradient(gumbel.nodes(jnp.where(r > 0, r * xi, r * jnp.abs(xi)), 513))
        # x is taken over exp(xi y) where that is large, and the factor joins the density in logs.
        growth = jnp.where(xi * y > 0, xi * y, 0.0)
        damped = self.mu * jnp.exp(-growth) + self.sigma * y * exp_rel(xi * y - 2 * growth)
        defined = ((r >= 0) & (r == jnp.round(r))) | (self._support()[0] >= 0)
        terms = width * jnp.exp(r * growth - y - jnp.exp(-y)) * damped**r
        return jnp.where(defined, jnp.where(exists, terms.sum(), jnp.inf), jnp.nan)

    @elementwise
    def entropy(self) -> Array:
        """-E log pdf(X) = 1 + γ (1 + xi) + log sigma, with Euler's constant γ.

        >>> from frechet_jax import GEV
        >>> print(f"{GEV().entropy():.4f}")
        1.5772
        """
        return 1 + np.euler_gamma * (1 + self.xi) + jnp.log(self.sigma)

    @per_law
    def cf(self, t: Array) -> Array:
        """The characteristic function E exp(i t X).

        >>> from frechet_jax import GEV
        >>> print(f"{abs(GEV().cf(1.0)):.4f}")  # |Γ(1 - i)|
        0.5216
        """
        # The trapezoid rule on a line of y + i h, along which the oscillation dies away.
        xi, pace = self.xi, t * self.sigma
        h = lax.stop_gradient(jnp.where(t < 0, -1, 1) * math.pi / 4 / jnp.maximum(jnp.abs(xi), 1))
        nodes, width = np.linspace(-4.5, 40, 4097, retstep=True)
        y, turn = jnp.asarray(nodes, t.dtype), xi * h
        rise = jnp.minimum(xi * y, 0.3 * math.log(jnp.finfo(t.dtype).max))
        real = y * exp_rel(rise) * jnp.cos(turn) - turn * h / 2 * polynomial(_SINC, turn**2 / 4) ** 2
        imaginary, decay = h * jnp.exp(rise) * polynomial(_SINC, turn**2), jnp.exp(-y)
        size = float(width) * capped_exp(-y - decay * jnp.cos(h) - pace * imaginary)
        angle = t * self.mu + pace * real + decay * jnp.sin(h) - h
        parts = jnp.sum(size * jnp.cos(angle)), jnp.sum(size * jnp.sin(angle))
        # A TPU has no complex128.
        return lax.complex(*(part.astype(np.float32 if platform() == "tpu" else t.dtype) for part in parts))


def _exp_series(series: np.ndarray) -> np.ndarray:
    found, slopes = np.r_[1.0, np.zeros(len(series) - 1)], series * np.arange(len(series))
    for k in range(1, len(series)):
        found[k] = slopes[1 : k + 1] @ found[k - 1 :: -1] / k
    return found


def _signed_binomials(order: int) -> dict[int, int]:
    return {j: math.comb(order, j) * (-1) ** (order - j) for j in range(2, order + 1)}


@functools.cache
def _central_series(order: int) -> np.ndarray:
    logs, k = log_gamma_series(), np.arange(LOG_GAMMA_TERMS, dtype=float)
    raw = {j: _exp_series(logs * (j**k - j) / order**k) for j in range(2, order + 1)}
    return sum(factor * raw[j] for j, factor in _signed_binomials(order).items())[order:] * order**order  # type: ignore[index]


def _summed(series: np.ndarray, x: Array) -> Array:
    return jnp.polyval(jnp.asarray(series[::-1], x.dtype), x, unroll=4)


def log_gamma_slope(xi: Array) -> Array:
    """log Γ(1 - xi) / xi, for xi < 1."""
    small = jnp.abs(xi) < 0.2
    far = jnp.where(small, -1.0, xi)
    series = _summed(log_gamma_series()[1:28], jnp.where(small, xi, 0.0))
    return jnp.where(small, series, gammaln(1 - far) / far)


def standard_mean(xi: Array) -> Array:
    """(Γ(1 - xi) - 1) / xi, for xi < 1."""
    slope = log_gamma_slope(xi)
    return slope * exp_rel(xi * slope)


def central_moment(order: int, xi: Array) -> Array:
    """In units of Γ(1 - xi) ** order, for xi < 1 / order."""
    small = jnp.abs(order * xi) < _REACH
    far = jnp.where(small, -1.0, xi)
    terms = (
        factor * jnp.expm1(gammaln(1 - j * far) - j * gammaln(1 - far))
        for j, factor in _signed_binomials(order).items()
    )
    series = _summed(_central_series(order), order * jnp.where(small, xi, 0.0))
    return jnp.where(small, series, sum(terms) / far**order)
