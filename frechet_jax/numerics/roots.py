"""Bracketed root finding for one positive unknown."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.numerics.solvers import iterate
from frechet_jax.numerics.stable import epsilon
from frechet_jax.numerics.status import Status, first_failure


class Root(NamedTuple):
    x: Array
    status: Array
    iterations: Array


class Bracket(NamedTuple):
    """The next point to try, and the interval known to hold the root of an increasing function."""

    x: Array
    low: Array
    high: Array
    converged: Array

    @classmethod
    def around(cls, start: Array, low: Array | float = 0.0, high: Array | float = jnp.inf) -> "Bracket":
        return cls(start, jnp.asarray(low, start.dtype), jnp.asarray(high, start.dtype), jnp.asarray(False))

    def advance(self, value: Array, step: Array, tolerance: float) -> "Bracket":
        """Take the proposed step if it stays inside, and bisect if not."""
        low, high = jnp.where(value < 0, self.x, self.low), jnp.where(value > 0, self.x, self.high)
        proposed = self.x + step
        converged = jnp.abs(step) <= tolerance * self.x
        inside = (proposed > low) & (proposed < high)
        fallback = jnp.where(jnp.isinf(high), 4 * self.x, (low + high) / 2)
        x = jnp.where(converged | inside, proposed, fallback)
        return Bracket(jnp.where(jnp.isnan(value), jnp.nan, x), low, high, converged)

    @property
    def finished(self) -> Array:
        return self.converged | ~jnp.isfinite(self.x)


def increasing_root(
    function: Callable[[Array], Array], start: Array, low: Array | float = 0.0, high: Array | float = jnp.inf
) -> Root:
    """The root in (low, high) of a function that is negative below it and positive above."""

    def step(bracket: Bracket) -> Bracket:
        value, slope = jax.jvp(function, (bracket.x,), (jnp.ones_like(bracket.x),))
        move = jnp.where(jnp.isfinite(slope), -value / slope, jnp.nan)
        return bracket.advance(value, move, epsilon(start) ** 0.5)

    last, steps = iterate(step, Bracket.around(start, low, high), lambda bracket: bracket.finished, 100)
    return Root(last.x, first_failure((~last.converged, Status.NOT_CONVERGED)), steps)
