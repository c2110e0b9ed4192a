"""The Fréchet family, plain or truncated: its summaries, and its parts for the layers above."""

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.characteristic import characteristic_function
from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.functions import LawInFrame
from frechet_jax.distributions.in_z import LawOfZ
from frechet_jax.distributions.methods import elementwise, per_law
from frechet_jax.numerics.stable import times_exp


class FrechetFamily(LawInFrame):
    """What `Frechet` and `TruncatedFrechet` share."""

    @elementwise
    def mode(self) -> Array:
        """loc + scale * (shape / (1 + shape)) ** (1 / shape), or the window's nearer end if that is outside.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).mode():.4f}")
        0.5000
        """
        plain = self.loc + times_exp(self.scale, -jnp.log1p(1 / self.shape) / self.shape)
        return jnp.clip(plain, *self._support())

    def _has_moment(self, order: Array | int) -> Array:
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
