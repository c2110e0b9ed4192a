"""What an estimator must provide, and the common ways to provide it."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import Law
from frechet_jax.estimators.losses import Loss
from frechet_jax.estimators.posterior.summaries import Posterior
from frechet_jax.estimators.problem import Problem
from frechet_jax.estimators.rounding import is_single
from frechet_jax.numerics.linalg import Objective, Point, gradient_of, second_order
from frechet_jax.numerics.newton import Derivatives, Minimum, best_of, minimize, newton
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.shapes import Matrix, Scalar, Vector
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.stable import epsilon
from frechet_jax.numerics.status import Status, first_failure, unless_rounding


@dataclasses.dataclass(frozen=True)
class Estimator:
    """A method, written for one sample. Batching, statuses, gradients and studies come from outside."""

    name: ClassVar[str]
    ordered: ClassVar[bool] = True  # wants the sample sorted
    takes_censoring: ClassVar[bool] = False  # on the right
    takes_any_censoring: ClassVar[bool] = False
    takes_truncation: ClassVar[bool] = False
    takes_known_scale: ClassVar[bool] = True
    takes_masks: ClassVar[bool] = True  # if not, ragged rows are fitted length by length
    needs_shape: ClassVar[bool] = False
    needs_spread: ClassVar[bool] = True  # two distinct values, to estimate the shape
    equivariant: ClassVar[bool] = False  # under x -> c x^k, which makes its errors pivots
    least_shape: ClassVar[float] = 0.0  # it estimates a shape above this, whatever the truth
    maximises_likelihood: ClassVar[bool] = False  # so the information and the profile describe its errors
    has_posterior: ClassVar[bool] = False

    @property
    def own_function(self) -> Callable | None:
        """The user's function that it runs, if it runs one."""
        return None

    @property
    def settings(self) -> dict[str, object]:
        """What tells it from others of its name. Stored studies hold this."""
        return vars(self)

    @property
    def rule(self) -> Loss | None:
        """The loss whose Bayes rule it is, if it states one."""
        return None

    def width(self, sample: Sample, free: tuple[str, ...]) -> int:
        """About how many values its work holds for one sample, which sets the size of a block."""
        return sample.size

    def without_rule(self) -> "Estimator":
        return self

    def why_improper(self, failures: int) -> str | None:
        """Why no sample with at most so many failures has a posterior for the shape, if none has."""
        return None

    def check(self, free: tuple[str, ...]) -> None:
        """Refuse parameters that it cannot estimate."""

    def posterior(self, problem: Problem, thorough: bool) -> Posterior:
        raise NotImplementedError

    def posterior_laws(self, estimate: Law, count: Scalar, level: Scalar) -> Law:
        """For complete data and a known shape: laws in order, through the central posterior region."""
        raise NotImplementedError

    def solve(self, problem: Problem, solver: Solver) -> Root:
        """The unknowns and their status. This is never differentiated."""
        raise NotImplementedError

    def equations(self, problem: Problem, x: Vector) -> Vector:
        """One differentiable residual for each unknown, zero at the solution."""
        raise NotImplementedError

    def linearised(self, problem: Problem, x: Vector) -> tuple[Vector, Matrix]:
        """The residuals at a solution and their Jacobian, which show how far rounding can move it."""
        jacobian, residuals = jax.jacfwd(lambda x: (self.equations(problem, x),) * 2, has_aux=True)(x)
        return residuals, jacobian


def well_conditioned(x: Vector) -> tuple[Vector, Matrix]:
    """`linearised`, at no cost, for a solution that magnifies no error."""
    return jnp.zeros_like(x), jnp.eye(len(x), dtype=x.dtype)


def explicit(x: Vector, problem: Problem) -> Root:
    """An estimate from a formula, which has no answer where it is not finite or the shape not positive."""
    wrong = ~jnp.all(jnp.isfinite(x)) | ~(problem.law_of_z(tuple(x)).a > 0)
    return Root(x, first_failure((wrong, Status.NO_SOLUTION)), jnp.int32(0))


