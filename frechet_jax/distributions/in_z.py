"""The laws of z, a centred and scaled log x, in which fits and tails are computed.

With t = exp(b - a z), the plain law is the Gumbel F = exp(-t).
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.records import record
from frechet_jax.engine.blocks import platform
from frechet_jax.numerics.quadrature import tanh_sinh
from frechet_jax.numerics.stable import (
    capped_exp,
    log1prel,
    log_cloglog,
    log_exprel,
    log_ratio,
    positive_log,
    times_exp,
)


@record
class Gumbel:
    a: Array
    b: Array

    def logpdf(self, z: Array) -> Array:
        y = self.b - self.a * z
        return jnp.log(self.a) + y - jnp.exp(y)

    def logcdf(self, z: Array) -> Array:
        return -jnp.exp(self.b - self.a * z)

    def cdf(self, z: Array) -> Array:
        return jnp.exp(-jnp.exp(jnp.minimum(self.b - self.a * z, 8.0)))

    def logsf(self, z: Array) -> Array:
        return log_cloglog(self.b - self.a * z)

    def log_mass(self, lower: Array, upper: Array) -> Array:
        """log P(lower < Z <= upper), for lower < upper. Either may be infinite."""
        has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
        closed = has_lower & has_upper
        low, high = jnp.where(has_lower, lower, 0.0), jnp.where(has_upper, upper, 0.0)
        width = positive_log(jnp.where(closed, high - low, 1.0))
        # Half-open intervals stay defined at a = 0, where a search can show that no optimum exists.
        log_a = jnp.log(jnp.where(self.a > 0, self.a, 1.0))
        shrink = jnp.where(closed, jnp.where(self.a > 0, log_cloglog(log_a + width), jnp.nan), 0.0)
        above = jnp.where(has_lower, log_cloglog(self.b - self.a * low + shrink), 0.0)
        return above - jnp.exp(jnp.where(has_upper, self.b - self.a * high, -jnp.inf))

    def quantile(self, log_p: Array, log_q: Array) -> Array:
        """The point with probability p below and q = 1 - p above."""
        return (self.b - positive_log(-log_p)) / self.a


@record
class CutGumbel:
    """The Gumbel law cut to (lower, upper), either of which may be infinite, with rate = a exp(b).

    The density is proportional to exp(-a z - rate * gap(z, upper)), where gap is the integral of
    exp(-a z). The power laws that a truncated fit may run to lie at a = 0 and at rate = 0, and the
    formulas are smooth there.
    """

    a: Array
    rate: Array
    lower: Array
    upper: Array

    def _gap(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """The gap from a finite start, as a width and the log of a factor."""
        is_open = jnp.isinf(stop)
        width = jnp.where(is_open, 1.0, jnp.where(is_open, 0.0, stop) - start)
        shrink = jnp.where(is_open, -jnp.log(jnp.where(is_open, self.a, 1.0)), log_exprel(-self.a * width))
        return width, shrink - self.a * start

    def depth(self, z: Array) -> Array:
        """t(z) - t(upper), for finite z."""
        width, factor = self._gap(z, self.upper)
        return self.rate * width * capped_exp(factor)

    def _span(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """t(start) - t(stop), and the log of the integral of exp(-rate g) over that gap."""
        is_open = jnp.isinf(start)
        width, factor = self._gap(jnp.where(is_open, 0.0, start), jnp.where(is_open, 1.0, stop))
        log_gap = positive_log(width) + factor
        drop = jnp.where(is_open, 1e30, self.rate * capped_exp(log_gap))
        steep = drop > 40
        flat = log_gap + log_exprel(-jnp.where(steep, 0.0, drop))
        return drop, jnp.where(steep, -jnp.log(jnp.where(steep, self.rate, 1.0)), flat)

    @property
    def log_normaliser(self) -> Array:
        return self._span(self.lower, self.upper)[1]

    @jax.jit
    def logpdf(self, z: Array) -> Array:
        return -self.a * z - self.depth(z) - self.log_normaliser

    @jax.jit
    def log_mass(self, lower: Array, upper: Array) -> Array:
        """log P(lower < Z <= upper), for bounds inside the window."""
        some = upper > lower
        start, stop = jnp.where(some, lower, self.lower), jnp.where(some, upper, self.upper)
        is_open = jnp.isinf(stop)
        depth = jnp.where(is_open, 0.0, self.depth(jnp.where(is_open, 0.0, stop)))
        return jnp.where(some, self._span(start, stop)[1] - depth - self.log_normaliser, -jnp.inf)

    def logcdf(self, z: Array) -> Array:
        return self.log_mass(self.lower, z)

    def cdf(self, z: Array) -> Array:
        return jnp.exp(self.logcdf(z))

    def logsf(self, z: Array) -> Array:
        return self.log_mass(z, self.upper)

    @jax.jit
    def quantile(self, log_p: Array, log_q: Array) -> Array:
        """The point with probability p below and q = 1 - p above."""
        drop, log_normaliser = self._span(self.lower, self.upper)
        share = self.rate * jnp.exp(log_q + log_normaliser)
        deep = share > 0.7
        depth = -jnp.logaddexp(jnp.where(deep, log_p, -2.0), jnp.where(deep, log_q - drop, -2.0))
        log_gap = jnp.where(
            deep,
            positive_log(depth) - jnp.log(jnp.where(deep, self.rate, 1.0)),
            log_q + log_normaliser + positive_log(log1prel(-jnp.where(deep, 0.0, share))),
        )
        is_open = jnp.isinf(self.upper)
        top = jnp.where(is_open, 0.0, self.upper)
        reach = capped_exp(log_gap + self.a * top)
        far = is_open | (self.a * reach > 1)
        a, reach = jnp.where(far, self.a, 1.0), jnp.where(far, 0.0, reach)
        log_t = jnp.log(a) + log_gap
        from_origin = -jnp.where(is_open, log_t, jnp.logaddexp(log_t, -a * top)) / a
        return jnp.where(far, from_origin, top - reach * log1prel(self.a * reach))

    def bulk(self, tilt: Array | float = 0.0) -> Array:
        """Two points that enclose all but a negligible mass, with room below for a negative tilt."""
        zero = jnp.zeros_like(self.a)
        below = -45 + 3 * jnp.minimum(tilt, zero)
        return self.quantile(jnp.stack([below, zero]), jnp.stack([zero, zero - 38]))

    def nodes(self, tilt: Array | float = 0.0, points: int = 257) -> tuple[Array, Array]:
        """Nodes and widths that integrate the density times a function growing like exp(tilt z).

        Only the window's ends carry derivatives. The other breaks leave the integral as it is, and their
        second derivatives would take minutes to compile.
        """
        held, tilt = jax.lax.stop_gradient((self, tilt))
        start, middle = held.bulk(tilt)
        decays = held.a > tilt
        cut = middle + 45 / jnp.where(decays, held.a - tilt, 1.0)
        stop = jnp.where(decays | jnp.isinf(self.upper), jnp.minimum(cut, self.upper), self.upper)
        lower = jnp.where(start - held.lower < (middle - start) / 100, self.lower, 0.0)
        start = start + (lower - jax.lax.stop_gradient(lower))
        return tanh_sinh(jnp.stack([start, middle, stop]), points)

    def log_expected_exp(self, tilt: Array, points: int = 257) -> Array:
        """log E exp(tilt Z)."""
        z, width = self.nodes(tilt, points)
        logs = self.logpdf(z) + tilt * z
        peak = jax.lax.stop_gradient(logs.max())
        value = peak + jnp.log(jnp.sum(width * jnp.exp(logs - peak)))
        return jnp.where(jnp.isinf(self.upper) & (tilt >= self.a), jnp.inf, value)

    def central_moment(self, order: int, tilt: Array, log_mean: Array, points: int = 257) -> Array:
        """E (X / E X - 1) ** order for X = exp(tilt Z), where it exists."""
        z, width = self.nodes(order * tilt, points)
        root, y = self.logpdf(z) / order, tilt * z - log_mean
        # The density goes inside the power, so that a far tail cannot overflow on its own.
        near = jnp.exp(root) * jnp.expm1(jnp.minimum(y, 1.0))
        return jnp.sum(width * jnp.where(y < 1, near, jnp.exp(root + y) - jnp.exp(root)) ** order)


LawOfZ = Gumbel | CutGumbel


@record
class Frame:
    """z = stretch * log((x - loc) / anchor) - shift."""

    loc: Array
    anchor: Array
    stretch: Array
    shift: Array | float = 0.0

    def covers(self, x: Array) -> Array:
        excess = x - self.loc
        return (excess >= jnp.finfo(excess.dtype).tiny) & (excess < jnp.inf)

    def finite_z(self, x: Array, usable: Array | None) -> Array:
        """z where usable, and the anchor's z elsewhere, so that no derivative is NaN."""
        excess = x - self.loc if usable is None else jnp.where(usable, x - self.loc, self.anchor)
        return self.stretch * log_ratio(excess, self.anchor) - self.shift

    def z(self, x: Array) -> Array:
        """z, which is -inf at and below the location."""
        usable = self.covers(x)
        return jnp.where(usable, self.finite_z(x, usable), jnp.where(x == jnp.inf, jnp.inf, -jnp.inf))

    def log_excess(self, z: Array) -> Array:
        """log((x - loc) / anchor)."""
        return (z + self.shift) / self.stretch

    def x(self, z: Array) -> Array:
        return self.loc + times_exp(self.anchor, self.log_excess(z))

    def log_slope(self, z: Array) -> Array:
        """log dz/dx."""
        return jnp.log(self.stretch) - jnp.log(self.anchor) - self.log_excess(z)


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
