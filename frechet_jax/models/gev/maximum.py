"""The highest inner maximum of a GEV's likelihood, by Newton's method from one start or from several."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import Code, Flag, Scalar, Vector, epsilon, select
from frechet_jax.core.status import Status, first_failure
from frechet_jax.models.gev.likelihood import ByExtremes
from frechet_jax.models.gev.sketch import FEW, LOWEST_XI
from frechet_jax.models.units import Totals
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.newton import Derivatives, Domain, Minimum, newton

_OTHER_XI = (0.0, -0.45, 0.5, -0.75, 1.2, -0.92, 2.2, 3.0, 3.7, 4.6)  # in the order of trying
_XI_OF_STEEP = (0.0, -0.6, 1.0, 2.5)
_STEEP = 2.5  # the usual length of such a start's slopes, on the orthonormal columns
_TOLERANCE = 4e-6  # of the last step, which leaves an error of about its square
_STEPS = 40


class _Attempts(NamedTuple):
    turn: Code
    last: Minimum
    best: Minimum
    lowest: Scalar  # of all the ends, whether they are minima or not


def _steep_starts(chart: ByExtremes) -> Vector:
    """A trend in sigma may fit a few units closely, above all if the others are censored.

    Each law is wide enough for its slopes to leave every unit well inside the support.
    """
    centre, own = chart.centre, chart.count
    count, size = 4 if chart.likelihood.observations.censored is None else 32, len(centre) - own
    slopes = np.random.RandomState(0).normal(0, _STEEP / size**0.5, (count, size))
    log_distance, xi = -2 - 2 * np.abs(slopes).sum(axis=1), np.resize(_XI_OF_STEEP, count)
    starts = np.c_[np.c_[0 * xi, log_distance, 1 + xi][:, :own], slopes]
    return jnp.asarray(starts, centre.dtype).at[:, 1].add(centre[1])


def maximise(
    chart: ByExtremes, of_mean_loss: Derivatives, moves_sigma: bool, hopeless: Flag
) -> tuple[Minimum, Scalar]:
    """From the chart's centre, and from other starts if that fails or there may be another peak.

    Under a trend in sigma it also gives the lowest mean loss that it met, if the loss has a bound.
    """
    centre, free_xi, likelihood = chart.centre, chart.count == 3, chart.likelihood
    is_xi = np.arange(len(centre)) == (2 if free_xi else -1)
    domain = Domain(tuple(np.where(is_xi, 0.05, 1.0).tolist()), (False,) * len(centre), walls=True)
    tolerance = _TOLERANCE if centre.dtype == np.float64 else 0.0
    steps = _STEPS * (4 if moves_sigma else 1)  # that trend bends the valleys

    def search(start: Vector, held: Flag) -> Minimum:
        def derivatives(x: Vector) -> Totals:
            loss, gradient, hessian = of_mean_loss(x)
            stays = is_xi & held
            hessian = jnp.where(stays[:, None] | stays[None, :], np.eye(len(x), dtype=x.dtype), hessian)
            xi = x[2] - 1 if free_xi else likelihood.law.xi
            return jnp.where(xi > LOWEST_XI, loss, jnp.inf), jnp.where(stays, 0, gradient), hessian

        start = jnp.where(hopeless, jnp.nan, start)
        found = newton(derivatives, start, domain, steps, tolerance, costly=True)
        if not chart.pivots:  # both points are then the sample's own, which keep the support's end away
            return found
        return found._replace(
            status=jnp.where(chart.is_inside(found.x), found.status, Status.NOT_CONVERGED.value)
        )

    xis = jnp.asarray(_OTHER_XI * free_xi, centre.dtype)
    steep = _steep_starts(chart) if moves_sigma else centre[None][:0]
    if not (count := len(xis) + len(steep)):
        return search(centre, jnp.asarray(False)), jnp.nan * centre[0]
    one_peak = likelihood.exact_count >= 2 * FEW if moves_sigma else likelihood.count >= FEW

    def other_start(i: Code) -> Vector:
        if not (free_xi and moves_sigma):
            return chart.centre_with(xis[i]) if free_xi else steep[i]
        return jnp.where(i < len(xis), chart.centre_with(xis[i % len(xis)]), steep[i % len(steep)])

    def finished(attempts: _Attempts) -> Flag:
        return ((attempts.best.status == 0) & one_peak) | hopeless

    def attempt(old: _Attempts) -> _Attempts:
        """xi is first held, which finds its profile, and then let go."""
        held = old.turn % 2 == 1
        start = jnp.where(held, other_start(old.turn // 2 % count), old.last.x)
        found = search(jnp.where(finished(old), jnp.nan, start), held)
        higher = found.loss < old.best.loss - epsilon(centre) ** 0.6
        best = select(~held & (found.status == 0) & higher, found, old.best)
        best = best._replace(
            x=jnp.where(old.turn == 0, found.x, best.x),  # if all fail, `explain` reads this
            iterations=old.best.iterations + found.iterations,
        )
        return _Attempts(old.turn + 1, found, best, jnp.fmin(old.lowest, found.loss))

    none = Minimum(centre, jnp.full_like(centre[0], jnp.inf), jnp.int32(Status.NO_SOLUTION), jnp.int32(0))
    last = iterate(attempt, _Attempts(jnp.int32(0), none, none, none.loss), finished, 1 + 2 * count)[0]
    # Only a density has poles. With no exact value, whatever beats the best peak shows it is no maximum.
    lowest = jnp.where(moves_sigma & (likelihood.exact_count == 0), last.lowest, jnp.nan)
    beaten = lowest < last.best.loss - epsilon(centre) ** 0.4
    status = first_failure((beaten, Status.NO_SOLUTION), otherwise=last.best.status)
    return last.best._replace(status=status), lowest
