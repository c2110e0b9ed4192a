"""The summaries of one law of a family, by quadrature along its axis."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import Flag, Scalar, epsilon
from frechet_jax.distributions.families.formulas import BareLaw, far_end
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.quadrature import tanh_sinh

_LOGITS = (-13.0, -8.0, -4.5, -2.0, 0.0, 2.0, 4.5, 8.0, 13.0)
_RUNGS = 14  # of the ladder from those quantiles out to each end of the axis
_POINTS, _PIECES = 61, 2048  # on each segment
_SPLITS = 16
_MOST_MISSED = 1e-3  # of the probability, if a summary is to count


def _split_where_needed(law: BareLaw, breaks: Array) -> tuple[Array, Scalar]:
    """With more breaks, and the probability that the nodes still miss. Spare breaks repeat the last.

    A narrow mode may hide between nodes, but not from the distribution function.
    """

    def split(old: tuple[Array, Array]) -> tuple[Array, Array]:
        worst = jnp.argmax(old[1])
        middle = jnp.where(jnp.isinf(old[1][0]), old[0][-1], (old[0][worst] + old[0][worst + 1]) / 2)
        breaks = jnp.sort(old[0].at[-1].set(middle))
        y, widths = tanh_sinh(breaks, _POINTS)
        masses = jnp.nan_to_num(widths * jnp.exp(law.logpdf_on_axis(y))).reshape(-1, _POINTS).sum(axis=1)
        return breaks, jnp.nan_to_num(jnp.abs(masses - jnp.diff(jax.nn.sigmoid(law.logit_on_axis(breaks)))))

    breaks = jnp.pad(breaks, (0, _SPLITS), "edge")
    first, enough = (breaks, jnp.full_like(breaks[1:], jnp.inf)), epsilon(breaks) ** 0.7
    breaks, misses = iterate(split, first, lambda now: now[1].max() < enough, _SPLITS + 1)[0]
    return breaks, misses.sum()


def log_far_tail(law: BareLaw, x: Scalar, by_formula: Scalar) -> Scalar:
    """The log survival function, for a formula whose own has lost its digits there.

    It is the integral of the density, by the exp-sinh rule of Takahasi and Mori (1974).
    """
    places, step = np.linspace(-3.6, 3.6, 73, retstep=True)
    reach = np.exp(np.pi / 2 * np.sinh(places))
    log_density, slope = jax.jvp(law.logpdf, (x,), (jnp.ones_like(x),))
    scale, weights = lax.stop_gradient(1 / jnp.abs(slope)), step * reach * np.pi / 2 * np.cosh(places)
    ratios = jnp.nan_to_num(jnp.exp(law.logpdf(x + scale * reach.astype(x.dtype)) - log_density))
    found, eps = log_density + jnp.log(scale * jnp.sum(weights.astype(x.dtype) * ratios)), epsilon(x)
    # It stands in only where it is small, and the formula agrees with it as far as rounding lets it.
    agrees = ~(jnp.abs(jnp.exp(found) - jnp.exp(by_formula)) > 16 * eps)
    return jnp.where((found < 0.5 * np.log(eps)) & agrees & jnp.isinf(law._support()[1]), found, by_formula)


class Nodes:
    """Segments between quantiles, and then outward for as long as the density can be worked out.

    Past that, each tail goes on as the exponential in y that it has become: a power of x.
    """

    def __init__(self, law: BareLaw) -> None:
        self.law, fixed = law, lax.stop_gradient(law)
        dtype = law.values[0].dtype
        edge = far_end(law.values[0])
        inner = lax.cummax(jnp.clip(fixed.places(jnp.asarray(_LOGITS, dtype)), 1 - edge, edge - 1))
        self.median = fixed.on_axis(inner[len(_LOGITS) // 2])[0]
        self.unit = jnp.abs(jnp.diff(fixed.on_axis(inner[3:6:2])[0]))[0]
        outer, gaps = inner[:: len(_LOGITS) - 1, None], (inner[-1] - inner[0]) / 16
        reach = jnp.asarray([[-edge], [edge]], dtype) - outer
        ladders = (
            outer
            + reach * jnp.minimum(gaps / jnp.abs(reach), 1) ** jnp.linspace(1, 0, _RUNGS, dtype=dtype)[None]
        )
        logs, slopes = jax.jvp(fixed.logpdf_on_axis, (ladders,), (jnp.ones_like(ladders),))
        # Where a formula's tail probability has rounded to 0, a density that levels off is rounding too.
        lost, falls = ~jnp.isfinite(fixed.logit_on_axis(ladders)), jnp.abs(slopes)
        levels_off = lost & (falls < 0.9 * jnp.pad(falls, ((0, 0), (1, 0)))[:, :-1])
        usable = jnp.cumsum(~jnp.isfinite(logs + slopes) | (logs < -1e6) | levels_off, axis=1) == 0
        ladders = jnp.where(usable, ladders, outer)
        ladders = jnp.stack([lax.cummin(ladders[0]), lax.cummax(ladders[1])])
        self.middle, self.ends = inner[len(_LOGITS) // 2], ladders[:, -1]
        self.breaks, self.missed = _split_where_needed(
            fixed, jnp.concatenate([ladders[0, ::-1], inner, ladders[1]])
        )
        self.y, self.widths = tanh_sinh(self.breaks, _POINTS)

    def _integral(self, log_size: Callable, factor: Callable) -> tuple[Scalar, Flag]:
        """E factor(y) exp(log_size(x)), and whether that is finite."""
        law, outward = self.law, jnp.asarray([-1, 1], self.y.dtype)

        def log_integrand(y: Array) -> Array:
            return law.logpdf_on_axis(y) + log_size(law.on_axis(y)[0])

        y = jnp.concatenate([self.y, self.ends])
        logs, slopes = jax.jvp(log_integrand, (y,), (jnp.ones_like(y),))
        decays = -outward * slopes[-2:]
        finite = decays > 1e3 * epsilon(y)
        widths = jnp.concatenate([self.widths, 1 / jnp.where(finite, decays, jnp.inf)])
        counts = jnp.isfinite(lax.stop_gradient(logs))
        terms = widths * jnp.exp(jnp.where(counts, logs, -jnp.inf)) * jnp.where(counts, factor(y), 0)
        support = jnp.stack(law._support())
        matters = jnp.isinf(support) | (support == 0)  # at any other end, every power of x is finite
        return jnp.where(self.missed < _MOST_MISSED, terms.sum(), jnp.nan), jnp.all(finite | ~matters)

    def power(self, order: Array | float, centre: Array | float, unit: Array) -> tuple[Scalar, Flag]:
        """E ((X - centre) / unit) ** order, and whether it exists."""

        def log_size(x: Array) -> Array:
            return order * (
                jnp.log(jnp.where(x == centre, unit * epsilon(x), jnp.abs(x - centre))) - jnp.log(unit)
            )

        def sign(y: Array) -> Array:
            negative = jnp.where(order % 1 == 0, 1 - 2 * (order % 2), jnp.nan)
            return jnp.where(self.law.on_axis(y)[0] < centre, negative, 1.0).astype(y.dtype)

        return self._integral(log_size, sign)

    def mean(self) -> Scalar:
        value, exists = self.power(1.0, self.median, self.unit)
        return jnp.where(exists, self.median + self.unit * value, self.divergent(1.0))

    def divergent(self, order: Array | float) -> Scalar:
        """The value of a moment that does not exist. An odd one may be -inf, or have no value at all."""
        logs, slopes = jax.jvp(lax.stop_gradient(self.law).logpdf_on_axis, (self.ends,), (1 + 0 * self.ends,))
        heavy = jnp.isinf(jnp.stack(self.law._support())) & (jnp.abs(slopes) < order + 1e3 * epsilon(logs))
        return jnp.where(heavy[0] & (order % 2 == 1), jnp.where(heavy[1], jnp.nan, -jnp.inf), jnp.inf)

    def central(self, order: int) -> tuple[Scalar, Flag]:
        """In the `unit`."""
        mean = self.mean()
        value, exists = self.power(float(order), jnp.where(jnp.isfinite(mean), mean, self.median), self.unit)
        return jnp.where(exists, value, 1.0), exists

    def entropy(self) -> Scalar:
        def surprise(y: Array) -> Array:
            return self.law.on_axis(y)[2] - self.law.logpdf_on_axis(y)

        return self._integral(jnp.zeros_like, surprise)[0]

    def mode(self) -> Scalar:
        """The best node, and then Newton's steps. A density that rises to an end has its mode there."""
        law = self.law

        def height(y: Array) -> Array:
            return law.logpdf_on_axis(y) - law.on_axis(y)[2]

        heights = jnp.nan_to_num(lax.stop_gradient(height(self.y)), nan=-jnp.inf, neginf=-jnp.inf)
        rim = heights[:: len(heights) - 1]
        at_end = rim >= heights.max() - 1e4 * epsilon(rim) * (1 + jnp.abs(self.ends))
        slope = jax.jacfwd(height)

        def step(y: Array, _: None) -> tuple[Array, None]:
            first, second = jax.jvp(slope, (y,), (jnp.ones_like(y),))
            return y - jnp.where(second < 0, first, 0) / jnp.where(second < 0, second, -1), None

        start = jnp.where(at_end.any(), self.middle, self.y[jnp.argmax(heights)])
        y = lax.scan(step, start, length=5)[0]
        return jnp.where(at_end.any(), jnp.stack(law._support())[jnp.argmax(at_end)], law.on_axis(y)[0])

    def characteristic(self, t: Scalar) -> Array:
        """Exact for a density that is level on each piece, however fast it turns; then extrapolated."""
        shares = jnp.asarray(np.arange(_PIECES) / _PIECES, t.dtype)
        y = self.breaks[:-1, None] + jnp.diff(self.breaks)[:, None] * shares[None]
        x, log_x, _ = self.law.on_axis(jnp.append(y.ravel(), self.breaks[-1]))
        below = jnp.exp(self.law.terms("logcdf", x, log_x))

        def total(x: Array, below: Array) -> Array:
            masses = jnp.diff(below)
            middle, half = (jnp.where(masses > 0, t * part / 2, 0) for part in (x[1:] + x[:-1], jnp.diff(x)))
            size = jnp.where(masses > 0, masses, 0) * jnp.sinc(half / np.pi)
            return lax.complex(jnp.sum(size * jnp.cos(middle)), jnp.sum(size * jnp.sin(middle)))

        return (4 * total(x, below) - total(x[::2], below[::2])) / 3
