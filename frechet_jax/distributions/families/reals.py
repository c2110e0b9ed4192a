"""Arithmetic in which a textbook's distribution function keeps its digits in both tails.

In floats, 1 - (1 - G) ** b is 0 as soon as G is under 1e-16. So a `Real` is a number together with the best
ways to its logarithm, to one minus it and to its derivative in x. Each is worked out only if it is asked for.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.derivatives import Tangents, with_derivative, with_slope
from frechet_jax.numerics.stable import log_cloglog, log_or_limit, softplus

_NEGLIGIBLE = -37.0  # the log of a number that vanishes beside 1
Part: TypeAlias = Callable[[], "Real"] | None
Operand: TypeAlias = "Real | float"


class Real:
    """`sign` is 1 or -1 if that is certain, and otherwise 0. `log` is NaN where the value is negative.

    Without a `slope`, the number does not depend on x.
    """

    constant: float | None = None
    exponent: "Real | None" = None  # of an exponential
    terms: tuple["Real", ...] = ()  # of a sum of positive numbers
    factors: tuple["Real", ...] = ()  # of a product

    def __init__(
        self,
        value: Callable[[], Any],
        sign: int = 0,
        slope: Part = None,
        *,
        log: Part = None,
        negative: Part = None,
        complement: Part = None,
    ) -> None:
        self.sign, self.varies = sign, slope is not None
        self._value, self._slope, self._log = value, slope, log
        self._negative, self._complement = negative, complement

    @functools.cached_property
    def value(self) -> Array:
        return self._value()

    @functools.cached_property
    def slope(self) -> "Real":
        return self._slope() if self._slope else number(0.0)

    @functools.cached_property
    def log(self) -> "Real":
        return self._log() if self._log else _logarithm(self, lambda: log_or_limit(self.value))

    @functools.cached_property
    def negative(self) -> "Real":
        found = self._negative() if self._negative else _negated(self)
        vars(found).setdefault("negative", self)
        return found

    @functools.cached_property
    def complement(self) -> "Real":
        """One minus it."""
        found = self._complement() if self._complement else _one_less(self)
        vars(found).setdefault("complement", self)
        return found

    def __neg__(self) -> "Real":
        return self.negative

    def __add__(self, other: Operand) -> "Real":
        return _sum(self, _real(other))

    def __sub__(self, other: Operand) -> "Real":
        return self + -_real(other)

    def __rsub__(self, other: float) -> "Real":
        return -self + other

    def __mul__(self, other: Operand) -> "Real":
        return _product(self, _real(other))

    def __truediv__(self, other: Operand) -> "Real":
        return _quotient(self, _real(other))

    def __rtruediv__(self, other: float) -> "Real":
        return _quotient(number(other), self)

    def __pow__(self, other: Operand) -> "Real":
        return _power(self, _real(other))

    __radd__, __rmul__ = __add__, __mul__


def slope_if(slope: Callable[[], Real], *inputs: Real) -> Part:
    return slope if any(one.varies for one in inputs) else None


def number(value: float) -> Real:
    found = Real(
        lambda: value,
        (value > 0) - (value < 0),
        log=lambda: number(math.log(value) if value > 0 else -math.inf if value == 0 else math.nan),
        negative=lambda: number(-value),
        complement=lambda: number(1 - value),
    )
    found.constant = value
    return found


def _real(value: Operand) -> Real:
    return value if isinstance(value, Real) else number(float(value))


def _log_rule(value: Array, _: Array, tangents: Any) -> Tangents:
    unit = lax.stop_gradient(value)  # or the second derivative would square it, and overflow
    return [(tangents[0] / unit) / (value / unit)]


def given(
    value: Array, positive: bool, varies: bool = False, log: Array | None = None, under_one: bool = False
) -> Real:
    """A parameter or, if it `varies`, x. A positive one's `log` may be known, and stay finite for longer."""

    def logarithm() -> Array:
        return with_derivative(log_or_limit, _log_rule, value) if log is None else log

    found: Real = Real(
        lambda: value,
        int(positive),
        (lambda: number(1.0)) if varies else None,
        log=lambda: _logarithm(found, logarithm, -(positive and under_one)),
    )
    return found


