"""A profile-likelihood limit for a family, whose region may bend, have several parts or reach a limiting law.

A penalty pushes the target past a mark, and the family's own search finds the best law under it. The loss
there rises with the mark, and the limit is where it has risen to the ceiling.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from frechet_jax.core.arrays import Code, Flag, Matrix, Scalar, Vector, epsilon, select
from frechet_jax.core.status import Status, first_failure
from frechet_jax.distributions.law import Law
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import matvec, second_order_in_turn
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.valley import Ending

if TYPE_CHECKING:
    from frechet_jax.models.families.search import FamilySearch

_MARKS = 40
_STIFFNESS = 60.0  # the penalty for not moving at all, in units of the rise


class _Trial(NamedTuple):
    """Distances are from the estimate, toward this end."""

    turn: Code
    mark: Scalar
    inside: Scalar  # the furthest that was reached within the region
    low: Scalar  # marks that led inside it, and outside
    high: Scalar
    u: Vector
    force: Scalar  # the slope of the profile
    held: Scalar  # the coordinate that ran off, or -1
    end: Scalar
    done: Flag


class Extreme:
    """`linked` is the target, with its sign such that the wanted end is its greatest value."""

    def __init__(
        self, search: "FamilySearch", estimate: Law, linked: Callable[[Law], Scalar], is_parameter: Flag
    ) -> None:
        self.search, self.centre, self.is_parameter = search, search.unknowns(estimate), is_parameter
        self.estimate, self.target = estimate, jax.jit(lambda u: linked(search.law_at(u)))

    def solve(self, rise: Scalar, reach: Scalar) -> Solved[Scalar]:
        search, valley, centre = self.search, self.search.valley(), self.centre
        starts, straight = search.starts(valley)
        origin, floor, eps = self.target(centre), search.criterion(centre), epsilon(rise)
        with_slope = jax.jit(lambda u: (self.target(u), jax.jacfwd(self.target)(u)))
        # About a standard error. It sets the first mark, and little else.
        slopes = jnp.abs(with_slope(centre)[1])
        guess = jnp.where(self.is_parameter, 1.0, slopes.min() + slopes.mean() / 5) * lax.rsqrt(valley.size)

        def trial(old: _Trial) -> _Trial:
            stiffness = (
                2 * _STIFFNESS * rise / old.mark**2 * 2.0 ** jnp.maximum(old.turn - 14, 0).astype(rise.dtype)
            )

            def derivatives(u: Vector) -> tuple[Scalar, Vector, Matrix]:
                loss, gradient, hessian = valley.derivatives(u)
                value, slope, bend = second_order_in_turn(self.target, u)
                short = jnp.maximum(origin + old.mark - value, 0)
                pushed = stiffness * (slope[:, None] * slope[None] - short * bend)
                gradient = jnp.where(short > 0, gradient - stiffness * short * slope, gradient)
                return (
                    loss + stiffness / 2 * short**2,
                    gradient,
                    jnp.where(short > 0, hessian + pushed, hessian),
                )

            every = jnp.where(old.done, jnp.nan, jnp.concatenate([centre[None], old.u[None], starts]))
            found = valley._replace(derivatives=derivatives).lowest(
                every, jnp.append(straight[:1].repeat(2), straight)
            )[0]
            value, slope = with_slope(found.u)
            reached, short = value - origin, jnp.maximum(origin + old.mark - value, 0)
            force = stiffness * short
            risen = found.loss - found.beyond - force * short / 2 - floor
            within, runs_off = risen < rise, found.ending == Ending.RUNS_OFF.value
            low, high = jnp.where(within, old.mark, old.low), jnp.where(within, old.high, old.mark)
            inside = jnp.where(within, jnp.maximum(old.inside, reached), old.inside)

            lead = jnp.argmax(
                jnp.where(jnp.arange(len(centre)) < valley.pivots, 1e-3, 1) * jnp.abs(found.u - centre)
            )
            drift = 3 * matvec(found.axes.T, slope)[lead] * jnp.sign(found.u - centre)[lead]
            drifts = runs_off & (drift > jnp.where(self.is_parameter, 0.3, 0.3 * jnp.maximum(reached, guess)))
            endless = within & (
                drifts | (origin + reached >= reach) | (self.is_parameter & (short > 0.4 * old.mark))
            )
            settled = found.ending != Ending.UNFINISHED.value
            on_contour = settled & (jnp.abs(risen - rise) < 10 * eps**0.4) & (force > 0)
            narrow = settled & (high - inside < 1e-3 * inside) & (old.turn > 14)
            end = jnp.where(on_contour, reached + (rise - risen) / force, jnp.where(narrow, inside, jnp.nan))

            # The root of twice the rise is nearly linear in the target.
            root, wanted = jnp.sqrt(2 * jnp.maximum(risen, 0)), jnp.sqrt(2 * rise)
            mark = (reached + (wanted - root) * root / force) * (
                1 + jnp.minimum(short * wanted / root / reached, 0.2)
            )
            most = jnp.where(jnp.isinf(high), 3 * jnp.maximum(old.mark, reached), high)
            low = jnp.where(old.turn > 14, inside, jnp.maximum(low, inside))
            otherwise = jnp.where(jnp.isinf(high), most, (low + high) / 2)
            mark = jnp.where((mark > low) & (mark < most), mark, otherwise)
            held = jnp.where(runs_off, lead, -1).astype(rise.dtype)
            done = endless | on_contour | narrow | ~jnp.isfinite(found.loss)
            end = jnp.where(endless, jnp.inf, end)
            return _Trial(old.turn + 1, mark, inside, low, high, found.u, force, held, end, done)

        zero, constant = 0 * rise, ~(guess > 0) | ~jnp.isfinite(origin)
        first = _Trial(
            jnp.int32(0), 2 * guess, zero, zero, zero + jnp.inf, centre, zero, zero, zero + jnp.nan, constant
        )
        last = iterate(trial, first, lambda now: now.done, _MARKS)[0]
        status = first_failure((~jnp.isfinite(last.end), Status.NO_SOLUTION))
        x = jnp.concatenate([last.u, jnp.stack([last.force, last.held, origin + last.end])])
        return Solved(x, select(constant, origin, origin + last.end), status, jnp.int32(0))

    def system(self, x: Vector, rise: Scalar) -> tuple[Vector, Scalar]:
        """On the contour, the loss's gradient is along the target's."""
        u, force, still = x[:-3], x[-3], x - lax.stop_gradient(x)
        balance = jax.jacfwd(lambda u: self.search.criterion(u) - force * self.target(u))(u)
        balance = jnp.where(lax.iota(x.dtype, len(u)) == x[-2], still[:-3], balance)
        risen = self.search.criterion(u) + self.search.model.loglik(self.estimate, self.search.observations)
        return jnp.concatenate([balance, (risen - rise)[None], still[-2:]]), self.target(u)
