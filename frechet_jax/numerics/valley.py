"""Newton's method along a narrow, bending valley, from several starts.

In the plain coordinates u, a step along such a valley must be tiny or it climbs the side. So steps are taken
in other coordinates, w. The first few of those are `gauges`: functions of u that hardly change along the
floor. The rest are the remaining u's, drawn in so that a far end of the valley is a few steps away.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Code, Flag, Matrix, Pair, Scalar, Vector, epsilon, is_single, select
from frechet_jax.engine.cpu.steering import decided
from frechet_jax.numerics.linalg import Point, expansion, inverse, matvec, pair_places, sandwich
from frechet_jax.numerics.loops import iterate, iterate_compacting
from frechet_jax.numerics.newton import Derivatives
from frechet_jax.numerics.sums import sums

FAR = 6.0  # in u, from the first start
AT_A_POLE = 1e30  # the loss that is reported
_BEND = 3.0  # w is _BEND * arcsinh(u / _BEND)
_LONGEST, _GAUGE_SHARE = 2.5, 0.25  # a step's limit in w, and how much of that a gauge gets
_SURE_SHARE = 0.7  # of the fall that is extrapolated for a loss that nears its limit as 1 / u
_NEAR = 1e-3  # the gauges' squared miss, from which one more step will do
_STEPS = 120  # from one start


class Ending(enum.IntEnum):
    MINIMUM = 0
    RUNS_OFF = 1
    LEVEL = 2  # the loss does not change in some direction
    UNFINISHED = 3


class End(NamedTuple):
    u: Vector
    loss: Scalar
    ending: Code
    beyond: (
        Scalar  # at least how much further the loss would fall, past the edge of the range that is searched
    )
    axes: Matrix  # du / dw
    heading: Vector  # of the last step, in u
    error: Scalar  # in u, from rounding


class _Walk(NamedTuple):
    here: End
    gauges: Vector
    step: Vector  # in w
    swerve: Vector  # of the pivots from a straight line, over that step
    radius: Scalar
    gain: Scalar  # that the step promises
    trusted: Flag  # so close to a minimum that rounding may hide the decrease
    straight: Flag  # the gauges are in use
    steps: Code
    turn: Code
    best: End
    rival: Scalar  # the lowest loss that was found elsewhere


class _Outlook(NamedTuple):
    """Of the step from a point."""

    length: Scalar
    definite: Flag
    whole: Flag  # it is Newton's own, and was not cut short
    at_edge: Flag


class Valley(NamedTuple):
    """The first `pivots` of u are the ones that are solved for, to give the gauges their values.

    The loss is a sum of about `size` terms, and a change in it of one `unit` is substantial.
    """

    derivatives: Derivatives
    gauges: Callable[[Point], Pair]  # for one pivot, their mean is the gauge
    pivots: int
    paces: tuple[float, ...]  # for each other coordinate, its share of a step's limit
    size: Scalar
    unit: Callable[[Scalar], Scalar | float]
    singular: Callable[[Vector], Flag] | None = None  # near a pole, where the loss falls without end

    def _gathered(self, terms: list[Array]) -> Matrix:
        """A row for each gauge and a column for each term. As sums, XLA works them all out in one pass."""
        shares = np.eye(2) if self.pivots == 2 else np.full((1, 2), 0.5)
        found = sums([term * row.astype(term.dtype) for row in shares for term in terms])
        return jnp.stack(found).reshape(self.pivots, len(terms))

    def aimed(
        self, u: Vector, wanted: Vector, limit: int, enough: Scalar | float = _NEAR
    ) -> tuple[Vector, Flag]:
        """With the pivots moved until the gauges are about as wanted; and whether they got there."""
        if not (count := self.pivots):
            return u, jnp.asarray(True)

        def step(old: tuple[Vector, Vector, Scalar]) -> tuple[Vector, Vector, Scalar]:
            at = old[0] + old[1]
            found = self._gathered(expansion(lambda pivots: self.gauges((*pivots, *rest)), tuple(at), 1))
            miss, slopes = found[:, 0] - wanted, found[:, 1:]
            move, size = -matvec(inverse(slopes), miss), jnp.sum(miss * miss)
            length = jnp.max(jnp.abs(move) / (1.5 + jnp.abs(at) / 4))
            moved = (at, move / jnp.maximum(length, 1), size)
            return select((size < old[2]) & jnp.isfinite(length), moved, (old[0], 0.3 * old[1], old[2]))

        rest = tuple(u[count:])
        first = (u[:count], jnp.zeros_like(wanted), jnp.asarray(jnp.inf, u.dtype))
        (at, move, size), _ = iterate(
            step, first, lambda now: (now[2] < enough) | jnp.isnan(now[0][0]), limit
        )
        near = size < 0.1
        return jnp.concatenate([at + jnp.where(near, move, 0), u[count:]]), near

    def _gauged(self, u: Vector, straight: Flag) -> tuple[Vector, Matrix, Array]:
        """The gauges, du / dw, and each w's Hessian in u."""
        count, size = self.pivots, len(u)
        rest, places = u[count:], np.eye(size, dtype=u.dtype)
        stretch = jnp.sqrt(1 + (rest / _BEND) ** 2)
        lower = places[count:] * stretch[:, None]
        bends = places[count:, :, None] * places[count:, None, :]
        bends = bends * (-rest / _BEND**2 / stretch**3)[:, None, None]
        if not count:
            return u[:0], lower, bends
        found = self._gathered(expansion(self.gauges, tuple(u)))
        gauges, slopes, curves = found[:, 0], found[:, 1 : 1 + size], found[:, 1 + size + pair_places(size)]
        slopes = jnp.where(straight, slopes, _GAUGE_SHARE * places[:count])
        wanted = places[:count] - jnp.sum(slopes[:, count:, None] * lower[None], axis=1)
        upper = jnp.sum(inverse(slopes[:, :count])[:, :, None] * wanted[None], axis=1)
        return (
            gauges,
            jnp.concatenate([upper, lower]),
            jnp.concatenate([jnp.where(straight, curves, 0), bends]),
        )

    def _moved(self, walk: _Walk) -> Vector:
        count, u = self.pivots, walk.here.u
        edge = _edge(u)
        rest = jnp.clip(
            _BEND * jnp.sinh(jnp.arcsinh(u[count:] / _BEND) + walk.step[count:] / _BEND), -edge, edge
        )
        guess = jnp.concatenate([(u + matvec(walk.here.axes, walk.step))[:count] + walk.swerve, rest])
        needed = walk.straight & (walk.steps > 0) & ~walk.trusted
        # What is left of the miss, after one more step, must cost less than the step gains.
        enough = jnp.clip(jnp.sqrt(walk.gain / self.unit(walk.here.loss) / self.size) / 30, epsilon(u), _NEAR)
        aimed = self.aimed(jnp.where(needed, guess, jnp.nan), walk.gauges + walk.step[:count], 2, enough)[0]
        return jnp.where(needed, aimed, guess)

    def _examined(self, old: _Walk) -> tuple[_Walk, _Outlook]:
        """The walk as it would be at its next point, with the step to take from there."""
        u, count = self._moved(old), self.pivots
        loss, gradient, hessian = self.derivatives(u)
        gauges, axes, curves = self._gauged(u, old.straight)
        total = self.unit(loss) * self.size
        # The size of what cancels in each coordinate's curvature, which sets its rounding.
        bulk = matvec(jnp.abs(axes.T), jnp.sqrt(jnp.abs(jnp.diagonal(hessian)))) ** 2 + total
        gradient = matvec(axes.T, gradient)
        hessian = sandwich(axes.T, hessian - jnp.sum(gradient[:, None, None] * curves, axis=0))

        held = (np.arange(len(u)) >= count) & (jnp.abs(u) >= _edge(u)) & (gradient * u < 0)
        radius = jnp.minimum(jnp.where(old.here.loss - loss > old.gain / 2, 2, 1) * old.radius, _LONGEST)
        step, gain, definite, curvatures = _bounded_step(
            jnp.where(held, 0, gradient),
            jnp.where(held[:, None] | held[None], np.eye(len(u), dtype=u.dtype), hessian),
            jnp.where(held, 0, (4 if is_single(u) else 64) * epsilon(u) * bulk),
            radius * self._shares(u),
        )
        length, heading = jnp.max(jnp.abs(step) / self._shares(u)), matvec(axes, step)
        bent = jnp.sum(curves * heading[None, :, None] * heading[None, None], axis=(1, 2))
        swerve = -matvec(axes, bent)[:count] / 2
        swerve /= jnp.maximum(1, jnp.max(jnp.abs(swerve) / (0.3 + jnp.abs(heading[:count])), initial=0))

        noise = epsilon(u) * jnp.sqrt(bulk * total) * (4 + jnp.abs(u).max())
        error = jnp.max(matvec(jnp.abs(axes), noise / jnp.abs(curvatures)))
        beyond = _SURE_SHARE * _BEND * jnp.sum(jnp.where(held, jnp.abs(gradient), 0))
        outlook = _Outlook(length, definite, definite & (length < 0.9 * radius), jnp.any(held))
        return old._replace(
            here=End(u, loss, old.here.ending, beyond, axes, heading, error),
            gauges=gauges,
            step=step,
            swerve=swerve,
            radius=radius,
            gain=gain,
            trusted=outlook.whole & (length < epsilon(u) ** 0.25),
        ), outlook

    def _shares(self, like: Vector) -> np.ndarray:
        return np.array([*[_GAUGE_SHARE] * self.pivots, *self.paces], like.dtype)

    def _is_needless(self, walk: _Walk, outlook: _Outlook) -> Flag:
        """Whether another start has got lower than this one can, or has been where it is going."""
        here, best = walk.here, walk.best
        lowest = here.loss - here.beyond - 3 * jnp.where(outlook.whole, 1, 2 / walk.radius) * walk.gain
        hopeless = (outlook.whole | (walk.radius >= 1)) & (lowest > best.loss - best.beyond)
        if not self.paces:
            return hopeless
        gaps = (jnp.arcsinh((here.u + here.heading) / _BEND) - jnp.arcsinh(best.u / _BEND))[self.pivots :]
        arrives = outlook.whole & (outlook.length < 0.5) & (jnp.abs(gaps).max() < 0.06)
        return hopeless | (arrives & (best.ending == 0) & (here.loss - walk.gain / 2 > best.loss))

    def _step(self, old: _Walk, origin: Vector) -> tuple[_Walk, Flag, Flag]:
        """The walk after one more point; whether that ends it; and whether it is not worth going on."""
        moved, outlook = self._examined(old)
        (u, loss, *_, heading, error), length, eps = moved.here, outlook.length, epsilon(origin)
        better = old.trusted | (loss <= old.here.loss + 4 * eps * jnp.abs(old.here.loss))
        better = decided(better & jnp.isfinite(loss + length + moved.gain + heading.sum()))
        tried = jnp.max(jnp.abs(old.step) / self._shares(u))
        shortened = old._replace(step=0.3 * old.step, swerve=0.09 * old.swerve, gain=0.3 * old.gain)
        shortened = shortened._replace(radius=0.3 * tried, trusted=jnp.asarray(False))
        new = select(better, moved, shortened)._replace(steps=old.steps + 1)

        far = jnp.max(jnp.abs(new.here.u - origin)) > FAR
        negligible = length < jnp.maximum(eps**0.39, jnp.minimum(error, 2e-3))
        converged = decided(better & outlook.whole & negligible)
        roams = ~outlook.definite | (jnp.maximum(length, jnp.max(jnp.abs(heading) / (2 + jnp.abs(u)))) > 0.03)
        least = self.unit(loss) * jnp.maximum(jnp.where(far, 3e-7, 1e-10), 4 * eps * self.size)
        level = decided(better & (moved.gain < least) & roams & (moved.radius > 0.1))
        stuck = (new.steps >= _STEPS) | (~better & ~(tried > jnp.where(far, 1e-4, eps**0.5)))
        pole = jnp.asarray(False)
        if self.singular:
            pole = decided((far | stuck | (new.steps > _STEPS // 4)) & ~converged & self.singular(new.here.u))
        ending = jnp.where(level, Ending.LEVEL.value, Ending.UNFINISHED.value)
        ending = jnp.where(far | pole, Ending.RUNS_OFF.value, ending)
        here = new.here._replace(
            u=jnp.where(converged, u + heading, new.here.u),
            loss=jnp.where(pole, AT_A_POLE, new.here.loss),  # so it counts only if there is no other end
            ending=jnp.where(converged & ~outlook.at_edge, Ending.MINIMUM.value, ending).astype(jnp.int32),
        )
        needless = better & self._is_needless(moved, outlook)
        return new._replace(here=here), decided(converged | level | stuck | pole), decided(needless)

    def lowest(self, starts: Matrix, straight: Array) -> tuple[End, Scalar, Code]:
        """The best end, the lowest loss at any other, and the number of steps. A start of NaN takes one.

        `straight` says for each start whether the gauges serve there.
        """
        size, dtype = starts.shape[1], starts.dtype
        zero, worst = jnp.zeros((), dtype), jnp.asarray(jnp.inf, dtype)
        still, origin = jnp.zeros(size, dtype), jnp.nan_to_num(starts[0])
        nowhere = End(
            origin, worst, jnp.int32(Ending.UNFINISHED), zero, jnp.zeros((size, size), dtype), still, zero
        )

        def begun(turn: Code, best: End, rival: Scalar) -> _Walk:
            index = jnp.minimum(turn, len(starts) - 1)
            here, no, none = nowhere._replace(u=starts[index]), jnp.asarray(False), still[: self.pivots]
            return _Walk(
                here, none, still, none, zero + 0.5, zero, no, straight[index], 0 * turn, turn, best, rival
            )

        def step(old: _Walk) -> _Walk:
            new, ended, needless = self._step(old, origin)
            here, best = new.here, old.best
            margin = epsilon(zero) ** 0.6 * (jnp.abs(here.loss) + self.unit(here.loss) * self.size) / 16
            margin = jnp.where((here.ending == 0) & (best.ending != 0), -margin, margin)
            wins = decided(ended & (here.loss - here.beyond + margin < best.loss - best.beyond))
            apart = jnp.max(jnp.abs(here.u - best.u) / (1 + jnp.abs(here.u))) > 0.05
            loser = jnp.where(wins, best.loss - best.beyond, here.loss - here.beyond)
            rival = jnp.where(ended & apart, jnp.minimum(old.rival, loser), old.rival)
            return select(ended | needless, begun(old.turn + 1, select(wins, here, best), rival), new)

        first = begun(jnp.int32(0), nowhere, worst)
        last, steps = iterate_compacting(
            step,
            first,
            lambda walk: (walk.turn >= len(starts)) | jnp.isnan(starts).all(),
            _STEPS * len(starts),
            costly=True,
        )
        return last.best, last.rival, steps


def _edge(like: Array) -> float:
    """Of the range that is searched. Past it, rounding would swamp the curvature along the floor."""
    return 12.0 if is_single(like) else 100.0


def _bounded_step(
    gradient: Vector, hessian: Matrix, noise: Vector, limits: Vector
) -> tuple[Vector, Scalar, Flag, Vector]:
    """The step, the decrease that it promises, whether the Hessian is positive definite, and its pivots.

    Each coordinate is limited by itself, after the earlier ones have been eliminated. So a long way to go
    along the floor does not shorten the step down to it.
    """
    size = len(gradient)
    rows = [[hessian[i, j] for j in range(size)] + [-gradient[i]] for i in range(size)]
    curvatures, moves, gain = [], [], 0 * gradient[0]
    for i in range(size):
        curvature, pull = rows[i][i], rows[i][size]
        rows[i][i] = divisor = jnp.maximum(
            jnp.maximum(jnp.abs(curvature), noise[i]), jnp.abs(pull) / limits[i]
        )
        move = jnp.where(curvature > noise[i], pull / divisor, jnp.where(pull < 0, -limits[i], limits[i]))
        gain += move * (pull - move / 2 * jnp.where(jnp.abs(curvature) > noise[i], curvature, 0))
        curvatures.append(curvature)
        moves.append(move)
        for j in range(i + 1, size):
            factor = rows[j][i] / divisor
            rows[j] = [below - factor * above for above, below in zip(rows[i], rows[j], strict=True)]
    step: dict[int, Array] = {}
    for i in reversed(range(size)):
        step[i] = moves[i] - sum(rows[i][j] * step[j] for j in step) / rows[i][i]
    pivots = jnp.stack(curvatures)
    return jnp.stack([step[i] for i in range(size)]), gain, jnp.all(pivots > noise), pivots
