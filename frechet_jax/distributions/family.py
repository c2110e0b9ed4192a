"""What the plain and the truncated Fréchet law share, written on z."""

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.core.arrays import in_own_precision
from frechet_jax.core.records import record
from frechet_jax.distributions.in_z import CutGumbel, Frame, LawOfZ, characteristic_function
from frechet_jax.distributions.law import FullLaw, elementwise, per_law
from frechet_jax.engine.axes import promote
from frechet_jax.numerics.stable import from_smaller_tail, times_exp


class FrechetFamily(FullLaw):
    """A law of z and the frame that carries it to x. The parameters broadcast."""

    shape: Array
    scale: Array
    loc: Array

    def _frame(self) -> Frame:
        raise NotImplementedError

    def _cut_gumbel(self) -> CutGumbel:
        raise NotImplementedError

    def _support(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def _law_of_z(self) -> LawOfZ:
        return self._cut_gumbel()

    def _log_scale(self) -> Array:
        return jnp.log(self.scale)

    def _valid(self) -> Array:
        lower, upper = self._support()
        finite = jnp.isfinite(self.shape) & jnp.isfinite(self.scale) & jnp.isfinite(self.loc)
        return finite & (self.shape > 0) & (self.scale > 0) & (lower < upper)

    @property
    @in_own_precision
    def rate(self) -> Array:
        """scale ** shape, as in F(x) = exp(-rate * x ** -shape).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0, 3.0).rate:.4f}")
        9.0000
        """
        law = promote(self)
        return jnp.exp(law.shape * law._log_scale())

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """Whether x is in the support, and its z (a harmless one where it is not)."""
        lower, upper = self._support()
        frame = self._frame()
        inside = frame.covers(x) & (x >= lower) & (x <= upper)
        return inside, frame.finite_z(x, inside)

    def _log_tails(self, z: Array) -> tuple[Array, Array]:
        return from_smaller_tail(self._law_of_z().logcdf(z), self._law_of_z().logsf(z))

    @elementwise
    def logpdf(self, x: Array) -> Array:
        """The log density at x, and -inf outside the support.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).logpdf(1.0):.4f}")
        -1.0000
        """
        inside, z = self._locate(x)
        return jnp.where(inside, self._law_of_z().logpdf(z) + self._frame().log_slope(z), -jnp.inf)

    @elementwise
    def logcdf(self, x: Array) -> Array:
        """log P(X <= x), which is -((x - loc) / scale) ** -shape without truncation.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).logcdf(2.0):.4f}")
        -0.2500
        """
        inside, z = self._locate(x)
        return jnp.where(inside, self._log_tails(z)[0], jnp.where(x >= self._support()[1], 0.0, -jnp.inf))

    @elementwise
    def logsf(self, x: Array) -> Array:
        """log P(X > x), accurate far into the tail.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).logsf(1e10):.4f}")  # -20 log 10
        -46.0517
        """
        inside, z = self._locate(x)
        return jnp.where(inside, self._log_tails(z)[1], jnp.where(x >= self._support()[1], -jnp.inf, 0.0))

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return jnp.clip(self._frame().x(self._law_of_z().quantile(log_p, log_q)), *self._support())

    @elementwise
    def mode(self) -> Array:
        """loc + scale * (shape / (1 + shape)) ** (1 / shape), or the window's nearer end if that is outside.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).mode():.4f}")
        0.5000
        """
        plain = self.loc + times_exp(self.scale, -jnp.log1p(1 / self.shape) / self.shape)
        return jnp.clip(plain, *self._support())

    def _has_moment(self, order: Array | float) -> Array:
        return jnp.isfinite(self._support()[1]) | (self.shape > order)

    def _log_excess_moment(self, order: Array) -> Array:
        """log E ((X - loc) / anchor) ** order."""
        frame = self._frame()
        return (
            self._cut_gumbel().log_expected_exp(order / frame.stretch) + order * frame.shift / frame.stretch
        )

    @per_law
    def mean(self) -> Array:
        """E X, and inf where it does not exist. Without truncation it is loc + scale * Γ(1 - 1 / shape).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).mean():.4f}")  # the root of π
        1.7725
        """
        log_mean = self._log_excess_moment(jnp.ones_like(self.shape))
        return jnp.where(self._has_moment(1), self.loc + times_exp(self._frame().anchor, log_mean), jnp.inf)

    @per_law
    def moment(self, r: Array) -> Array:
        """E X ** r, and inf where it does not exist. A fractional r needs a positive support.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(4.0).moment(2):.4f}")  # Γ(1 - 2 / 4)
        1.7725
        """
        frame, window = self._frame(), self._cut_gumbel()
        about_zero = jnp.exp(self._log_excess_moment(r) + r * jnp.log(frame.anchor))
        z, width = window.nodes(jnp.maximum(r, 0.0) / frame.stretch)
        log_excess = jnp.log(frame.anchor) + frame.log_excess(z)
        log_unit = jax.lax.stop_gradient(jnp.maximum(log_excess, jnp.log(jnp.abs(self.loc))))
        relative = jnp.exp(log_excess - log_unit) + self.loc * jnp.exp(-jnp.maximum(log_unit, -80.0))
        shifted = jnp.sum(width * jnp.exp(window.logpdf(z) + r * log_unit) * relative**r)
        # The closed form is exact at loc = 0; the integral still supplies the derivative in loc.
        value = jnp.where(self.loc == 0, shifted + jax.lax.stop_gradient(about_zero - shifted), shifted)
        value = jnp.where((self.loc == 0) & ~jnp.isfinite(shifted), about_zero, value)
        return jnp.where(self._has_moment(r), value, jnp.inf)

    def _central(self, order: int) -> Array:
        """The central moment in units of mean - loc."""
        window, tilt = self._cut_gumbel(), 1 / self._frame().stretch
        return window.central_moment(order, tilt, window.log_expected_exp(tilt))

    @per_law
    def std(self) -> Array:
        """The standard deviation, and inf where it does not exist.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(4.0).std():.4f}")
        0.5204
        """
        log_mean = self._log_excess_moment(jnp.ones_like(self.shape))
        value = times_exp(self._frame().anchor, log_mean + jnp.log(self._central(2)) / 2)
        return jnp.where(self._has_moment(2), value, jnp.inf)

    @per_law
    def skewness(self) -> Array:
        """E (X - E X)³ / std³, and NaN where the third moment does not exist.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(5.0).skewness():.4f}")
        3.5351
        """
        return jnp.where(self._has_moment(3), self._central(3) / self._central(2) ** 1.5, jnp.nan)

    @per_law
    def kurtosis(self) -> Array:
        """The excess kurtosis, E (X - E X)⁴ / std⁴ - 3, and NaN where the fourth moment does not exist.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(10.0).kurtosis():.4f}")
        7.9786
        """
        return jnp.where(self._has_moment(4), self._central(4) / self._central(2) ** 2 - 3, jnp.nan)

    @per_law
    def entropy(self) -> Array:
        """-E log pdf(X).

        >>> from frechet_jax import TruncatedFrechet
        >>> print(f"{TruncatedFrechet(2.0, 1.5, 1.0, 1.01).entropy():.2f}")  # about log 0.01
        -4.61
        """
        z, width = self._cut_gumbel().nodes()
        log_density = self._cut_gumbel().logpdf(z)
        return -jnp.sum(width * jnp.exp(log_density) * (log_density + self._frame().log_slope(z)))

    @per_law
    def cf(self, t: Array) -> Array:
        """The characteristic function E exp(i t X).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).cf(0.0).real:.4f}")
        1.0000
        """
        return characteristic_function(self._frame(), self._cut_gumbel(), t)


def frame_of(law: FrechetFamily) -> Frame:
    return law._frame()


def law_of_z(law: FrechetFamily) -> LawOfZ:
    return law._law_of_z()


def log_scale_of(law: FrechetFamily) -> Array:
    """Finite even where the scale overflows."""
    return law._log_scale()


@record
class TruncatedInZ(FrechetFamily):
    """Behaves as a `TruncatedFrechet`, and stays usable near the power laws, where the scale overflows."""

    frame: Frame
    cut: CutGumbel
    lower: Array
    upper: Array

    @property
    def shape(self) -> Array:  # type: ignore[override]
        return self.cut.a * self.frame.stretch

    @property
    def scale(self) -> Array:  # type: ignore[override]
        return times_exp(self.frame.anchor, self._log_scale() - jnp.log(self.frame.anchor))

    @property
    def loc(self) -> Array:  # type: ignore[override]
        return self.frame.loc

    def _log_scale(self) -> Array:
        z = jnp.log(self.cut.rate / self.cut.a) / self.cut.a
        return jnp.log(self.frame.anchor) + self.frame.log_excess(z)

    def _frame(self) -> Frame:
        return self.frame

    def _cut_gumbel(self) -> CutGumbel:
        return self.cut

    def _support(self) -> tuple[Array, Array]:
        return jnp.maximum(self.lower, self.loc), self.upper

    def _valid(self) -> Array:
        return self.lower < self.upper
