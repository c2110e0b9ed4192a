"""Closed-form algebra and derivatives for one to three unknowns, where LAPACK calls would dominate."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.numerics.stable import epsilon

Point = Sequence[Array]
Objective = Callable[[Point], Array]


def _along(function: Callable, axis: int) -> Callable:
    """The function with its derivative in one coordinate."""

    def both(x: Point) -> tuple:
        def moved(value: Array) -> Array:
            return function((*x[:axis], value, *x[axis + 1 :]))

        return jax.jvp(moved, (x[axis],), (jnp.ones_like(x[axis]),))

    return both


def second_order(function: Objective, x: Array) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian.

    One pair of coordinates at a time, so that what does not depend on a coordinate costs nothing
    and the compiler shares the sums that entries have in common.
    """
    point, size = tuple(x), len(x)
    traced = jax.jit(function)
    pairs = {(i, j): _along(_along(traced, i), j)(point) for i in range(size) for j in range(i, size)}
    gradient = jnp.stack([pairs[i, i][0][1] for i in range(size)])
    hessian = jnp.stack([pairs[min(i, j), max(i, j)][1][1] for i in range(size) for j in range(size)])
    return pairs[0, 0][0][0], gradient, hessian.reshape(size, size)


def gradient_of(function: Objective, x: Array) -> Array:
    """One coordinate at a time, as in `second_order`."""
    traced = jax.jit(function)
    return jnp.stack([_along(traced, i)(tuple(x))[1] for i in range(len(x))])


def descent_direction(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """The Newton step, with negative curvature flipped, and whether the Hessian is positive definite."""
    size = len(gradient)
    rows = [[hessian[i, j] for j in range(size)] + [-gradient[i]] for i in range(size)]
    definite = jnp.asarray(True)
    for i in range(size):
        floor = 16 * epsilon(gradient) * jnp.abs(hessian[i, i]) + float(jnp.finfo(gradient.dtype).tiny)
        definite &= rows[i][i] > floor
        rows[i][i] = jnp.maximum(jnp.abs(rows[i][i]), floor)
        for j in range(i + 1, size):
            factor = rows[j][i] / rows[i][i]
            rows[j] = [below - factor * above for above, below in zip(rows[i], rows[j], strict=True)]
    step: dict[int, Array] = {}
    for i in reversed(range(size)):
        step[i] = (rows[i][size] - sum(rows[i][j] * step[j] for j in step)) / rows[i][i]
    return jnp.stack([step[i] for i in range(size)]), definite


def inverse(matrix: Array) -> Array:
    """The inverse by cofactors, after scaling the rows so that the determinant stays in range."""
    if len(matrix) <= 1:
        return 1 / matrix
    scaling = jax.lax.stop_gradient(1 / jnp.abs(matrix).max(axis=1))
    m = matrix * scaling[:, None]
    if len(m) == 2:
        adjugate = jnp.stack([m[1, 1], -m[0, 1], -m[1, 0], m[0, 0]]).reshape(2, 2)
    else:
        adjugate = jnp.stack([jnp.cross(m[1], m[2]), jnp.cross(m[2], m[0]), jnp.cross(m[0], m[1])], axis=1)
    return adjugate * scaling[None, :] / jnp.sum(m[0] * adjugate[:, 0])


def apply(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, in full precision even where accelerators round their matrix products."""
    return jnp.sum(matrix * vector[None, :], axis=1)


def sandwich(outer: Array, inner: Array) -> Array:
    """outer @ inner @ outer.T, for a symmetric inner matrix."""
    each_row = jax.vmap(apply, (None, 0))
    return each_row(outer, each_row(inner, outer))
