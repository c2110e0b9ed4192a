"""One sample's posterior: Bayes estimates and credible limits."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Code, Flag, Pair, Scalar, Tree
from frechet_jax.engine.cpu.steering import keeping_input
from frechet_jax.estimators.losses import Absolute, Loss, Squared
from frechet_jax.models.frechet.posterior.density import Density, Prior, z_of_one
from frechet_jax.models.frechet.posterior.quantiles import quantiles, shortest
from frechet_jax.models.frechet.posterior.quantities import (
    OfLaw,
    Point,
    Quantity,
    Rate,
    Rule,
    Shape,
    Survival,
)
from frechet_jax.models.frechet.posterior.table import FINE, Table, is_resolved, quick_resolution, tabulate
from frechet_jax.models.frechet.problem import Problem
from frechet_jax.numerics import legendre
from frechet_jax.numerics.implicit import gate
from frechet_jax.numerics.stable import polynomial

_FAR_BELOW, _FAR_ABOVE = (0.5, 1, 2, 3, 4, 6, 8, 12, 16), (0.5, 1, 2, 4)  # in u, from the last lines
_FAR_ALONG = (-8, -4, -2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2)


def _coordinates(table: Table, quantity: Quantity) -> Array:
    if isinstance(quantity, Shape):
        return table.u[:, None]
    return quantity.coordinate(jnp.broadcast_to(table.a[:, None], table.b.shape), table.b)


def _integral(table: Table, values: Array) -> tuple[Scalar, Flag]:
    """The expectation of values at the nodes, or on the lines, and whether the nodes are enough for it."""
    terms = values * (table.joint if values.shape[1] > 1 else table.marginal[:, None] / 2)
    sizes = lax.stop_gradient(jnp.abs(terms))
    by_line, by_point = legendre.integral(sizes), legendre.integral_down(sizes)
    total, tolerance = legendre.integral(by_line), 1e-4 if terms.dtype.itemsize > 4 else 3e-3
    resolved = is_resolved(by_line / total, tolerance, table.noise)
    resolved &= is_resolved(by_point / total, tolerance, table.noise)
    return legendre.integral(legendre.integral(terms)), resolved | (total == 0)


def _log_integral(table: Table, logs: Array) -> tuple[Scalar, Flag]:
    """The same for their exponentials, as a log that keeps its digits where they hardly vary."""
    top = lax.stop_gradient(logs.max())
    values = jnp.exp(logs - top)
    mean, resolved = _integral(table, values)
    mean = keeping_input(logs, mean)
    if logs.dtype.itemsize > 4:
        return top + jnp.log(mean), resolved & (mean > 0)
    near = jnp.maximum(logs - top, -0.03)
    less = jnp.where(near > -0.03, near * polynomial([1, 1 / 2, 1 / 6, 1 / 24], near), values - 1)
    log_mean = jnp.where(mean > 0.5, jnp.log1p(_integral(table, less)[0]), jnp.log(mean))
    return top + log_mean, resolved & (mean > 0)


class Posterior:
    """What it cannot verify is NaN. A `thorough` one takes many more nodes, and moves them if need be."""

    def __init__(self, problem: Problem, prior: Prior, thorough: bool, table: Table | None = None) -> None:
        self.problem, self.prior, self.thorough = problem, prior, thorough
        self.table = table or tabulate(problem, prior, FINE if thorough else quick_resolution(prior))
        self._at_nodes = functools.cache(functools.partial(_coordinates, self.table))

    @property
    def status(self) -> Code:
        return jnp.where(self.problem.status == 0, self.table.status, self.problem.status)

    def shape(self) -> Quantity:
        return Shape(self.problem.frame.stretch)

    def rate(self) -> Quantity:
        return Rate(z_of_one(self.problem))

    def scale(self) -> Quantity:
        zero = jnp.zeros_like(self.problem.lowest)
        return Point(self.problem.frame, zero, self.problem.known.shape, zero)

    def quantile(self, variate: Scalar) -> Quantity:
        return Point(self.problem.frame, variate, self.problem.known.shape, self.problem.frame.loc)

    def reliability(self, t: Scalar) -> tuple[Quantity, Flag]:
        """And whether t is above the location. If not, the reliability is 1, and the quantity another."""
        frame = self.problem.frame
        return Survival(frame.finite_z(t, frame.covers(t))), frame.covers(t)

    def of_law(self, function: Callable[[Tree], Scalar]) -> Quantity:
        return OfLaw(self.problem.frame, function)

    def median_coordinate(self, quantity: Quantity) -> Scalar:
        return quantiles(self.table, quantity, jnp.full(1, 0.5, self.table.u.dtype))[0]

    def equal_tails(self, quantity: Quantity, level: Scalar) -> Pair:
        return quantity.value(quantiles(self.table, quantity, jnp.stack([1 - level, 1 + level]) / 2))

    def shortest(self, quantity: Quantity, level: Scalar) -> Pair:
        return shortest(self.table, quantity, level)

    def estimate(self, quantity: Quantity, loss: Loss) -> tuple[Scalar, Flag]:
        """The Bayes rule, and whether its expectation is infinite."""
        if isinstance(loss, Absolute):
            return quantity.value(self.median_coordinate(quantity)), jnp.asarray(False)
        rule = Rule(quantity, loss)
        if isinstance(loss, Squared):
            value, ok = _integral(self.table, values := quantity.value(self._at_nodes(quantity)))
            log_mean = jnp.log(_integral(self.table, jnp.abs(values))[0])
        else:
            log_mean, ok = _log_integral(self.table, rule.logs(self._at_nodes(quantity)))
            value = rule.estimate(log_mean)
        if tilt := rule.tilt(self.prior):
            infinite = ~Density(self.problem, tilt[0]).is_proper & jnp.logical_not(rule.is_bounded)
            if self.thorough:  # the integrand is another posterior, which gets nodes of its own
                needed = ~ok & ~infinite & jnp.logical_not(rule.is_shifted)
                other = tabulate(gate(needed, self.problem), tilt[0], FINE)
                log_mean = gate(needed, other.log_mass) - self.table.log_mass + tilt[1]
                value = jnp.where(needed, rule.estimate(jnp.where(needed, log_mean, 0.0)), value)
                ok |= needed & (other.status == 0)
        elif isinstance(quantity, Survival):
            infinite = jnp.asarray(False)
        elif isinstance(quantity, Point) and quantity.known_shape is not None:
            infinite = (quantity.known_shape < 1) & (rule.k < 0)
        else:
            near = self._far_away(quantity, rule.logs) <= log_mean - 12
            ok, infinite = ok & near, ~near & isinstance(quantity, OfLaw)
        return jnp.where(ok & (self.table.status == 0) & ~infinite, value, jnp.nan), infinite

    def _far_away(self, quantity: Quantity, logs: Callable[[Array], Array]) -> Scalar:
        """The log of the integrand's greatest height beyond the lines, at very low and high shapes."""
        table, density = self.table, Density(self.problem, self.prior)
        if table.u_axis is None:
            return jnp.full_like(table.log_mass, -jnp.inf)
        v, constant = (
            jnp.asarray(_FAR_ALONG, table.u.dtype),
            self.prior.c * jnp.log(self.problem.frame.stretch),
        )

        def height(u: Scalar, end: Array) -> Scalar:
            s, line = table.centres[end] - density.line(table.u[end]).offset, density.line(u)
            values = logs(quantity.coordinate(jnp.exp(u) + 0 * v, line.offset + s + v))
            # A float's range can hide that a function has no end, but not that it reaches that range.
            values = (
                jnp.where(values > 0.4 * jnp.log(jnp.finfo(v.dtype).max), jnp.inf, values)
                if isinstance(quantity, OfLaw)
                else values
            )
            return jnp.max(jax.vmap(density.at, (None, 0))(line, s + v) + values)

        ends = jnp.asarray([0] * len(_FAR_BELOW) + [-1] * len(_FAR_ABOVE))
        u = table.u[ends] + jnp.asarray([*(-step for step in _FAR_BELOW), *_FAR_ABOVE], v.dtype)
        return lax.stop_gradient(jax.vmap(height)(u, ends).max() + constant - table.log_mass)
