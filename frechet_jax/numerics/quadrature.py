"""Tanh-sinh quadrature, which crowds its nodes at the ends of each segment."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def tanh_sinh(breaks: Array, points: int) -> tuple[Array, Array]:
    """Nodes and weights for the path through `breaks` (real or complex), with `points` on each segment."""
    t, step = np.linspace(-3.15, 3.15, points, retstep=True)
    from_end = 1 / (1 + np.exp(np.pi * np.sinh(np.abs(t))))
    weight = step * np.pi * np.cosh(t) * from_end * (1 - from_end)
    start, stop = breaks[:-1, None], breaks[1:, None]
    offset = (stop - start) * jnp.asarray(from_end[None], breaks.dtype)
    nodes = jnp.where(t[None] < 0, start + offset, stop - offset)
    return nodes.ravel(), ((stop - start) * jnp.asarray(weight[None], breaks.dtype)).ravel()
