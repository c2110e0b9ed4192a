"""The Fréchet law on a window."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.law import Law, parameter
from frechet_jax.distributions.standard import Window
from frechet_jax.numerics.arrays import is_traced
from frechet_jax.numerics.records import record
from frechet_jax.numerics.stable import log_ratio


def check_window(lower: Any, upper: Any) -> None:
    """Refuse an empty window that the caller spelt out. In JAX arrays it gives NaN instead."""
    spelt_out = not isinstance(lower, jax.Array) and not isinstance(upper, jax.Array)
    if spelt_out and not is_traced((lower, upper)) and np.any(np.asarray(lower) >= np.asarray(upper)):
        raise ValueError(f"a truncation window needs lower < upper, not ({lower}, {upper})")


@record
class TruncatedFrechet(Law):
    """The Fréchet law given lower < X < upper. `lower` may be 0 and `upper` may be inf.

    >>> round(float(TruncatedFrechet(2.0, 1.5, lower=1.0, upper=4.0).mean()), 4)
    1.9572
    """

    shape: Array
    scale: Array
    lower: Array
    upper: Array
    loc: Array

    def __init__(self, shape: Any, scale: Any, lower: Any, upper: Any, loc: Any = 0.0) -> None:
        vars(self).update(
            shape=parameter(shape, "shape", positive=True),
            scale=parameter(scale, "scale", positive=True),
            lower=parameter(lower, "lower"),
            upper=parameter(upper, "upper"),
            loc=parameter(loc, "loc"),
        )
        self._check_broadcast()
        check_window(lower, upper)

    def _support(self) -> tuple[Array, Array]:
        return jnp.where(self.lower > self.loc, self.lower, self.loc + 0 * jnp.sign(self.lower)), self.upper

    def _frame(self) -> Frame:
        # Anchored inside the window, z stays small however far out in a tail the window lies.
        lower, upper = self._support()
        anchor = jnp.clip(self.scale, lower - self.loc, upper - self.loc)
        return Frame(self.loc, jax.lax.stop_gradient(anchor), self.shape)

    def _window(self) -> Window:
        frame = self._frame()
        rate = jnp.exp(self.shape * log_ratio(self.scale, frame.anchor))
        return Window(jnp.ones_like(rate), rate, frame.z(self.lower), frame.z(self.upper))
