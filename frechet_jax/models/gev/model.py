"""The GEV model's definition, its starting values, and the scales of its intervals."""

from types import MappingProxyType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from frechet_jax.core.arrays import Flag, Scalar, Values, Vector, epsilon, is_single
from frechet_jax.core.records import build
from frechet_jax.data.covariates import Basis, combined, unit_means
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.gev import GEV, from_variate, variate
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.trend import centred
from frechet_jax.models.model import IRREGULAR_XI, Chart, KnownValues, Model, Scales, Steps
from frechet_jax.numerics.linalg import Point
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.stable import exp_rel, positive_log
from frechet_jax.numerics.sums import sums

_STEPS = 40  # of the robust fit of a trend
LOWEST_XI = -0.999
FEW = 20  # units, below which a second peak, or a second extreme of a profile, is not rare
_OTHER_XI = (0.0, -0.6, 0.9, 2.5)
RIDGE_XI = 3  # a search that does not end, and has got past this, is climbing the ridge


class Sketch(NamedTuple):
    """A sample, less its trend, by three points that no heavy tail upsets."""

    low: Scalar
    middle: Scalar  # above `low`: the geometric mean of the excesses
    span: Scalar
    units: Scalar
    slopes: Vector | None  # on the orthonormal columns
    size: Scalar  # of the values, and so of their rounding

    @property
    def _variates(self) -> tuple[Scalar, Scalar]:
        """About where the least and the greatest of so many Gumbel variables lie."""
        count = jnp.maximum(self.units, 2)
        return -positive_log(positive_log(count) + 0.58), positive_log(count) + 0.4

    def xi(self) -> Scalar:
        """The xi that makes the middle point about the median, shrunk toward 0.1."""
        first, last = self._variates
        short, long, xi = 0.35 - first, last - first, jnp.full_like(first, 0.1)
        for _ in range(2):
            shares = short * exp_rel(xi * short) / (long * exp_rel(xi * long))
            rate = (long - short) * jnp.clip(0.5 + xi * (long + short) / 12, 0.2, 1)
            xi = jnp.clip(xi + positive_log(shares * self.span / self.middle) / rate, -0.7, 3)
        return 0.1 + 0.85 * (xi - 0.1)

    def law(self, xi: Scalar) -> GEV:
        """With every value well inside its support."""
        first, last = (from_variate(y, xi) for y in self._variates)
        by_middle = self.middle / (from_variate(0.35 + 0 * xi, xi) - first)
        reach = self.span / (last - first)
        sigma = jnp.where(xi < 0, jnp.maximum(by_middle, reach), jnp.maximum(by_middle, reach / 8))
        return build(GEV, mu=self.low - sigma * first, sigma=sigma, xi=xi)


def _trend(x: Values, weights: Values | None, basis: Basis, multiplies: bool) -> tuple[Values, Vector]:
    """The values less their trend, and its slopes: by least squares, and then with far values drawn in."""
    y = positive_log(x) if multiplies else x
    y = y if weights is None else jnp.where(weights > 0, y, 0)

    def slopes_of(values: Values) -> Vector:
        return unit_means(basis.columns * (values - unit_means(values, weights))[None], weights)

    def refine(old: tuple[Vector, Flag]) -> tuple[Vector, Flag]:
        rest = y - combined(old[0], basis.columns)
        outline = outline_of(rest, weights)
        scores = (rest - outline.low) / outline.middle - 1
        move = 1.5 * slopes_of(scores * lax.rsqrt(1 + scores * scores))
        move = jnp.where(jnp.isfinite(move), move, 0)
        return old[0] + jnp.nan_to_num(outline.middle) * move, jnp.abs(move).max() < 0.03

    slopes = slopes_of(y)
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)  # a value has no logarithm
    slopes = iterate(refine, (slopes, jnp.asarray(False)), lambda now: now[1], _STEPS)[0][0]
    offsets = combined(slopes, basis.columns)
    return x * jnp.exp(-offsets) if multiplies else x - offsets, slopes


def sketch(observations: Observations, basis: Basis | None, multiplies: bool) -> Sketch:
    """Its span is NaN or inf if a value is."""
    (x, weights), slopes = observations.points, None
    if basis is not None:
        x, slopes = _trend(x, weights, basis, multiplies)
    return outline_of(x, weights)._replace(slopes=slopes)


def outline_of(x: Values, weights: Values | None) -> Sketch:
    counted = True if weights is None else weights > 0
    lowest = [jnp.where(counted, side, jnp.inf) for side in (x, -x)]
    count, poison, low, high = sums([jnp.ones_like(x), jnp.where(counted, x - x, 0)], weights, lowest)
    span, above = poison - high - low, counted & (x > low)
    logs = jnp.where(above, positive_log(jnp.where(above, x - low, 1)), 0)
    total, others = sums([logs, above.astype(x.dtype)], weights)
    return Sketch(low, jnp.exp(total / others), span, count, None, jnp.maximum(jnp.abs(low), jnp.abs(high)))


