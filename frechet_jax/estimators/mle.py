"""Maximum likelihood."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from frechet_jax.estimators.base import Minimizer, explicit, unless_failed
from frechet_jax.estimators.problem import GUMBEL_SD, Problem
from frechet_jax.numerics.arrays import replace
from frechet_jax.numerics.linalg import Objective
from frechet_jax.numerics.roots import Bracket, Root
from frechet_jax.numerics.solvers import iterate
from frechet_jax.numerics.stable import epsilon, positive_log
from frechet_jax.numerics.status import Status, first_failure


class MaximumLikelihood(Minimizer):
    name = "mle"
    ordered = False
    takes_censoring = takes_truncation = equivariant = True

    def objective(self, problem: Problem) -> Objective:
        return problem.negative_log_likelihood

    def solve(self, problem: Problem, solver: Any) -> Root:
        data = problem.data
        if data.censored is not None:
            status = first_failure((_has_no_maximum(problem), Status.NO_SOLUTION))
            found = super().solve(replace(problem, status=problem.status + status), solver)
            return found._replace(status=jnp.where(status == 0, found.status, status))
        if problem.truncated or not problem.free_scale or solver is not None:
            return super().solve(problem, solver)
        if problem.free_shape:
            return _profile_halley(problem)
        return explicit(problem.unknowns(1.0, -positive_log(data.mean(jnp.exp(-data.z)))), problem)


def _has_no_maximum(problem: Problem) -> Array:
    """Whether a point mass, or a law that escapes to one side, fits at least as well as any other."""
    known = problem.known
    floor, ceiling = known.window if problem.truncated else (known.loc, jnp.inf)
    lower, upper = problem.observations.highest_lower, problem.observations.lowest_upper
    if not problem.free_shape:
        return (lower <= jnp.maximum(floor, known.loc)) | (upper >= ceiling)
    if not problem.free_scale:
        return (lower <= known.loc + known.scale) & (known.loc + known.scale <= upper)
    return lower <= upper


def _profile_halley(problem: Problem) -> Root:
    """Solve the profile score of a complete sample, which is monotone in a.

    Under the weights exp(-a z), the score and its derivatives are cumulants of z, so a step is one pass.
    """
    data, lowest = problem.data, problem.lowest
    above = data.z - lowest
    tolerance = epsilon(lowest) ** 0.27

    def step(carry: tuple[Bracket, Array]) -> tuple[Bracket, Array]:
        a = carry[0].x
        decay = jnp.exp(-a * above)
        total = data.total(decay)
        m1, m2, m3 = (data.total(decay * above**power) / total for power in (1, 2, 3))
        variance, third = m2 - m1 * m1, m3 - m1 * (3 * m2 - 2 * m1 * m1)
        score, slope, bend = -lowest - m1 - 1 / a, variance + 1 / a**2, -third - 2 / a**3
        move = -score / (slope - jnp.minimum(score * bend / (2 * slope), slope / 2))
        log_total = move * (-m1 + move * (variance / 2 - move * third / 6))
        b = (a + move) * lowest - positive_log(total / data.count) - log_total
        return carry[0].advance(score, move, tolerance), b

    start = unless_failed(problem, jnp.full_like(lowest, GUMBEL_SD))
    (last, b), steps = iterate(step, (Bracket.around(start), start), lambda carry: carry[0].finished, 100)
    return Root(jnp.stack([last.x, b]), first_failure((~last.converged, Status.NOT_CONVERGED)), steps)