def _logarithm(of: Real, value: Callable[[], Array], sign: int = 0, **parts: Part) -> Real:
    return Real(value, sign, slope_if(lambda: of.slope * exp(-of.log), of), **parts)


def _negated(of: Real, log: Part = None) -> Real:
    return Real(lambda: -of.value, -of.sign, slope_if(lambda: -of.slope, of), log=log)


def exp(power: Real, complement: Part = None) -> Real:
    if power.constant is not None and abs(power.constant) < 700:
        return number(math.exp(power.constant))
    found: Real = Real(
        lambda: jnp.exp(power.value),
        1,
        slope_if(lambda: found * power.slope, power),
        log=lambda: power,
        complement=complement,
    )
    found.exponent = power
    return found


def _log_of_small(log_size: Real, size: Real) -> Real:
    """Of a `size` that equals exp(log_size) wherever it is too small to trust."""

    def value() -> Array:
        small = log_size.value < _NEGLIGIBLE
        return jnp.where(small, log_size.value, log_or_limit(jnp.where(small, 1.0, size.value)))

    return _logarithm(size, value)


def _one_less(u: Real) -> Real:
    if u.sign < 0:
        return exp(_softplus((-u).log))

    def log() -> Real:
        if not u.sign:
            return _logarithm(found, lambda: jnp.log1p(-u.value))

        # In each slope two logs that may be huge all but cancel, and so they are subtracted first.
        def size() -> Real:
            def log() -> Real:
                own = _log_of_small(u.log, magnitude)
                slope = slope_if(lambda: exp((u.log - own) - logs) * u.log.slope, u)
                return Real(lambda: own.value, 0, slope)

            magnitude: Real = _negated(logs, log)
            return magnitude

        depth = (-u.log).log
        slope = slope_if(lambda: exp((depth - logs) + u.log) * depth.slope, u)
        logs: Real = Real(lambda: log_cloglog(depth.value), -1, slope, negative=size)
        return logs

    found: Real = Real(
        lambda: -jnp.expm1(u.exponent.value) if u.exponent else 1 - u.value,
        -u.log.sign if u.sign else 0,
        slope_if(lambda: -u.slope, u),
        log=log,
        negative=(lambda: u * exp(-u.log).complement) if u.sign and u.log.sign > 0 else None,
    )
    return found


def _softplus(z: Real) -> Real:
    found: Real = Real(
        lambda: with_slope(softplus, lambda z, value: jnp.exp(z - value), z.value),
        1,
        slope_if(lambda: logistic(z) * z.slope, z),
        log=lambda: _log_of_small(z, found),
    )
    return found


def logistic(z: Real) -> Real:
    return exp(-_softplus(-z), complement=lambda: logistic(-z))


def _sum(a: Real, b: Real) -> Real:
    if a.constant is not None and b.constant is not None:
        return number(a.constant + b.constant)
    a, b = (b, a) if b.constant is not None else (a, b)
    if a.constant == 0:
        return b
    if a.constant == -1:
        return -b.complement
    if a.constant == 1 and b.sign <= 0:
        return (-b).complement
    sign = a.sign if a.sign == b.sign else 0

    def log() -> Real:
        if a.constant == 1:
            return _softplus(b.log)
        return _logarithm(found, lambda: jnp.logaddexp(a.log.value, b.log.value))

    found: Real = Real(
        lambda: a.value + b.value,
        sign,
        slope_if(lambda: a.slope + b.slope, a, b),
        log=log if sign > 0 else None,
        negative=(lambda: -a + -b) if sign < 0 else None,
        complement=(lambda: -b) if a.constant == 1 else None,
    )
    found.terms = (a, b) if sign > 0 else ()
    return found


