"""Coordinates for a GEV that is cut below, whose likelihood levels off toward a generalised Pareto law."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from frechet_jax.core.arrays import Scalar, epsilon
from frechet_jax.core.records import build, replace
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.gev import GEV, GEVAboutPoint, GEVInBothForms, from_variate, variate
from frechet_jax.distributions.trend import centred
from frechet_jax.models.gev.model import GEVModel, outline_of
from frechet_jax.models.model import Chart, Model
from frechet_jax.numerics.linalg import Point, second_order_in_turn
from frechet_jax.numerics.newton import LaterStarts

_STRIDE = 10  # in the variate, for a step of one: a target's slow drift along it then shows


class CutGEV(GEVModel):
    @staticmethod
    def serves(model: Model) -> bool:
        return model.free[:2] == ("mu", "sigma") and bool(model.window or model.late)

    def chart(self, law: GEV, observations: Observations) -> Chart[GEV]:
        """mu and sigma give way to the Gumbel variate and the log local scale at a point among the data.

        The limit then lies along the first axis.
        """
        plain, base = super().chart(law, observations), centred(law)
        outline = outline_of(*lax.stop_gradient(observations.points))
        u = (outline.low + outline.middle - base.mu) / base.sigma
        u = jnp.where(1 + base.xi * u > 0, u, 0.0)

        def at_point(x: Point) -> tuple[Scalar, Scalar]:
            return variate(u, base.xi) + _STRIDE * x[0], jnp.log1p(base.xi * u) + x[1]

        def in_plain(x: Point) -> Point:
            (y, log_scale), xi = at_point(x), x[2] - 1 if "xi" in self.free else base.xi
            return [u - jnp.exp(log_scale - xi * y) * from_variate(y, xi), log_scale - xi * y, *x[2:]]

        def about_point(x: Point) -> Any:
            depth, log_scale = at_point(x)

            def deepened(part: Any) -> Any:
                return build(GEVAboutPoint, **vars(part), depth=depth) if isinstance(part, GEV) else part

            local = plain.law([u, log_scale, *x[2:]])
            return jax.tree.map(deepened, local, is_leaf=lambda part: isinstance(part, GEV))

        def law_at(x: Point) -> Any:
            found: Any = plain.law(in_plain(x))
            if not self.window:
                return found
            return replace(found, law=build(GEVInBothForms, **vars(found.law), about=about_point(x).law))

        def loss(x: Point) -> Scalar:
            return -self.loglik(about_point(x), observations)

        # The limit may lie in a likelihood region, though no search from the estimate leads there.
        near_limit = plain.centre.at[0].add(0.8)
        return plain._replace(
            law=law_at,
            loss=loss,
            derivatives=functools.partial(second_order_in_turn, lambda x: loss(tuple(x))),
            singular=lambda x: plain.singular(in_plain(x)),  # type: ignore[misc]
            at_limit=lambda x: at_point(x)[0] > -0.6 * math.log(epsilon(u)),
            rough=True,
            rivals=LaterStarts(1, lambda _, needless: jnp.where(needless, jnp.nan, near_limit)),
        )
