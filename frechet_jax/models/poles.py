"""Where a likelihood rises without end, because the density heaps up on a value of the sample."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from frechet_jax.core.arrays import Flag
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.law import inner_point, support_of
from frechet_jax.estimators.mle import laws_of_units
from frechet_jax.models.anchors import anchors_of
from frechet_jax.models.model import Model

_POLE, _SPIKE = 1e3, 20.0  # the highest density, times the gap to the nearest other value
_ON_THE_END = 0.5  # the same, if the support's end has all but met that value
_TROUGH = 3.0  # the highest density, over that at the second nearest value


def pole_test(model: Model, observations: Observations) -> Callable[[Any], tuple[Flag, Flag]] | None:
    """Whether a law is at a pole, and whether it has a spike, which is a local maximum that belongs to one.

    A spike covers one value, or two with a trough behind them. None is for a model that has no pole.
    """
    plain = model.family.built_in and len(model.free) <= 3 and not model.support_moves
    if (model.has_rate and not model.slopes) or (plain and len(model.effects) <= 1):
        return None
    data = lax.stop_gradient(observations)
    # On an axis without the support's fixed ends, an ordinary density has one mode.
    x, y, slope = data.values, jnp.zeros_like(data.values), jnp.zeros_like(data.values)
    for side, end in zip(
        (1, -1), () if model.definition.location else model.definition.fixed_ends, strict=False
    ):
        if math.isfinite(end):
            y, slope = y + side * jnp.log(side * (x - end)), slope + side / (x - end)
    y, log_slope = jnp.where(slope > 0, y, x), jnp.log(jnp.where(slope > 0, slope, 1))
    # Under heavy censoring the values hold little of the mass, and every density is lower by as much.
    seen = jnp.minimum(2 * jnp.diff(jax.nn.sigmoid(anchors_of(model, data).logits))[0], 1)

    def test(law: Any) -> tuple[Flag, Flag]:
        law = laws_of_units(law, data)
        inside = jnp.where(data.active, x, inner_point(law))
        heights = jnp.where(data.active, law.logpdf(inside) - log_slope, -jnp.inf)
        top, offsets = heights.max(), jnp.where(data.active, y - y[jnp.argmax(heights)], 0)
        nearest = jnp.where(offsets != 0, jnp.abs(offsets), jnp.inf).min()
        third = jnp.argmin(jnp.where(jnp.abs(offsets) > nearest, jnp.abs(offsets), jnp.inf))
        behind = jnp.where(offsets / offsets[third] > 1, heights, -jnp.inf).max()
        on_two = (top - heights[third] > math.log(_TROUGH)) & (behind > heights[third])
        on_two &= (jnp.abs(offsets[third]) > nearest) & (data.covariates is None)
        on_one = jnp.where(jnp.isfinite(nearest), top + jnp.log(nearest / seen), -jnp.inf)
        if model.slopes:  # a trend sets values apart, and can put one more on a pole for each slope
            on_one = jnp.minimum(on_one, top - jnp.sort(heights)[-min(len(x), model.slopes + 2)])
        spike = (on_one > math.log(_SPIKE)) | on_two
        if model.support_moves:  # there a search slows to a crawl, long before the spike is so high
            room = jnp.minimum(*(jnp.abs(x - end) for end in support_of(law)))[jnp.argmax(heights)]
            spike |= (on_one > math.log(_ON_THE_END)) & (room < 1e-3 * nearest)
        return on_one > math.log(_POLE), spike

    return test
