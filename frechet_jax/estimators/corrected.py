"""Maximum likelihood, less its first-order bias (Cox and Snell, 1968), for complete samples."""

import jax.numpy as jnp

from frechet_jax.estimators.base import Estimator, explicit, well_conditioned
from frechet_jax.estimators.mle import MaximumLikelihood
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.shapes import Matrix, Scalar, Vector
from frechet_jax.numerics.solvers import Solver

_MLE = MaximumLikelihood()


def _shrinkage(problem: Problem) -> Scalar:
    """The corrected shape over the MLE's."""
    return 1 - (1.37953069 if problem.free_scale else 0.86958999) / problem.data.count


def _drop(problem: Problem, a: Scalar) -> Scalar:
    """The z of the MLE's scale less that of the corrected one, for the MLE's a."""
    shape, (linear, constant) = a * problem.frame.stretch, (0.3698145391, 0.5543324494)
    bias = (linear * shape + constant if problem.free_shape else (shape + 1) / 2) / shape**2
    return -problem.frame.stretch * jnp.log1p(-bias / problem.data.count)


class CorrectedLikelihood(Estimator):
    """In a very small sample the correction can exceed the estimate, which then has no solution."""

    name = "mle_corrected"
    ordered = False

    def solve(self, problem: Problem, solver: Solver) -> Root:
        found = _MLE.solve(problem, solver)
        law = problem.law_of_z(tuple(found.x))
        x = problem.through(law.a * _shrinkage(problem), law.b / law.a - _drop(problem, law.a), 0.0)  # type: ignore[union-attr]
        return Root(
            x, jnp.where(found.status == 0, explicit(x, problem).status, found.status), found.iterations
        )

    def equations(self, problem: Problem, x: Vector) -> Vector:
        law = problem.law_of_z(tuple(x))
        a = law.a / _shrinkage(problem) if problem.free_shape else law.a
        z = law.b / law.a + _drop(problem, a) if problem.free_scale else 0 * a  # type: ignore[union-attr]
        return _MLE.equations(problem, problem.through(a, z, 0.0))

    def linearised(self, problem: Problem, x: Vector) -> tuple[Vector, Matrix]:
        """A scale that the correction all but cancels has lost its digits."""
        residuals, jacobian = well_conditioned(x)
        if not problem.free_scale:
            return residuals, jacobian
        a = problem.law_of_z(tuple(x)).a / (_shrinkage(problem) if problem.free_shape else 1)
        loss = jnp.expm1(_drop(problem, a) / problem.frame.stretch) * a * problem.frame.stretch
        return residuals.at[-1].set(16 * jnp.finfo(x.dtype).eps * loss), jacobian
