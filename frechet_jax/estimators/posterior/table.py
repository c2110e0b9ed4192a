"""The posterior at its nodes, and the check that they hold all of it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.estimators.posterior.density import Density, Prior
from frechet_jax.estimators.posterior.nodes import Axis, Resolution, place
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics import legendre
from frechet_jax.numerics.arrays import keeping_input
from frechet_jax.numerics.shapes import Code, Flag, Scalar
from frechet_jax.numerics.stable import epsilon, positive_log
from frechet_jax.numerics.status import Status, first_failure


class Table(NamedTuple):
    """Densities are in each axis's x. A point has a = exp(u) and b = centre + v."""

    u_axis: Axis | None
    v_axis: Axis
    u: Array  # (lines,)
    v: Array  # (points,)
    centres: Array  # (lines,)
    marginal: Array  # (lines,)
    conditional: Array  # (lines, points), or one row for all
    log_mass: Scalar  # of the density, before it was normalised
    noise: Scalar  # of the densities, from rounding
    status: Code

    @property
    def a(self) -> Array:
        return jnp.exp(self.u)

    @property
    def b(self) -> Array:
        return self.centres[:, None] + self.v[None]

    @property
    def marginal_of_v(self) -> Array:
        return _of_v(self.marginal, self.conditional)

    @property
    def joint(self) -> Array:
        return self.marginal[:, None] * self.conditional


def _of_v(marginal: Array, conditional: Array) -> Array:
    return (
        conditional[0] if len(conditional) == 1 else legendre.integral_down(marginal[:, None] * conditional)
    )


def is_resolved(density: Array, tolerance: Scalar | float, noise: Scalar) -> Flag:
    """Whether a density on one axis is smooth between its nodes, and has died away at its ends."""
    if len(density) == 1:
        return jnp.isfinite(density[0])
    ends = jnp.maximum(density[0], density[-1])
    return (legendre.roughness(density) < tolerance + noise) & (ends < max(3e-6, 1e4 * epsilon(ends)))


def _normalised(logs: Array, slopes: Array) -> tuple[Array, Array]:
    """Along the last axis: the density, and the log of its mass."""
    top = lax.stop_gradient(logs.max(-1, keepdims=True))
    values = jnp.exp(logs - top) * lax.broadcast_to_rank(slopes, logs.ndim)
    mass = keeping_input(logs, legendre.integral(values))
    return values / mass[..., None], top[..., 0] + positive_log(mass)


def tabulate(problem: Problem, prior: Prior, resolution: Resolution) -> Table:
    density, fixed = Density(problem, prior), Density(*lax.stop_gradient((problem,)), _held(prior))
    improper, dtype = ~fixed.is_proper, density.top.dtype
    nodes = place(fixed, resolution, improper | (problem.status != 0))
    x, y = (legendre.nodes(size, dtype) for size in (resolution.lines if nodes.u else 1, resolution.points))
    u, v = nodes.u.at(x) if nodes.u else 0 * x, nodes.v.at(y)
    lines = jax.vmap(density.line)(u)
    logs = density.on_lines(lines, nodes.crests, v)
    conditional, masses = _normalised(logs, nodes.v.slope(y))
    marginal, log_mass = _normalised(
        lines.base + masses, nodes.u.slope(x) if nodes.u else jnp.full_like(x, 0.5)
    )
    if nodes.u:
        log_mass += prior.c * jnp.log(problem.frame.stretch)
    noise = lax.stop_gradient(8 * epsilon(u) * (16 + jnp.abs(masses).max() + jnp.abs(lines.base).max()))
    tolerance, across = max(3e-5, 1e3 * epsilon(u)), _of_v(marginal, conditional)
    resolved = is_resolved(marginal, tolerance, noise) & is_resolved(across, tolerance, noise) & (noise < 0.3)
    doubt = Status.NOT_CONVERGED if dtype.itemsize > 4 else Status.NEEDS_FLOAT64
    status = first_failure((improper, Status.NO_SOLUTION), (~resolved, doubt))
    return Table(
        nodes.u, nodes.v, u, v, lines.offset + nodes.crests, marginal, conditional, log_mass, noise, status
    )


def _held(prior: Prior) -> Prior:
    survivor = prior.survivor and (lax.stop_gradient(prior.survivor[0]), prior.survivor[1])
    return prior._replace(a=lax.stop_gradient(prior.a), survivor=survivor)