class ClosedForm(Estimator):
    def formula(self, problem: Problem) -> Vector:
        raise NotImplementedError

    def solve(self, problem: Problem, solver: Solver) -> Root:
        return explicit(self.formula(problem), problem)

    def equations(self, problem: Problem, x: Vector) -> Vector:
        return x - self.formula(problem)

    def linearised(self, problem: Problem, x: Vector) -> tuple[Vector, Matrix]:
        return well_conditioned(x)


def window_starts(problem: Problem) -> Array:
    """Starts for a truncated fit: as if untruncated, then nearer to each of the limiting power laws."""
    start = problem.safe_start()
    factors = [[1.0, 1.0], [0.25, 1.0], [1.0, 0.1]] if len(start) == 2 else [[1.0], [0.1]]
    return start[None] * jnp.asarray(factors, start.dtype)


class Minimizer(Estimator):
    def objective(self, problem: Problem) -> Objective:
        raise NotImplementedError

    def derivatives(self, problem: Problem) -> Derivatives | None:
        """A faster way to the objective's value, gradient and Hessian than autodiff, if there is one."""
        return None

    def starts(self, problem: Problem) -> Array:
        """One row for each search. A convex loss needs only one."""
        return window_starts(problem) if problem.truncated else problem.safe_start()[None]

    def settled(self, problem: Problem, best: Minimum) -> Array | bool:
        """Whether the remaining starts may be skipped."""
        return False

    def has_no_optimum(self, problem: Problem) -> Array:
        """For censored data: whether the sample shows, before any search, that the loss falls for ever."""
        raise NotImplementedError

    def solve(self, problem: Problem, solver: Solver) -> Root:
        if problem.data.censored is None:
            return self.search(problem, solver)
        status = first_failure((self.has_no_optimum(problem), Status.NO_SOLUTION))
        found = self.search(replace(problem, status=problem.status + status), solver)
        return found._replace(status=jnp.where(status == 0, found.status, status))

    def search(self, problem: Problem, solver: Solver) -> Root:
        loss, derivatives = self.objective(problem), self.derivatives(problem)
        starts = self.starts(problem)
        best = best_of(
            lambda start: minimize(loss, start, problem.domain, solver, derivatives, problem.truncated),
            unless_failed(problem, starts),
            lambda best: self.settled(problem, best),
        )
        endless = (best.status != 0) & (problem.law_of_z(tuple(best.x)).a > epsilon(best.x) ** -0.75)
        status = first_failure((endless, Status.NO_SOLUTION), otherwise=best.status)
        if problem.truncated and is_single(starts):
            # In float32 the rate of a steep law passes for zero or overflows, which can hide a minimum.
            status = unless_rounding(~jnp.all((starts > 1e-4) & (starts < 1e18)), status)
        return Root(best.x, status, best.iterations)

    def equations(self, problem: Problem, x: Vector) -> Vector:
        return gradient_of(self.objective(problem), x)

    def linearised(self, problem: Problem, x: Vector) -> tuple[Vector, Matrix]:
        derivatives = self.derivatives(problem)
        return (derivatives(x) if derivatives else second_order(self.objective(problem), x))[1:]


def unless_failed(problem: Problem, start: Array) -> Array:
    """NaN for a sample already known to fail, which ends its search at once and spares its block."""
    return jnp.where(problem.status == 0, start, jnp.nan)


def match(residuals: Callable[[Point], Array], problem: Problem, starts: Array) -> Root:
    """Solve residuals = 0 for a truncated law, by Gauss-Newton. A positive minimum is no solution."""

    def derivatives(x: Vector) -> tuple[Array, Array, Array]:
        jacobian, r = jax.jacfwd(lambda x: (residuals(tuple(x)),) * 2, has_aux=True)(x)
        normal = jnp.sum(jacobian[:, :, None] * jacobian[:, None, :], axis=0)
        return jnp.sum(r * r) / 2, jnp.sum(jacobian * r[:, None], axis=0), normal

    starts, limit = unless_failed(problem, starts), 60 if is_single(starts) else 90  # more digits, more steps
    best = best_of(
        lambda start: newton(derivatives, start, problem.domain, limit, apart=True), starts, lambda _: True
    )
    unmatched = jnp.isfinite(best.loss) & (best.loss > 100 * epsilon(best.loss) ** 0.7)
    return Root(
        best.x, first_failure((unmatched, Status.NO_SOLUTION), otherwise=best.status), best.iterations
    )
