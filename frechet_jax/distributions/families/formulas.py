"""A family's functions on arrays, with no checks; and the axis on which they are searched and integrated."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Code, Flag, Scalar, epsilon
from frechet_jax.core.records import record, replace, static
from frechet_jax.distributions.families.ranges import POSITIVE, Range
from frechet_jax.distributions.families.reals import Real, given, probability
from frechet_jax.distributions.law import Law
from frechet_jax.numerics.implicit import Solved, solve_implicitly
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.stable import log_or_limit

if TYPE_CHECKING:
    from frechet_jax.distributions.families.family import Family

_ROOT_STEPS = 120


def far_end(like: Array) -> float:
    """Of the axis: past it, x would overflow."""
    return 0.95 * math.log(jnp.finfo(like.dtype).max)


class _Hunt(NamedTuple):
    y: Scalar
    low: Scalar
    high: Scalar
    last_move: Scalar
    done: Flag


@record
class BareLaw(Law):
    """One law, or one for each unit, whose parameters are in their ranges. A search works with this.

    `logs` has their logarithms where those are at hand, and `inside` is a point of the support.
    """

    values: tuple[Array, ...]
    logs: tuple[Array | None, ...]
    inside: Array | None
    family: "Family" = static()

    def _reals(self) -> dict[str, Real]:
        pairs = zip(self.family._definition.ranges.items(), self.values, self.logs, strict=True)
        return {name: limits.real(value, log) for (name, limits), value, log in pairs}

    def _parameter(self, name: str) -> Array:
        return self.values[self.family.parameters.index(name)]

    def log_parameter(self, name: str) -> Array | None:
        return self.logs[self.family.parameters.index(name)]

    def _stepped(self, name: str, link: Range, step: Array) -> Law:
        """A support that moves may leave the point `inside` behind."""
        i, values, logs = self.family.parameters.index(name), list(self.values), list(self.logs)
        values[i], log = link.moved(values[i], step), logs[i]
        logs[i] = log + step if log is not None and link == POSITIVE else None
        inside = None if any(map(callable, self.family._definition.support)) else self.inside
        return replace(self, values=tuple(values), logs=tuple(logs), inside=inside)

    def _inner_point(self) -> Array:
        return super()._inner_point() if self.inside is None else self.inside

    def _support(self) -> tuple[Array, Array]:
        def found(end: Any) -> Array:
            value = _elementwise(lambda law: end(**law._reals()).value, self) if callable(end) else end
            return jnp.asarray(value, self.values[0].dtype)

        lower, upper = map(found, self.family._definition.support)
        return lower, upper

    @property
    def is_positive(self) -> bool:
        return self.family._definition.fixed_ends[0] >= 0

    def log_of(self, x: Array) -> Array | None:
        return given(x, True).log.value if self.is_positive else None

    def terms(self, name: str, x: Array, log_x: Array | None = None) -> Array:
        """`logpdf`, `logcdf`, `logsf` or `logit`, within the support. `log_x` saves working that out."""
        return _terms(name, self, x, self.log_of(x) if log_x is None else log_x)

    def within(self, name: str, x: Array, log_x: Array | None = None) -> Array:
        """The same, for any x."""
        lower, upper = self._support()
        below, above = {"logcdf": (-jnp.inf, 0.0), "logsf": (0.0, -jnp.inf)}.get(name, (-jnp.inf,) * 2)
        return jnp.where(x <= lower, below, jnp.where(x >= upper, above, self.terms(name, x, log_x)))

    def logpdf(self, x: Array) -> Array:
        return self.within("logpdf", x)

    def logcdf(self, x: Array) -> Array:
        return self.within("logcdf", x)

    def logsf(self, x: Array) -> Array:
        return self.within("logsf", x)

    def _log_odds(self, x: Array) -> Array:
        return self.terms("logit", x)

    def isf(self, q: Array) -> Array:
        return self._from_logs(jnp.log1p(-q), jnp.log(q))

    def ppf(self, q: Array | float) -> Array:
        q = jnp.asarray(q, self.values[0].dtype)
        return self._from_logs(jnp.log(q), jnp.log1p(-q))

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return _quantiles(self, log_p, log_q, False)

    def log_quantile(self, variate: Array) -> Array:
        """At a Gumbel variate, for the support (0, inf). The quantile itself may overflow."""
        log_p = -jnp.exp(-variate)
        return _quantiles(self, log_p, jnp.log(-jnp.expm1(log_p)), True)

    def on_axis(self, y: Array) -> tuple[Array, Array | None, Array]:
        """x, its log and the log of dx / dy. For the support (0, inf), y is log x."""
        if self.family._definition.support == (0, math.inf):
            return jnp.exp(y), y, y
        lower, upper = self._support()
        has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
        lower, upper = jnp.where(has_lower, lower, 0), jnp.where(has_upper, upper, 0)
        width = jnp.where(has_lower & has_upper, upper - lower, 1)
        between = jnp.where(y < 0, lower + width * jax.nn.sigmoid(y), upper - width * jax.nn.sigmoid(-y))
        log_between = jnp.log(width) + jax.nn.log_sigmoid(y) + jax.nn.log_sigmoid(-y)
        cases = [has_lower & has_upper, has_lower, has_upper]
        x = _first(cases, [between, lower + jnp.exp(y), upper - jnp.exp(-y)], jnp.sinh(y))
        return x, self.log_of(x), _first(cases, [log_between, y, -y], jnp.logaddexp(y, -y) - math.log(2))

    def logit_on_axis(self, y: Array) -> Array:
        return self.terms("logit", *self.on_axis(y)[:2])

    def logpdf_on_axis(self, y: Array) -> Array:
        """The density of y."""
        x, log_x, log_slope = self.on_axis(y)
        return self.within("logpdf", x, log_x) + log_slope

    def places(self, logits: Array) -> Array:
        """Where on the axis the log odds are these."""
        return jnp.vectorize(lambda logit: solve_implicitly(_hunt, _excess, (self, logit)).outputs)(logits)


def _first(cases: list[Array], values: list[Array], otherwise: Array) -> Array:
    for case, value in zip(cases[::-1], values[::-1], strict=True):
        otherwise = jnp.where(case, value, otherwise)
    return otherwise


def _elementwise(function: Callable[..., Array], *arguments: Any) -> Array:
    """A user's formula is traced for scalars. What is one already is worked on once."""
    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(arguments)))
    axes = jax.tree.map(lambda array: 0 if jnp.ndim(array) else None, arguments)
    for _ in shape:
        function = jax.vmap(function, axes)
    return function(*jax.tree.map(lambda a: jnp.broadcast_to(a, shape) if jnp.ndim(a) else a, arguments))


