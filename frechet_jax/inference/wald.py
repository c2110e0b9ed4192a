"""Intervals from the observed information, by the delta method."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from frechet_jax.inference.information import local_covariance, sensitivity, standard_error
from frechet_jax.inference.targets import Function, Target, innermost
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.linalg import apply
from frechet_jax.numerics.shapes import (
    Ends,
    Matrix,
    Scalar,
)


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
    step = z * apply(covariance, gradient / jnp.where(error > 0, error, 1.0))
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
