"""The maximum likelihood of a complete sample under F(z) = exp(-exp(b - a z)).

With b at its best, the score is monotone in a. Under the weights exp(-a z), it and its derivatives are
cumulants of z, so a step of Halley's method takes one pass.
"""

import itertools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Flag, Scalar, Values, epsilon, in_float32, select
from frechet_jax.core.status import Status, first_failure
from frechet_jax.distributions.families.axes import GUMBEL_SD
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.roots import Bracket, Root
from frechet_jax.numerics.stable import positive_log
from frechet_jax.numerics.sums import sums


def decaying_powers(a: Array, z: Array, weights: Array | None, count: int) -> list[Array]:
    """w exp(-a z) times 1, z, z² and so on."""
    decay = jnp.exp(-a * z)
    first = decay if weights is None else weights * decay
    return list(itertools.accumulate([first, *[z] * (count - 1)], operator.mul))


def decaying_totals(a: Array, z: Array, weights: Array | None, count: int) -> list[Array]:
    """Of those terms. The powers of z stand apart, since they are the same at every step of a search."""
    [decay] = decaying_powers(a, z, weights, 1)
    return sums([decay, *(decay * power for power in itertools.accumulate([z] * (count - 1), operator.mul))])


class _Profile(NamedTuple):
    above: Array  # z less its minimum
    weights: Array | None
    mean: Array

    def search(self, start: Array, tolerance: float, limit: int, third: Array | None) -> tuple:
        """The third cumulant only speeds it up, so an old value will do."""
        above = self.above

        def step(carry: tuple) -> tuple:
            a = carry[0].x
            total, *moments = decaying_totals(a, above, self.weights, 4 if third is None else 3)
            m1, m2, *m3 = (value / total for value in moments)
            variance, skew = m2 - m1 * m1, m3[0] - m1 * (3 * m2 - 2 * m1 * m1) if third is None else third
            score, slope, bend = self.mean - m1 - 1 / a, variance + 1 / a**2, -skew - 2 / a**3
            move = -score / (slope - jnp.minimum(score * bend / (2 * slope), slope / 2))
            moved_total = total * (1 - move * (m1 - move * m2 / 2))
            return carry[0].advance(score, move, tolerance), moved_total, skew

        return iterate(step, (Bracket.around(start), start, start), lambda carry: carry[0].finished, limit)


def complete_gumbel(z: Values, weights: Values | None, count: Scalar, lowest: Scalar, hopeless: Flag) -> Root:
    """(a, b), for a z with a mean of 0 and a spread of about 1."""
    profile, dtype = _Profile(z - lowest, weights, -lowest), lowest.dtype
    start = jnp.where(hopeless, jnp.nan, jnp.full_like(lowest, GUMBEL_SD))
    third, early = None, jnp.int32(0)
    if dtype == np.float64:
        # Passes in float32 cost half as much, and usually leave one in float64 to finish and verify.
        rough = in_float32(profile)
        (near, _, skew), early = rough.search(start.astype(np.float32), 0.02, 10, None)
        start, third = select(near.converged, (near.x.astype(dtype), skew.astype(dtype)), (start, 0 * start))
    (last, total, _), steps = profile.search(start, epsilon(lowest) ** 0.33, 100, third)
    b = last.x * lowest - positive_log(total / count)
    return Root(jnp.stack([last.x, b]), first_failure((~last.converged, Status.NOT_CONVERGED)), early + steps)
