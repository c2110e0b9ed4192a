"""With the location known, log x has a Gumbel law, whole or cut, and any estimator can be used."""

import jax
import jax.numpy as jnp

from frechet_jax.data.observations import Observations
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.posterior.summaries import Posterior
from frechet_jax.estimators.problem import GUMBEL_SD, Problem, pose
from frechet_jax.estimators.rounding import error_bound
from frechet_jax.models.frechet import FrechetModel
from frechet_jax.models.model import Chart, KnownValues
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.shapes import Scalar, Vector
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.stable import epsilon
from frechet_jax.numerics.status import Status, first_failure


class KnownLocation(FrechetModel):
    def _posed(
        self, estimator: Estimator, observations: Observations, known: KnownValues
    ) -> tuple[Problem, KnownValues]:
        known = self.with_window(known, observations)
        return pose(observations, self.for_estimators(known), estimator.needs_spread), known

    def _law_at(self, problem: Problem, x: Vector, known: KnownValues) -> FrechetFamily:
        shape, scale = problem.parameters(tuple(x))
        return self.make_law({"shape": shape, "scale": scale, **known})

    def solve(
        self, estimator: Estimator, solver: Solver, observations: Observations, known: KnownValues
    ) -> Solved[FrechetFamily]:
        problem, known = self._posed(estimator, observations, known)
        if self.free:
            found = estimator.solve(problem, solver)
        else:
            found = Root(problem.unknowns(1.0, 0.0), jnp.int32(0), jnp.int32(0))
        law = self._law_at(problem, found.x, known)
        tiny = jnp.finfo(law.scale.dtype).tiny
        in_range = (law.shape >= tiny) & (law.shape < jnp.inf) & (law.scale >= tiny) & (law.scale < jnp.inf)
        status = first_failure(((found.status == 0) & ~in_range, Status.NO_SOLUTION), otherwise=found.status)
        status = jnp.where(problem.status == 0, status, problem.status)
        if observations.censored is not None:
            lower, weights = observations.censored.lower, observations.censored.weights
            negative = jnp.any((weights > 0) & (lower < jnp.minimum(law.loc, 0)) & (lower > -jnp.inf))
            status = first_failure((negative, Status.INVALID_DATA), otherwise=status)
        return Solved(found.x, law, status, found.iterations)

    def system(
        self, estimator: Estimator, x: Vector, observations: Observations, known: KnownValues
    ) -> tuple[Vector, FrechetFamily]:
        problem, known = self._posed(estimator, observations, known)
        return estimator.equations(problem, x) if self.free else x, self._law_at(problem, x, known)

    def rounding(
        self,
        estimator: Estimator,
        solved: Solved[FrechetFamily],
        observations: Observations,
        known: KnownValues,
    ) -> Scalar:
        problem = self._posed(estimator, observations, known)[0]
        return error_bound(problem, solved.x, *estimator.linearised(problem, solved.x))

    def heaviness(
        self, estimator: Estimator, observations: Observations, known: KnownValues
    ) -> Scalar | None:
        """From the spread of the logs, which gives a consistent shape under any tail."""
        if not estimator.least_shape or "shape" not in self.free:
            return None
        problem, known = self._posed(estimator, observations, known)
        excess = jnp.log(estimator.least_shape / GUMBEL_SD / problem.frame.stretch)
        heaviness = excess * jnp.sqrt(problem.data.count / 1.1)  # the variance of that log shape is 1.1 / n
        # Below an upper limit every moment exists.
        return jnp.where(known["upper"] < jnp.inf, -jnp.inf, heaviness) if self.window else heaviness

    def posterior(
        self, estimator: Estimator, law: FrechetFamily, observations: Observations, thorough: bool
    ) -> Posterior:
        return estimator.posterior(self._posed(estimator, observations, self.known_of(law))[0], thorough)

    def chart(self, law: FrechetFamily, observations: Observations) -> Chart[FrechetFamily]:
        """The estimators' own unknowns."""
        known = {name: value for name, value in vars(law).items() if name not in self.free}
        problem = pose(observations, self.for_estimators(known))
        a = law.shape / problem.frame.stretch
        centre = problem.through(a, replace(problem.frame, loc=0 * law.loc).z(law.scale), 0.0)
        small = jax.lax.stop_gradient(centre) * epsilon(a) ** 0.4
        floors = {i: small[i] for i, positive in enumerate(problem.domain.positive) if positive}
        return Chart(centre, problem.law, problem.negative_log_likelihood, floors)