def _within_support(law: GEV, t: Scalar) -> tuple[Scalar, Scalar]:
    """t, standardised and held just inside the support; and the rest, at the variate's pace there."""
    u, least = (t - law.mu) / law.sigma, epsilon(law.xi) ** 0.4
    beyond = 1 + law.xi * u < least
    edge = jnp.where(beyond, (least - 1) / jnp.where(beyond, law.xi, 1.0), u)
    return edge, (u - edge) / least


class GEVScales(Scales):
    least = MappingProxyType({"xi": -0.99})

    def link_level(self, x: Scalar) -> Scalar:
        """A far quantile's distance from mu is nearly exponential in the coordinates."""
        return jnp.arcsinh((x - self.estimate.mu) / self.estimate.sigma)

    def unlink_level(self, linked: Scalar) -> Scalar:
        return super().unlink_level(self.estimate.mu + self.estimate.sigma * jnp.sinh(linked))

    def link_reliability(self, law: GEV, t: Scalar) -> Scalar:
        """Next to the support's end it goes on as a line, so that it stays finite when that end passes t."""
        if self.model.window:
            return super().link_reliability(law, t)
        edge, beyond = _within_support(law, t)
        return -variate(edge, law.xi) - beyond

    def overshoot(self, law: GEV, t: Scalar) -> Scalar:
        return jnp.maximum(_within_support(law, t)[1], 0)

    def irregular(self) -> tuple[np.ndarray, str]:
        return np.asarray(centred(self.estimate).xi) <= -0.5, f"{IRREGULAR_XI} Use bootstrap intervals."


class GEVModel(Model[GEV]):
    name, title = "gev", "GEV"
    law_type, scales = GEV, GEVScales
    parameters, positive, tail = ("mu", "sigma", "xi"), ("sigma",), "xi"
    trends = MappingProxyType({"shift": ("mu",), "scale": ("mu", "sigma")})
    signed = support_moves = True
    locations = ("mu",)

    def guesses(self, x: Values, weights: Values, known: KnownValues) -> list[Steps]:
        """The first has every value inside its support."""
        outline = outline_of(x, weights)

        def with_xi(xi: Scalar) -> Steps:
            law = outline.law(xi)
            if "mu" in known:
                return {**vars(law), "sigma": jnp.maximum(law.sigma, 1.5 * jnp.max(xi * (known["mu"] - x)))}
            if "sigma" in known:
                end = jnp.where(xi < 0, x.max(), x.min())
                return {**vars(law), "mu": end + (law.mu - end) * jnp.minimum(known["sigma"] / law.sigma, 1)}
            return vars(law)

        def from_tail(xi: Scalar, variate: float) -> Steps:
            """With the least value at this Gumbel variate."""
            spread = jnp.maximum(1.5 * outline.middle, -1.2 * xi * outline.span)
            sigma = spread * jnp.exp(-xi * variate)
            return {"mu": outline.low - sigma * from_variate(variate + 0 * xi, xi), "sigma": sigma, "xi": xi}

        shapes = [known["xi"]] if "xi" in known else [outline.xi(), *jnp.asarray(_OTHER_XI, x.dtype)]
        found = list(map(with_xi, shapes))
        if self.window or self.late:  # the data may be only the law's upper tail
            found += [from_tail(xi, variate) for xi in shapes[:3] for variate in (0.0, 4.0)]
        return found

    def moved(self, law: GEV, step: Steps) -> Steps:
        mu, sigma = law.mu + law.sigma * step["mu"], law.sigma * jnp.exp(step["sigma"])
        return {"mu": mu, "sigma": sigma, "xi": law.xi + step["xi"]}

    @classmethod
    def parameters_of(cls, law: Law) -> dict[str, Any] | None:
        if isinstance(law, Frechet):
            return {"mu": law.loc + law.scale, "sigma": law.scale / law.shape, "xi": 1 / law.shape}
        return super().parameters_of(law)

    def chart(self, law: GEV, observations: Observations) -> Chart[GEV]:
        """xi is measured from -1."""
        plain = super().chart(law, observations)
        centre = jnp.where(np.array([name == "xi" for name in self.names]), 1 + centred(law).xi, plain.centre)

        def step(x: Point) -> Point:
            return [at - origin for at, origin in zip(x, centre, strict=True)]

        def singular(x: Point) -> Flag:
            there = centred(plain.law(step(x)))
            room = 1 + there.xi * (observations.lowest_upper - there.mu) / there.sigma
            return (there.xi > RIDGE_XI) & (room < 0.05)

        lowest = jnp.asarray(1 + LOWEST_XI, centre.dtype)
        floors = {self.free.index("xi"): lowest} if "xi" in self.free else {}
        radius = (3.0 if is_single(centre) else 15.0) if self.window or self.late else 0.0
        found = Chart(centre, lambda x: plain.law(step(x)), lambda x: plain.loss(step(x)), floors)
        return found._replace(singular=singular, radius=radius)


class GumbelModel(GEVModel):
    """A name for the GEV with xi = 0."""

    name, title, tail = "gumbel", "Gumbel", "xi"
    parameters, held = ("mu", "sigma"), MappingProxyType({"xi": 0.0})  # type: ignore[assignment]

    def tuned(self) -> Model[GEV]:
        return GEVModel(**vars(self)).tuned()