@functools.partial(jax.jit, static_argnums=0)
def _terms(name: str, law: BareLaw, x: Array, log_x: Array | None) -> Array:
    definition = law.family._definition

    def one(law: BareLaw, x: Array, log_x: Array | None) -> Array:
        at, values = given(x, log_x is not None, True, log_x, definition.fixed_ends[1] <= 1), law._reals()
        if name == "logpdf" and definition.logpdf:
            return jnp.asarray(definition.logpdf(at, **values).value, x.dtype)
        cdf = definition.cdf(at, **values)
        parts = {"logpdf": lambda: cdf.slope.log, "logcdf": lambda: cdf.log, "logsf": lambda: (1 - cdf).log}
        found = parts[name]() if name in parts else cdf.log - (1 - cdf).log
        return jnp.asarray(cdf.value if name == "cdf" else found.value, x.dtype)

    return _elementwise(one, law, x, log_x)


@functools.partial(jax.jit, static_argnums=3)
def _quantiles(law: BareLaw, log_p: Array, log_q: Array, in_logs: bool) -> Array:
    def one(law: BareLaw, log_p: Array, log_q: Array) -> Array:
        if (formula := law.family._definition.quantile) is None:
            place = law.places(log_p - log_q)
            return place if in_logs else law.on_axis(place)[0]
        found = formula(probability(lambda: log_p, lambda: log_q), **law._reals())
        return (found.log if in_logs else found).value

    return _elementwise(one, law, log_p, log_q)


def compressed(logit: Array) -> Array:
    """Like arcsinh, it tames a tail in which the log odds grow exponentially."""
    side = jnp.where(logit < 0, -1, 1).astype(logit.dtype)
    return side * log_or_limit(1 + side * logit / 4)


def _excess(y: Array, inputs: tuple[BareLaw, Scalar]) -> tuple[Array, Scalar]:
    return inputs[0].logit_on_axis(y) - inputs[1], y[0]


def _hunt(inputs: tuple[BareLaw, Scalar]) -> Solved[Scalar]:
    """Newton's method in a bracket, which is halved whenever a step leaves it or is too slow to shrink."""
    law, logit = inputs
    eps, edge, wanted = epsilon(logit), far_end(logit) / 0.95, compressed(logit)

    def step(old: _Hunt) -> _Hunt:
        value, slope = jax.jvp(
            lambda y: compressed(law.logit_on_axis(y)) - wanted, (old.y,), (1 + 0 * old.y,)
        )
        beyond = jnp.where(jnp.isnan(value), old.y > 0, value > 0)
        low, high = jnp.where(beyond, old.low, old.y), jnp.where(beyond, old.y, old.high)
        move = -value / slope
        near = (jnp.abs(value) < eps**0.6) & jnp.isfinite(move)
        quick = (old.y + move > low) & (old.y + move < high) & (jnp.abs(move) < 0.9 * jnp.abs(old.last_move))
        halved = jnp.sinh((jnp.arcsinh(low) + jnp.arcsinh(high)) / 2)
        y = jnp.where(near | quick, old.y + move, jnp.where(high - low > 2, halved, (low + high) / 2))
        return _Hunt(y, low, high, jnp.where(quick, move, jnp.inf), near | ~(high - low > eps * jnp.abs(y)))

    zero = jnp.zeros_like(logit)
    first = _Hunt(zero, zero - edge, zero + edge, zero + jnp.inf, jnp.isnan(logit))
    last, steps = iterate(step, first, lambda hunt: hunt.done, _ROOT_STEPS)
    y = jnp.where(jnp.abs(last.y) > 0.9999 * edge, last.y * jnp.inf, last.y) + 0 * jnp.sign(logit)
    failed: Code = (~jnp.isfinite(y)).astype(jnp.int32)
    return Solved(lax.expand_dims(y, [0]), y, failed, steps)
