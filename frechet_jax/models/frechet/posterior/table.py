"""Where one sample's nodes go, the posterior at them, and the check that they hold all of it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Code, Flag, Pair, Scalar, epsilon
from frechet_jax.core.status import Status, first_failure
from frechet_jax.models.frechet.posterior.density import Density, Prior
from frechet_jax.models.frechet.problem import Problem
from frechet_jax.numerics import legendre
from frechet_jax.numerics.linalg import second_order
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.newton import Domain, newton
from frechet_jax.numerics.roots import Bracket
from frechet_jax.numerics.stable import positive_log


class Resolution(NamedTuple):
    lines: int  # values of u
    points: int  # on each line
    depth: float  # the nodes reach to where the log density has fallen by this much


FINE = Resolution(160, 96, 36.0)


def quick_resolution(prior: Prior) -> Resolution:
    """A small b puts a steep wall where the sample's total of x ** -shape falls to it."""
    return Resolution(64 if prior.size_of_b >= 0.1 else 96 if prior.size_of_b > 1e-5 else 160, 40, 22.0)


class Axis(NamedTuple):
    """From x in [-1, 1] to a log y, linearly in a root of y. That makes a gamma law nearly normal."""

    high: Scalar
    power: Scalar
    span: Scalar

    @classmethod
    def around(cls, centre: Scalar, reaches: Pair, depth: float) -> "Axis":
        below, above = reaches
        power = jnp.maximum(3, 4 * below / depth)
        return cls(centre + above, power, -jnp.expm1(-(below + above) / power) / 2)

    def at(self, x: Array) -> Array:
        return self.high + self.power * positive_log(1 - (1 - x) * self.span)

    def slope(self, x: Array) -> Array:
        return self.power * self.span / (1 - (1 - x) * self.span)

    def x_of(self, value: Array) -> Array:
        """It stops at the ends."""
        root = jnp.exp(jnp.minimum(value - self.high, 0) / self.power)
        return jnp.maximum(1 + (root - 1) / self.span, -1)


class Nodes(NamedTuple):
    """Each line's points lie at s + v, for its own crest s."""

    u: Axis | None  # None if the shape is known
    v: Axis
    crests: Array  # one for each line, or one for all


def _reaches(fall: Callable[[Scalar], Scalar], curvature: Scalar, depth: Scalar | float) -> Array:
    """How far below a peak, and above it, a log density has fallen by the depth."""

    def reach(side: Scalar, start: Scalar) -> Scalar:
        def step(bracket: Bracket) -> Bracket:
            value, slope = jax.jvp(fall, (side * bracket.x,), (side * bracket.x,))
            excess = jnp.where(jnp.isnan(value), jnp.inf, jnp.log(jnp.maximum(value, 1e-9) / depth))
            move = jnp.clip(-excess / jnp.maximum(slope / value, 0.5), -1, 1)
            return bracket.advance(excess, bracket.x * (jnp.exp(move) - 1), 0.02)

        return iterate(step, Bracket.around(start), lambda bracket: bracket.finished, 40)[0].x

    w = jnp.sqrt(2 * depth / jnp.maximum(curvature, 1e-2))  # and then as for a gamma law
    starts = jnp.stack([w + w * w / (2 + 8 / (2 + w)), jnp.log(1 + w + w * w / 3)])
    return jax.vmap(reach)(jnp.asarray([-1, 1], w.dtype), starts)


def _peak(density: Density, hopeless: Flag) -> tuple[Scalar, Scalar]:
    """Its u and s."""
    u = jnp.where(hopeless, jnp.nan, jnp.log(density.rise / density.decay))
    s, size = jnp.log(density.units), 1 if density.outlived is None else 2

    def derivatives(x: Array) -> tuple:
        return second_order(lambda x: -density.at(density.line(u + x[0]), s + x[-1] * (size - 1)), x)

    x = newton(derivatives, jnp.zeros(size, u.dtype) * u, Domain((1.0,) * size, (False,) * size), 60, 3e-3).x
    return u + x[0], s + x[-1] * (size - 1)


def _across(density: Density, u: Scalar, s: Scalar, depth: Scalar | float) -> Array:
    line = density.line(u)
    height = density.at(line, s)
    return _reaches(lambda v: height - density.at(line, s + v), jnp.exp(s), depth)


def place(density: Density, resolution: Resolution, hopeless: Flag) -> Nodes:
    """The density must have its gradients stopped."""
    depth = resolution.depth * (1.0 if density.top.dtype.itemsize > 4 else 0.7)
    if not density.problem.free_shape:
        zero = jnp.where(hopeless, jnp.nan, jnp.zeros_like(density.top))
        s = density.crest(density.line(zero), jnp.log(density.units) + zero)
        return Nodes(None, Axis.around(zero, _across(density, zero, s + zero, depth), depth), s[None])
    u, s = _peak(density, hopeless)

    def crest(u: Scalar) -> tuple[Scalar, Scalar]:
        found = density.crest(line := density.line(u), s + 0 * u)
        return found, density.at(line, found)

    height = density.at(density.line(u), s)
    axis = Axis.around(u, _reaches(lambda step: height - crest(u + step)[1], density.rise, depth), depth)
    if density.outlived is None:
        return Nodes(axis, Axis.around(0 * s, _across(density, u, s + 0 * u, depth), depth), s[None])
    lines = axis.at(legendre.nodes(resolution.lines, u.dtype))
    crests, heights = jax.vmap(crest)(lines)
    some = slice(resolution.lines // 16, None, resolution.lines // 8)
    depths = jnp.maximum(depth - (heights.max() - heights[some]), 1)
    reaches = jax.vmap(functools.partial(_across, density))(lines[some], crests[some], depths).max(0)
    return Nodes(axis, Axis.around(0 * s, 1.03 * reaches, depth), crests)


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
    mass = legendre.integral(values)
    return values / mass[..., None], top[..., 0] + positive_log(mass)


def tabulate(problem: Problem, prior: Prior, resolution: Resolution) -> Table:
    density, fixed = Density(problem, prior), Density(*lax.stop_gradient((problem, prior)))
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
