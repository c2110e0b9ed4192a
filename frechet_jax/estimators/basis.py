"""Covariates centred and made orthonormal, so that raw years are as easy to fit as any others."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.data.observations import Observations
from frechet_jax.estimators.rounding import is_single
from frechet_jax.numerics.shapes import Flag, Matrix, Scalar, Values, Vector
from frechet_jax.numerics.stable import epsilon


class Basis(NamedTuple):
    """No derivative passes through it: it only chooses coordinates."""

    centre: Vector
    axes: Matrix
    columns: Array  # (p, n), which is axes.T @ (covariates - centre)
    noise: Scalar  # how far the rounding of the covariates moves a column
    invalid: Flag

    @property
    def degenerate(self) -> Flag:
        """Whether a covariate is constant, or follows from the others, as far as its digits show."""
        return ~(self.noise < (0.02 if is_single(self.noise) else 1e-6))


def unit_means(terms: Array, units: Array | None) -> Array:
    return (
        terms.mean(-1)
        if units is None
        else (terms * lax.broadcast_to_rank(units, terms.ndim)).sum(-1) / units.sum()
    )


def combined(factors: Vector, columns: Array) -> Values:
    """factors @ columns."""
    return factors[0] * columns[0] if len(factors) == 1 else jnp.sum(factors[:, None] * columns, axis=0)


def basis_of(observations: Observations, centred: bool = True) -> Basis:
    """By Gram and Schmidt's method. Without an intercept to take up their mean, they stay as they are."""
    z, units = lax.stop_gradient((observations.covariates, observations.units))
    assert z is not None
    count, size = len(z), jnp.abs(z).max(axis=1)
    size = jnp.where(size > 0, size, 1)
    centre = jnp.zeros_like(size)
    if centred:  # from one of its own values, a constant column is exactly zero
        member = z[:, 0] if units is None else jnp.where(units[None] > 0, z, -jnp.inf).max(axis=1)
        centre = member + unit_means(z - member[:, None], units)
    places = jnp.arange(count, dtype=np.int32)

    def step(carry: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        products = unit_means(carry[0] * carry[0][j][None], units)
        shares = jnp.where(places > j, products / products[j], 0)[:, None]
        scaling = jnp.where(places == j, lax.rsqrt(products[j]), 1)[:, None]
        columns, mixing = (scaling * rows - shares * rows[j][None] for rows in carry)
        return (columns, mixing), None

    carry = ((z - centre[:, None]) / size[:, None], jnp.eye(count, dtype=z.dtype))
    columns, mixing = step(carry, jnp.int32(0))[0] if count == 1 else lax.scan(step, carry, places)[0]
    noise = epsilon(z) * jnp.abs(mixing).sum(axis=1).max()
    return Basis(centre, mixing.T / size[:, None], columns, noise, ~jnp.isfinite(z).all())
