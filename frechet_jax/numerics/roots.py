"""Bracketed root finding for one unknown."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammainc, gammaincc, ndtri

from frechet_jax.core.arrays import epsilon
from frechet_jax.core.status import Status, first_failure
from frechet_jax.numerics.implicit import Solved, solve_implicitly
from frechet_jax.numerics.loops import iterate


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

    def advance(self, value: Array, step: Array, tolerance: float, stride: float = 0) -> "Bracket":
        """Take the proposed step if it stays inside, and bisect if not.

        With an end open it moves by `stride` instead or, for a positive unknown, grows fourfold.
        """
        low, high = jnp.where(value < 0, self.x, self.low), jnp.where(value > 0, self.x, self.high)
        proposed = self.x + step
        converged = jnp.abs(step) <= tolerance * jnp.abs(self.x)
        inside = (proposed > low) & (proposed < high)
        outward = self.x - stride * jnp.sign(value) if stride else 4 * self.x
        fallback = jnp.where(jnp.isinf(high - low), outward, (low + high) / 2)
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


def gamma_quantile(m: Array, p: Array) -> Array:
    # Wilson and Hilferty's cube: the start, and the answer where it beats the incomplete gamma function.
    cube = m * jnp.maximum(1 - 1 / (9 * m) + ndtri(p) / (3 * jnp.sqrt(m)), 0.1) ** 3
    large = m > epsilon(m) ** -0.35

    def excess(x: Array, m: Array, p: Array) -> Array:
        return jnp.where(p < 0.5, jnp.log(gammainc(m, x) / p), -jnp.log(gammaincc(m, x) / (1 - p)))

    def solve(inputs: tuple[Array, Array, Array]) -> Solved:
        root = increasing_root(lambda x: excess(x, *inputs[:2]), inputs[2])
        return Solved(
            root.x[None], jnp.where(root.status == 0, root.x, jnp.nan), root.status, root.iterations
        )

    inputs = (jnp.where(large, 1.0, m), p, jnp.where(large, 1.0, cube))
    solved = solve_implicitly(solve, lambda x, given: (excess(x[0], *given[:2])[None], x[0]), inputs)
    return jnp.where(large, cube, solved.outputs)