def _product(a: Real, b: Real) -> Real:
    if a.constant is not None and b.constant is not None:
        return number(a.constant * b.constant)
    a, b = (b, a) if a.constant is None and (b.constant is not None or not a.sign) else (a, b)
    if a.constant in (0, 1, -1):
        return a if a.constant == 0 else b if a.constant == 1 else -b

    def log() -> Real:
        return a.log + b.log if a.sign > 0 else (-a).log + (-b).log

    found = Real(
        lambda: a.value * b.value,
        a.sign * b.sign,
        slope_if(lambda: a.slope * b + a * b.slope, a, b),
        log=log if a.sign else None,
        negative=lambda: -a * b if a.sign < 0 else a * -b,
    )
    found.factors = (a, b)
    return found


def _quotient(a: Real, b: Real) -> Real:
    for own, other in (b.terms, b.terms[::-1]) if b.terms else ():
        if own is a or (a.constant is not None and own.constant == a.constant):
            return logistic(own.log - other.log)
    return a * _reciprocal(b)


def _reciprocal(a: Real) -> Real:
    if a.constant:
        return number(1 / a.constant)
    if a.sign < 0:
        return -_reciprocal(-a)
    found: Real = Real(
        lambda: 1 / a.value,
        a.sign,
        slope_if(lambda: -found * (a.log.slope if a.sign else a.slope * found), a),
        log=lambda: -a.log,
    )
    return found


def _power(base: Real, power: Real) -> Real:
    """A whole power of a number that may be negative is a product."""
    if base.sign > 0 or power.constant is None or not power.constant.is_integer():
        return exp(power * base.log)
    count = int(power.constant)
    if count in (0, 1):
        return base if count else number(1.0)
    return Real(
        lambda: lax.integer_pow(base.value, count),
        base.sign if count % 2 else abs(base.sign),
        slope_if(lambda: count * base ** (count - 1) * base.slope, base),
    )


def choice(condition: Callable[[], Array], chosen: Real, other: Real) -> Real:
    """As `jnp.where`."""
    signs = {one.sign for one in (chosen, other) if one.constant != 0}
    return Real(
        lambda: jnp.where(condition(), chosen.value, other.value),
        signs.pop() if len(signs) == 1 else 0,
        slope_if(lambda: choice(condition, chosen.slope, other.slope), chosen, other),
        log=lambda: choice(condition, chosen.log, other.log),
        negative=lambda: choice(condition, -chosen, -other),
        complement=lambda: choice(condition, chosen.complement, other.complement),
    )


def applied(function: Callable[..., Array], *inputs: Real, sign: int = 0) -> Real:
    """Any JAX function of their values. Autodiff gives its slope."""

    def slope() -> Array:
        moving = {i: one for i, one in enumerate(inputs) if one.varies}
        moving = {
            i: one for i, one in moving.items() if jnp.issubdtype(jnp.result_type(one.value), np.floating)
        }

        def at(values: dict[int, Array]) -> Array:
            return function(*(values.get(i, one.value) for i, one in enumerate(inputs)))

        tangents = {i: jnp.full_like(one.value, one.slope.value) for i, one in moving.items()}
        return jax.jvp(at, ({i: one.value for i, one in moving.items()},), (tangents,))[1]

    return Real(
        lambda: function(*(one.value for one in inputs)), sign, slope_if(lambda: Real(slope), *inputs)
    )


def probability(log_p: Callable[[], Array], log_q: Callable[[], Array], slope: Part = None) -> Real:
    """From the logs of p and of q = 1 - p, and the slope of p."""

    def side(own: Callable[[], Array], slope: Part, other: Callable[[], Real]) -> Real:
        def size() -> Real:
            magnitude: Real = _negated(logs, lambda: _log_of_small(other().log, magnitude))
            return magnitude

        found = Real(lambda: jnp.exp(logs.value), 1, slope, log=lambda: logs, complement=other)
        logs: Real = _logarithm(found, own, -1, negative=size)
        return found

    p: Real = side(log_p, slope, lambda: q)
    q: Real = side(log_q, slope and (lambda: -p.slope), lambda: p)
    return p
