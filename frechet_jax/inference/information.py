"""Observed Fisher information by automatic differentiation, and the intervals that follow from it.

It is computed in the model's coordinates, which are free of units, and carried to the parameters at the end.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from frechet_jax.core.arrays import Ends, Matrix, Scalar, Vector, in_own_precision
from frechet_jax.core.records import replace
from frechet_jax.distributions.law import Law
from frechet_jax.estimators.table import methods_that
from frechet_jax.fitting.batch import map_fitted
from frechet_jax.fitting.remarks import warn_if_irregular
from frechet_jax.fitting.result import Fit, fitted_of
from frechet_jax.inference.targets import Function, Target, innermost
from frechet_jax.models.fitted import Fitted
from frechet_jax.models.model import L
from frechet_jax.numerics.linalg import descent_direction, inverse, matvec, sandwich, second_order


def _with_information(fit: Fit[L], what: str) -> Fitted[L]:
    fitted = fitted_of(fit)
    method = fitted.recipe.estimator
    if not method.maximises_likelihood:
        kinds = "'exact' or 'bootstrap'" if method.equivariant else "'bootstrap'"
        kinds = "'credible' or 'bootstrap'" if method.has_posterior else kinds
        raise ValueError(
            f"{what} belongs to method {methods_that('maximises_likelihood')!r}; "
            f"for {method.name!r}, use an interval of kind {kinds}"
        )
    if not fit.free:
        raise ValueError(f"{what} needs an estimated parameter, and this fit holds them all fixed")
    warn_if_irregular(fitted, 4)
    return fitted


def local_information(fitted: Fitted) -> Matrix:
    return -second_order(fitted.likelihood().penalised(fitted.estimator), fitted.model.origin(fitted.law))[2]


def local_covariance(fitted: Fitted) -> Matrix:
    """NaN where rounding has left the information without a positive definite inverse."""
    matrix = local_information(fitted)
    return jnp.where(descent_direction(matrix[0], matrix)[1], inverse(matrix), jnp.nan)


def sensitivity(function: Callable[[L], Array], fitted: Fitted[L]) -> tuple[Array, Array]:
    """A function of the fitted law, and its gradient in the model's coordinates."""

    def twice(step: Vector) -> tuple[Array, Array]:
        value = function(fitted.model.nearby(fitted.law, tuple(step)))
        return value, value

    return jax.jacfwd(twice, has_aux=True)(fitted.model.origin(fitted.law))[::-1]


def standard_error(gradient: Vector, covariance: Matrix) -> Scalar:
    """The delta method, scaled so that squaring cannot overflow."""
    size = jax.lax.stop_gradient(jnp.abs(gradient).max())
    unit = jnp.where(size > 0, gradient / jnp.where(size > 0, size, 1.0), 1.0)
    return size * jnp.sqrt(jnp.sum(unit * matvec(covariance, unit)))


def _units(fitted: Fitted) -> Matrix:
    """How far each parameter, a row, moves for a unit of each coordinate."""

    def estimates(law: Law) -> Vector:
        there = replace(fitted, law=law)
        params = there.params
        return jnp.stack(
            [*(params[name] for name in fitted.model.free), *(there.coef if fitted.model.slopes else ())]
        )

    return sensitivity(estimates, fitted)[1]


def _information(_: None, fitted: Fitted) -> Matrix:
    return sandwich(inverse(_units(fitted)).T, local_information(fitted))


def _covariance(_: None, fitted: Fitted) -> Matrix:
    return sandwich(_units(fitted), local_covariance(fitted))


def standard_errors(_: None, fitted: Fitted) -> Vector:
    return jax.vmap(standard_error, (0, None))(_units(fitted), local_covariance(fitted))


@in_own_precision
def information(fit: Fit) -> Array:
    """The observed information: minus the Hessian of the log-likelihood at the estimate.

    Args:
        fit: by maximum likelihood, with k free parameters and slopes.

    Returns:
        Shape (..., k, k), in the order of `fit.free`, and NaN for a failed sample.

    >>> import frechet_jax as fj
    >>> fit = fj.fit([2.0, 2.0, 2.0], shape=1.0)
    >>> print(f"{fj.information(fit)[0, 0]:.4f}")  # n (shape / scale)²
    0.7500
    """
    return map_fitted(_information, None, _with_information(fit, "the observed information"))


@in_own_precision
def covariance(fit: Fit) -> Array:
    """The estimates' large-sample covariance: the inverse of the observed `information`.

    Args:
        fit: by maximum likelihood, with k free parameters and slopes.

    Returns:
        Shape (..., k, k), in the order of `fit.free`, and NaN for a failed sample.

    >>> import frechet_jax as fj
    >>> fj.covariance(fj.fit([[1.0, 2.0, 4.0], [2.0, 3.0, 9.0], [1.0, 1.5, 2.0]])).shape
    (3, 2, 2)
    """
    return map_fitted(_covariance, None, _with_information(fit, "the covariance"))


@in_own_precision
def stderr(fit: Fit) -> Array:
    """Standard errors: the square roots of the diagonal of the `covariance`.

    Args:
        fit: by maximum likelihood, with k free parameters and slopes.

    Returns:
        Shape (..., k), in the order of `fit.free`, and NaN for a failed sample.

    >>> import frechet_jax as fj
    >>> print(f"{fj.stderr(fj.fit([3.0] * 4, shape=1.0))[0]:.4f}")  # scale / (shape √n)
    1.5000
    """
    return map_fitted(standard_errors, None, _with_information(fit, "the standard error"))


def critical_value(level: Scalar) -> Array:
    return -ndtri((1 - level) / 2)


def wald_ends(fitted: Fitted, target: Target, covariance: Matrix, z: Scalar) -> Ends:
    value, gradient = sensitivity(target, fitted)
    reach = z * standard_error(gradient, covariance)
    return value - reach, value + reach


def transformed_ends(fitted: Fitted, target: Target, covariance: Matrix, z: Scalar) -> Ends:
    value, gradient = sensitivity(lambda law: target.link(law, fitted), fitted)
    gradient = jnp.where(jnp.isinf(value), 0.0, gradient)
    error = standard_error(gradient, covariance)
    if not isinstance(innermost(target), Function):
        return target.unlink(value - z * error, fitted), target.unlink(value + z * error, fitted)
    # The range is unknown, so move the parameters and let the function speak for itself.
    step = z * matvec(covariance, gradient / jnp.where(error > 0, error, 1.0))
    values = jnp.stack(
        [value, *(target(fitted.model.nearby(fitted.law, tuple(move))) for move in (step, -step))]
    )
    return values.min(), values.max()


FROM_INFORMATION = {"wald": wald_ends, "transformed": transformed_ends}


def information_intervals(
    kind: str, fitted: Fitted, targets: tuple[Target, ...], level: Scalar
) -> list[Ends]:
    covariance, z = local_covariance(fitted), critical_value(level)
    return [FROM_INFORMATION[kind](fitted, target, covariance, z) for target in targets]
