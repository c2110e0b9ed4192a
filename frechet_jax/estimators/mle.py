"""Maximum likelihood."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.estimators.base import Minimizer, well_conditioned
from frechet_jax.estimators.curvature import likelihood_derivatives
from frechet_jax.estimators.mle_shortcuts import shortcut
from frechet_jax.estimators.problem import GUMBEL_SD, Problem
from frechet_jax.estimators.window_curvature import window_likelihood_derivatives
from frechet_jax.numerics.linalg import Objective
from frechet_jax.numerics.newton import Derivatives, Minimum
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.stable import polynomial


def _clipped_moments(above: bool) -> list[list[float]]:
    """Polynomials, in the share clipped, for the mean and the spread of a Gumbel variable."""
    shares, u = np.linspace(0, 0.95, 40), -np.log(-np.log((np.arange(500) + 0.5) / 500))
    limits = np.quantile(u, 1 - shares if above else shares)[:, None]
    clipped = np.minimum(u, limits) if above else np.maximum(u, limits)
    return [
        np.polynomial.polynomial.polyfit(shares, moment(clipped, axis=1), 4).tolist()
        for moment in (np.mean, np.std)
    ]


_CENSORED_ABOVE, _CENSORED_BELOW = _clipped_moments(True), _clipped_moments(False)


class MaximumLikelihood(Minimizer):
    name = "mle"
    ordered = False
    takes_censoring = takes_any_censoring = takes_truncation = equivariant = maximises_likelihood = True

    def objective(self, problem: Problem) -> Objective:
        return problem.negative_log_likelihood

    def derivatives(self, problem: Problem) -> Derivatives | None:
        if not problem.truncated:
            return likelihood_derivatives(problem, problem.data, disjoint=True)
        return window_likelihood_derivatives(problem) if problem.data.censored is None else None

    def settled(self, problem: Problem, best: Minimum) -> Array | bool:
        """Of exact values in a window, no sample has been found with a second, higher maximum."""
        return problem.data.censored is None

    def starts(self, problem: Problem) -> Array:
        """Censored values pile up at their bounds, which shrinks the sample's spread by a known factor."""
        bounds = problem.data.censored
        if bounds is None or problem.truncated:
            return super().starts(problem)
        total = problem.data.count + bounds.weights.sum()
        open_above = (
            bounds.weights if bounds.upper is None else jnp.where(bounds.upper == jnp.inf, bounds.weights, 0)
        )
        mean, sd = (polynomial(fit, open_above.sum() / total) for fit in _CENSORED_ABOVE)
        if bounds.upper is not None:
            share = jnp.where(bounds.lower == -jnp.inf, bounds.weights, 0).sum() / total
            shift, spread = (polynomial(fit, share) for fit in _CENSORED_BELOW)
            mean, sd = mean + shift - np.euler_gamma, sd - (GUMBEL_SD - spread)
        return problem.safe_start(mean, jnp.maximum(sd, 0.1))[None]

    def search(self, problem: Problem, solver: Solver) -> Root:
        quick = shortcut(problem, self.starts) if solver is None else None
        return quick or super().search(problem, solver)

    def linearised(self, problem: Problem, x: Array) -> tuple[Array, Array]:
        plain = problem.data.censored is None and not problem.truncated
        return well_conditioned(x) if plain else super().linearised(problem, x)

    def has_no_optimum(self, problem: Problem) -> Array:
        """Whether a point mass, or a law that escapes to one side, fits at least as well as any other."""
        known = problem.known
        floor, ceiling = known.window if problem.truncated else (known.loc, jnp.inf)
        lower, upper = problem.observations.highest_lower, problem.observations.lowest_upper
        if not problem.free_shape:
            return (lower <= jnp.maximum(floor, known.loc)) | (upper >= ceiling)
        if not problem.free_scale:
            return (lower <= known.loc + known.scale) & (known.loc + known.scale <= upper)
        return lower <= upper
