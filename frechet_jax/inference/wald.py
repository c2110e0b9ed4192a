"""Intervals from the observed information, by the delta method."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from frechet_jax.fitting.result import Fit
from frechet_jax.inference.information import local_covariance, nearby, sensitivity, standard_error
from frechet_jax.inference.targets import Function, Target
from frechet_jax.numerics.linalg import apply

Ends = tuple[Array, Array]


def critical_value(level: Array) -> Array:
    return -ndtri((1 - level) / 2)


def wald_ends(row: Fit, target: Target, covariance: Array, z: Array) -> Ends:
    value, gradient = sensitivity(target, row.dist, row.free)
    reach = z * standard_error(gradient, covariance)
    return value - reach, value + reach


def transformed_ends(row: Fit, target: Target, covariance: Array, z: Array) -> Ends:
    value, gradient = sensitivity(lambda dist: target.link(dist, row), row.dist, row.free)
    gradient = jnp.where(jnp.isinf(value), 0.0, gradient)
    error = standard_error(gradient, covariance)
    if not isinstance(target, Function):
        return target.unlink(value - z * error, row), target.unlink(value + z * error, row)
    # The range is unknown, so move the parameters and let the function speak for itself.
    step = z * apply(covariance, gradient / jnp.where(error > 0, error, 1.0))
    values = jnp.stack([value, *(target(nearby(row.dist, row.free, tuple(move))) for move in (step, -step))])
    return values.min(), values.max()


FROM_INFORMATION = {"wald": wald_ends, "transformed": transformed_ends}


def information_intervals(kind: str, row: Fit, targets: tuple[Target, ...], level: Array) -> list[Ends]:
    covariance, z = local_covariance(row), critical_value(level)
    return [FROM_INFORMATION[kind](row, target, covariance, z) for target in targets]
