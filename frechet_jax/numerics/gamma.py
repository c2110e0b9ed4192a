"""Quantiles of the gamma law."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammainc, gammaincc, ndtri

from frechet_jax.numerics.implicit import Solved, solve_implicitly
from frechet_jax.numerics.roots import increasing_root
from frechet_jax.numerics.stable import epsilon


def gamma_quantile(m: Array, p: Array) -> Array:
    # Wilson and Hilferty's cube: the start, and the answer where it beats the incomplete gamma function.
    cube = m * jnp.maximum(1 - 1 / (9 * m) + ndtri(p) / (3 * jnp.sqrt(m)), 0.1) ** 3
    large = m > epsilon(m) ** -0.35

    def excess(x: Array, m: Array, p: Array) -> Array:
        return jnp.where(p < 0.5, jnp.log(gammainc(m, x) / p), -jnp.log(gammaincc(m, x) / (1 - p)))

    def solve(inputs: tuple[Array, Array, Array]) -> Solved:
        root = increasing_root(lambda x: excess(x, *inputs[:2]), inputs[2])
        return Solved(
            root.x[None], jnp.where(root.status == 0, root.x, jnp.nan), root.status, root.iterations
        )

    inputs = (jnp.where(large, 1.0, m), p, jnp.where(large, 1.0, cube))
    solved = solve_implicitly(solve, lambda x, given: (excess(x[0], *given[:2])[None], x[0]), inputs)
    return jnp.where(large, cube, solved.outputs)
