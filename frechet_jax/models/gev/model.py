"""The GEV model's definition, and the scales of its intervals."""

from types import MappingProxyType
from typing import Any

import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import Flag, Scalar, Values, epsilon
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.gev import GEV, from_variate, variate
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.trend import centred
from frechet_jax.models.gev.starts import outline_of
from frechet_jax.models.model import Chart, KnownValues, Model, Scales, Steps
from frechet_jax.numerics.linalg import Point

LOWEST_XI = -0.999
_OTHER_XI = (0.0, -0.6, 0.9, 2.5)
RIDGE_XI = 3  # a search that does not end, and has got past this, is climbing the ridge
_IRREGULAR = (
    "xi <= -0.5, where the likelihood is not regular: the information, and standard errors and intervals "
    "made from it, do not describe the errors. Use bootstrap intervals."
)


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
        u, least = (t - law.mu) / law.sigma, epsilon(law.xi) ** 0.4
        beyond = 1 + law.xi * u < least
        edge = jnp.where(beyond, (least - 1) / jnp.where(beyond, law.xi, 1.0), u)
        return -variate(edge, law.xi) - (u - edge) / least

    def irregular(self) -> tuple[np.ndarray, str]:
        return np.asarray(centred(self.estimate).xi) <= -0.5, _IRREGULAR


class GEVModel(Model[GEV]):
    name, title = "gev", "GEV"
    law_type, scales = GEV, GEVScales
    parameters, positive, tail = ("mu", "sigma", "xi"), ("sigma",), "xi"
    trends = MappingProxyType({"shift": ("mu",), "scale": ("mu", "sigma")})
    signed = support_moves = True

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
        """xi is measured from -1. A law that is cut below levels off toward a generalised Pareto law."""
        plain = super().chart(law, observations)
        centre = jnp.where(np.array([name == "xi" for name in self.names]), 1 + centred(law).xi, plain.centre)

        def step(x: Point) -> Point:
            return [at - origin for at, origin in zip(x, centre, strict=True)]

        def singular(x: Point) -> Flag:
            there = centred(plain.law(step(x)))
            room = 1 + there.xi * (observations.lowest_upper - there.mu) / there.sigma
            return (there.xi > RIDGE_XI) & (room < 0.05)

        floors = (
            {self.free.index("xi"): jnp.asarray(1 + LOWEST_XI, centre.dtype)} if "xi" in self.free else {}
        )
        found = Chart(
            centre, lambda x: plain.law(step(x)), lambda x: plain.loss(step(x)), floors, None, singular
        )
        return found._replace(radius=12.0) if self.window or self.late else found


class GumbelModel(GEVModel):
    """A name for the GEV with xi = 0."""

    name, title, tail = "gumbel", "Gumbel", "xi"
    parameters, held = ("mu", "sigma"), MappingProxyType({"xi": 0.0})  # type: ignore[assignment]

    def tuned(self) -> Model[GEV]:
        return GEVModel(**vars(self)).tuned()
