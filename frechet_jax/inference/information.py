"""Observed Fisher information, by automatic differentiation.

It is computed in local coordinates that are free of units, and rescaled at the end.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.data.observations import observe
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.standard import Gumbel
from frechet_jax.engine.precision import in_own_precision
from frechet_jax.estimators.likelihood import log_likelihood, standardise
from frechet_jax.fitting.result import Fit, checked, map_fit
from frechet_jax.numerics.linalg import Point, apply, descent_direction, inverse, second_order
from frechet_jax.numerics.records import replace


def require_mle(fit: Fit, what: str) -> None:
    method = checked(fit)._setup.estimator
    if method.name != "mle":
        kinds = "'exact' or 'bootstrap'" if method.equivariant else "'bootstrap'"
        raise ValueError(
            f"{what} belongs to method 'mle'; for {method.name!r}, use an interval of kind {kinds}"
        )
    if not fit.free:
        raise ValueError(f"{what} needs an estimated parameter, and this fit holds them all fixed")


def nearby(dist: Law, free: tuple[str, ...], step: Point) -> Law:
    """The law at local coordinates `step`. Every step gives a valid law."""
    moves, changes = dict(zip(free, step, strict=True)), {}
    if "shape" in moves:
        changes["shape"] = dist.shape * jnp.exp(moves["shape"])
    if "scale" in moves:
        changes["scale"] = dist.scale * jnp.exp(moves["scale"] / dist.shape)
    if "loc" in moves:
        changes["loc"] = dist.loc + moves["loc"] * dist.scale / dist.shape
    return replace(dist, **changes)


def _units(row: Fit) -> Array:
    """How far each parameter moves for a unit of its local coordinate."""
    return jnp.stack([row.shape if name == "shape" else row.scale / row.shape for name in row.free])


def local_information(row: Fit) -> Array:
    observations, dist, free = observe(row._sample), row.dist, row.free
    if "loc" in free or row._window is not None:

        def loglik(step: Point) -> Array:
            return log_likelihood(nearby(dist, free, step), observations)

    else:
        # At the optimum, (a - 1, b) in the fitted law's own frame has the same Hessian, and is cheaper.
        data = standardise(observations, dist._frame(), None)
        zero, lowest = jnp.zeros_like(row.shape), jax.lax.stop_gradient(data.z.min())

        def loglik(step: Point) -> Array:
            law = Gumbel(1 + (step[0] if "shape" in free else zero), step[-1] if "scale" in free else zero)
            return data.log_likelihood(law, lowest)

    return -second_order(loglik, jnp.zeros(len(free), row.shape.dtype))[2]


def local_covariance(row: Fit) -> Array:
    """NaN where rounding has left the information without a positive definite inverse."""
    matrix = local_information(row)
    return jnp.where(descent_direction(matrix[0], matrix)[1], inverse(matrix), jnp.nan)


def sensitivity(function: Callable[[Law], Array], dist: Law, free: tuple[str, ...]) -> tuple[Array, Array]:
    """A function of the law, and its gradient in local coordinates."""
    origin = jnp.zeros(len(free), dist.shape.dtype)
    gradient, value = jax.jacfwd(lambda step: (function(nearby(dist, free, tuple(step))),) * 2, has_aux=True)(
        origin
    )
    return value, gradient


def standard_error(gradient: Array, covariance: Array) -> Array:
    """The delta method, scaled so that squaring cannot overflow."""
    size = jax.lax.stop_gradient(jnp.abs(gradient).max())
    unit = jnp.where(size > 0, gradient / jnp.where(size > 0, size, 1.0), 1.0)
    return size * jnp.sqrt(jnp.sum(unit * apply(covariance, unit)))


def _information(_: None, row: Fit) -> Array:
    return local_information(row) / _units(row)[:, None] / _units(row)[None, :]


def _covariance(_: None, row: Fit) -> Array:
    return local_covariance(row) * _units(row)[:, None] * _units(row)[None, :]


def _stderr(_: None, row: Fit) -> Array:
    return jnp.sqrt(jnp.diagonal(local_covariance(row))) * _units(row)


@in_own_precision
def information(fit: Fit) -> Array:
    """The observed information, (..., k, k), for the free ones of shape, scale and loc, in that order."""
    require_mle(fit, "the observed information")
    return map_fit(_information, None, fit)


@in_own_precision
def covariance(fit: Fit) -> Array:
    """The inverse of the observed information, (..., k, k)."""
    require_mle(fit, "the covariance")
    return map_fit(_covariance, None, fit)


@in_own_precision
def stderr(fit: Fit) -> Array:
    """Standard errors, (..., k), from the observed information."""
    require_mle(fit, "the standard error")
    return map_fit(_stderr, None, fit)
