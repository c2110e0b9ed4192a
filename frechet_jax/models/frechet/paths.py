"""What a fast path for a known location must provide, and the common ways to provide it."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.core.arrays import Matrix, Vector, epsilon, is_single
from frechet_jax.core.records import replace
from frechet_jax.core.status import Status, first_failure, unless_rounding
from frechet_jax.distributions.in_z import Gumbel
from frechet_jax.models.frechet.problem import Problem
from frechet_jax.numerics.linalg import Objective, Point, gradient_of, inverse, matvec, second_order
from frechet_jax.numerics.loops import Solver
from frechet_jax.numerics.newton import Derivatives, Minimum, best_of, minimize, newton
from frechet_jax.numerics.roots import Root

# Roundings in a term, in effect; a window's terms cancel in part. `bench/precision.py` shows the margin.
_ROUNDINGS, _WINDOW_ROUNDINGS, _FIXED_ROUNDINGS = 4, 16, 128


@dataclasses.dataclass(frozen=True)
class Route:
    """How one method solves a `Problem`."""

    estimator: Any = None

    takes_known_scale: ClassVar[bool] = True
    needs_spread: ClassVar[bool] = True  # two distinct values, to estimate the shape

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


def checked_formula(x: Vector, problem: Problem) -> Root:
    """An estimate from a formula, which has no answer where it is not finite or the shape not positive."""
    wrong = ~jnp.all(jnp.isfinite(x)) | ~(problem.law_of_z(tuple(x)).a > 0)
    return Root(x, first_failure((wrong, Status.NO_SOLUTION)), jnp.int32(0))


class ClosedForm(Route):
    def formula(self, problem: Problem) -> Vector:
        raise NotImplementedError

    def solve(self, problem: Problem, solver: Solver) -> Root:
        return checked_formula(self.formula(problem), problem)

    def equations(self, problem: Problem, x: Vector) -> Vector:
        return x - self.formula(problem)

    def linearised(self, problem: Problem, x: Vector) -> tuple[Vector, Matrix]:
        return well_conditioned(x)


def window_starts(problem: Problem) -> Array:
    """Starts for a truncated fit: as if untruncated, then nearer to each of the limiting power laws."""
    start = problem.safe_start()
    factors = [[1.0, 1.0], [0.25, 1.0], [1.0, 0.1]] if len(start) == 2 else [[1.0], [0.1]]
    return start[None] * jnp.asarray(factors, start.dtype)


class Minimizer(Route):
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


def solve_residuals(residuals: Callable[[Point], Array], problem: Problem, starts: Array) -> Root:
    """Solve residuals = 0 for a truncated law, by Gauss-Newton. A positive minimum is no solution."""

    def derivatives(x: Vector) -> tuple[Array, Array, Array]:
        jacobian, r = jax.jacfwd(lambda x: (residuals(tuple(x)),) * 2, has_aux=True)(x)
        normal = jnp.sum(jacobian[:, :, None] * jacobian[:, None, :], axis=0)
        return jnp.sum(r * r) / 2, jnp.sum(jacobian * r[:, None], axis=0), normal

    starts, limit = unless_failed(problem, starts), 60 if is_single(starts) else 90  # more digits, more steps
    best = best_of(
        lambda start: newton(derivatives, start, problem.domain, limit, costly=True),
        starts,
        lambda _: True,
    )
    unmatched = jnp.isfinite(best.loss) & (best.loss > 100 * epsilon(best.loss) ** 0.7)
    return Root(
        best.x, first_failure((unmatched, Status.NO_SOLUTION), otherwise=best.status), best.iterations
    )


def data_noise(problem: Problem, origin: Array | float = 0.0) -> Array:
    """How far the rounding of a value and of the location moves z, in units of epsilon.

    `origin` is what was subtracted from both before the problem was posed.
    """
    frame = problem.frame
    # The lowest value is the most exposed, but it is only one.
    exposure = (
        jnp.exp(-frame.log_excess(problem.lowest)) / frame.anchor * jax.lax.rsqrt(1 + problem.data.count / 9)
    )
    exposure = jnp.maximum(
        exposure, jnp.exp(-frame.log_excess(jnp.maximum(problem.lowest, -0.5))) / frame.anchor
    )
    return frame.stretch * (1 + 2 * jnp.abs(frame.loc + origin) * exposure)


def error_bound(problem: Problem, x: Array, residuals: Array, jacobian: Array) -> Array:
    """On the relative error of the shape and the scale, for a solution `x` of equations with these terms.

    Rounding enters twice: in the data, which may have had more digits, and in each term of the equations.
    Both are carried to the estimates through the equations' Jacobian, with no cancellation between terms.
    """

    def logs(x: Array) -> Array:
        law = problem.law_of_z(tuple(x))
        b = law.b if isinstance(law, Gumbel) else jnp.log(law.rate / law.a)
        return jnp.stack([jnp.log(law.a), b / law.a / problem.frame.stretch])

    response = jax.vmap(matvec, (None, 0))(inverse(jacobian).T, jax.jacfwd(logs)(x))
    fixed_in_window = problem.truncated and not (problem.free_shape and problem.free_scale)
    roundings = (
        _FIXED_ROUNDINGS if fixed_in_window else _WINDOW_ROUNDINGS if problem.truncated else _ROUNDINGS
    )
    steepness = jnp.maximum(problem.law_of_z(tuple(x)).a / 2, 1)  # a law narrower than the sample feels more
    noise = epsilon(x) * (roundings + steepness * data_noise(problem))
    if fixed_in_window:
        # A fixed parameter sets the unit of z, in which the window may be narrow.
        data = problem.data
        variance = data.mean((data.z - data.mean(data.z)) ** 2)
        noise /= jnp.where(variance > 0, jnp.minimum(variance / 2, 0.5), 1.0)
    terms = noise * matvec(jnp.abs(jacobian), jnp.abs(x) + 1)
    return jnp.max(jnp.abs(matvec(response, residuals)) + matvec(jnp.abs(response), terms))
