"""A Bayes fit: in closed form for complete data with a known shape, and otherwise by quadrature."""

import dataclasses
import math

import jax
import jax.numpy as jnp

from frechet_jax.core.arrays import Code, Scalar, Vector, is_single
from frechet_jax.core.records import replace
from frechet_jax.core.status import Status, first_failure
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.law import Law
from frechet_jax.estimators.losses import Absolute, Loss, Squared
from frechet_jax.models.frechet.paths import ClosedForm, explicit
from frechet_jax.models.frechet.posterior.density import Prior
from frechet_jax.models.frechet.posterior.summaries import Posterior
from frechet_jax.models.frechet.posterior.table import Table
from frechet_jax.models.frechet.problem import Problem
from frechet_jax.numerics.loops import Solver, iterate
from frechet_jax.numerics.roots import Root, gamma_quantile
from frechet_jax.numerics.stable import log_gamma_ratio, log_ratio, times_exp


@dataclasses.dataclass(frozen=True)
class BayesPath(ClosedForm):
    built: dict[str, Table] = dataclasses.field(default_factory=dict)  # what the fit can keep

    takes_known_scale = needs_spread = False

    def posterior(self, problem: Problem, thorough: bool, table: Table | None = None) -> Posterior:
        return Posterior(problem, Prior(*self.estimator.gamma_priors(problem.known.shape)), thorough, table)

    def posterior_laws(self, estimate: FrechetFamily, count: Scalar, level: Scalar) -> Law:
        """For complete data and a known shape: laws in order, through the central posterior region."""
        shape = estimate.shape
        m = self._gamma_shape(count, shape)
        low, high = jax.vmap(gamma_quantile, (None, 0))(m, jnp.stack([1 - level, 1 + level]) / 2)
        logs = jnp.linspace(jnp.log(low), jnp.log(high), 9) / shape - log_gamma_ratio(m, 1 / shape)
        return jax.vmap(lambda scale: replace(estimate, scale=scale))(times_exp(estimate.scale, logs))

    def _gamma_shape(self, count: Scalar, shape: Scalar) -> Scalar:
        value = count + self.estimator.gamma_priors(shape)[0]
        return jnp.where(value > 0, value, jnp.nan)

    def _loss(self, problem: Problem) -> Loss:
        return self.estimator.rule or (Absolute() if problem.free_shape else Squared())

    def solve(self, problem: Problem, solver: Solver) -> Root:
        found = self._estimates(problem, thorough=False)
        # With few failures among many units, the density has walls.
        if problem.data.censored is not None and isinstance(self._loss(problem), Absolute):

            def again(quick: tuple[Vector, Code]) -> tuple[Vector, Code]:
                """It must depend on the loop's state, or XLA would run it before the loop, for every row."""
                settled = (quick[1] < int(Status.NOT_CONVERGED)).astype(problem.status.dtype)
                return self._estimates(replace(problem, status=problem.status + settled), thorough=True)

            # A loop of at most one step, which under vmap is skipped unless some row needs it.
            found = iterate(again, found, lambda now: now[1] < int(Status.NOT_CONVERGED), 1)[0]
        x, status = found
        return Root(x, jnp.where(status == 0, explicit(x, problem).status, status), jnp.int32(0))

    def formula(self, problem: Problem) -> Vector:
        return self._estimates(problem, thorough=problem.data.censored is not None)[0]

    def _estimates(self, problem: Problem, thorough: bool) -> tuple[Vector, Code]:
        loss, frame = self._loss(problem), problem.frame
        if isinstance(loss, Squared) and problem.data.censored is None:
            return self._mean_scale(problem), jnp.int32(0)
        posterior = self.posterior(problem, thorough or not isinstance(loss, Absolute))
        if not posterior.thorough:
            self.built["posterior"] = posterior.table
        quantities = [posterior.shape()] * problem.free_shape + [posterior.scale()]
        if isinstance(loss, Absolute):
            *u, z = map(posterior.median_coordinate, quantities)
            a, infinite = jnp.exp(u[0]) if u else 1.0, jnp.asarray(False)
        else:
            (*shape, scale), flags = zip(*(posterior.estimate(q, loss) for q in quantities), strict=True)
            a, infinite = shape[0] / frame.stretch if shape else 1.0, jnp.stack(flags).any()
            z = frame.stretch * log_ratio(scale, frame.anchor) - frame.shift
        x, status = problem.through(a, z, 0.0), posterior.status
        doubt = Status.NEEDS_FLOAT64 if is_single(x) else Status.NOT_CONVERGED
        return x, jnp.where(
            status == 0, first_failure((infinite, Status.NO_SOLUTION), (jnp.isnan(x).any(), doubt)), status
        )

    def _mean_scale(self, problem: Problem) -> Vector:
        data, frame, shape = problem.data, problem.frame, problem.known.shape
        log_rate = jnp.log(data.total(jnp.exp(-data.z)))
        if self.estimator.b > 0:
            log_rate = jnp.logaddexp(
                log_rate, math.log(self.estimator.b) + shape * jnp.log(frame.anchor) + frame.shift
            )
        log_mean = log_gamma_ratio(self._gamma_shape(data.count, shape), 1 / shape)
        return problem.unknowns(1.0, shape * log_mean - log_rate)
