"""Generators, which make a new family from any base; and every built-in family by its name."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.families.bases import BASES, frechet, positive, title_of
from frechet_jax.distributions.families.family import (
    Definition,
    Family,
    Formula,
    Limit,
    defined,
    definition_of,
)
from frechet_jax.distributions.families.ranges import Range
from frechet_jax.distributions.families.reals import (
    Part,
    Real,
    applied,
    choice,
    exp,
    number,
    probability,
    slope_if,
)
from frechet_jax.numerics.stable import from_smaller_tail, log1prel, log_exprel

_GENERATORS: dict[str, Callable[[Family], Family]] = {}


def find_family(name: str) -> Family:
    """A base's name, or a generator's before another family's, as in "exponentiated_weibull"."""
    for prefix, generator in _GENERATORS.items():
        if name.startswith(f"{prefix}_"):
            return generator(find_family(name.removeprefix(f"{prefix}_")))
    return BASES[name]


def family_names() -> list[str]:
    return [*BASES, *(f"{generator}_frechet" for generator in _GENERATORS)]


def _generated(
    generator: Callable[[Family], Family],
    base: Family | str,
    added: dict[str, Range],
    cdf: Formula,
    inverse: Formula,
    *frechet_limits: Limit,
    frechet_starts: dict[str, tuple[float, ...]] | None = None,
) -> Family:
    """`cdf` takes the base's distribution function and the added parameters, and `inverse` undoes that."""
    try:
        base = base if isinstance(base, Family) else find_family(base)
    except (KeyError, AttributeError):
        raise ValueError(
            f"a base must be a Family, or one of {', '.join(family_names())}, not {base!r}"
        ) from None
    inner, names = definition_of(base), []
    for name in added:  # a name that the base has gets a number
        names.append(next(n for n in (name, *(f"{name}{i}" for i in range(2, 99))) if n not in inner.ranges))

    def parts(values: dict[str, Real]) -> tuple[list[Real], dict[str, Real]]:
        return [values[name] for name in names], {name: values[name] for name in inner.ranges}

    def forward(x: Real, **values: Real) -> Real:
        own, rest = parts(values)
        return cdf(_as_probability(inner.cdf(x, **rest)), *own)

    def backward(p: Real, **values: Real) -> Real:
        own, rest = parts(values)
        return inner.quantile(_as_probability(inverse(p, *own)), **rest)  # type: ignore[misc]

    def of_base(end: float | Formula) -> float | Formula:
        return (lambda **values: end(**parts(values)[1])) if callable(end) else end

    name = f"{generator.__name__}_{base.name}"
    definition = Definition(
        inner.ranges | dict(zip(names, added.values(), strict=True)),
        forward,
        inner.quantile and backward,
        support=(of_base(inner.support[0]), of_base(inner.support[1])),
        start=inner.start,
        title=title_of(name) if base.built_in else name,
        bounded=inner.bounded,
        trends=inner.trends,
        floor=inner.floor,
        limits=frechet_limits if base == frechet else (),
        starts=(frechet_starts or {}) if base == frechet else {},
    )
    return defined(name, definition, base, generator)


def _as_probability(p: Real) -> Real:
    """With both it and its complement known to be positive."""
    if p.sign > 0 and (1 - p).sign > 0:
        return p
    return probability(lambda: p.log.value, lambda: (1 - p).log.value, slope_if(lambda: p.slope, p))


def _generator(function: Callable[[Family], Family]) -> Callable[[Family], Family]:
    _GENERATORS[function.__name__] = function
    return function


@_generator
def exponentiated(base: Family | str) -> Family:
    """1 - (1 - G) ** power, where G is the distribution function of the `base`."""
    return _generated(
        exponentiated,
        base,
        positive("power"),
        lambda g, power: 1 - (1 - g) ** power,
        lambda p, power: 1 - (1 - p) ** (1 / power),
        Limit("power", 1, "weibull"),
        Limit("power", -1, "pareto"),
        frechet_starts={"power": (0.7, -4.0, -11.0)},
    )


@_generator
def marshall_olkin(base: Family | str) -> Family:
    """G / (G + tilt (1 - G))."""
    return _generated(
        marshall_olkin,
        base,
        positive("tilt"),
        lambda g, tilt: g / (g + tilt * (1 - g)),
        lambda p, tilt: p / (p + (1 - p) / tilt),
        Limit("tilt", 1, "loglogistic"),
        Limit("tilt", -1, "loglogistic"),
    )


def _blend(g: Real, of_complement: Real, of_own: Real) -> Real:
    """of_complement (1 - g) + of_own g. With a weight of zero, it may underflow."""
    mixed = applied(lambda a, b, p, q: a * q + b * p, of_complement, of_own, g, 1 - g, sign=1)
    lone = applied(
        lambda a, b, p, q: jnp.log(a + b) + jnp.minimum(p, q), of_complement, of_own, g.log, (1 - g).log
    )

    def lost() -> Array:
        return mixed.value < jnp.finfo(mixed.value.dtype).tiny ** 0.5

    return exp(choice(lost, lone, Real(lambda: jnp.where(lost(), 1.0, mixed.value), 1).log))


def _from_tails(log_p: Callable[[], Array], log_q: Callable[[], Array], slope: Part = None) -> Real:
    """From formulas that are each accurate in their own tail."""
    both = functools.cache(lambda: from_smaller_tail(log_p(), log_q()))
    return probability(lambda: both()[0], lambda: both()[1], slope)


def _transmuted(g: Real, lam: Real) -> Real:
    one = number(1.0)
    return _from_tails(
        lambda: (g * _blend(g, 1 + lam, one)).log.value,
        lambda: ((1 - g) * _blend(g, one, 1 - lam)).log.value,
        lambda: _blend(g, 1 + lam, 1 - lam) * g.slope,
    )


def _untransmuted(p: Real, lam: Real) -> Real:
    def log_root(own: Real, other: Real, lam: Real) -> Array:
        def divisor(lam: Array, p: Array, q: Array) -> Array:
            return (1 + lam + jnp.sqrt((1 + lam) ** 2 * q + (1 - lam) ** 2 * p)) / 2

        return (own / applied(divisor, lam, own, other, sign=1)).log.value

    return _from_tails(lambda: log_root(p, 1 - p, lam), lambda: log_root(1 - p, p, -lam))


@_generator
def transmuted(base: Family | str) -> Family:
    """(1 + lam) G - lam G ** 2, with lam from -1 to 1."""
    return _generated(transmuted, base, {"lam": Range(-1.0, 1.0, True, True)}, _transmuted, _untransmuted)


@_generator
def kumaraswamy(base: Family | str) -> Family:
    """1 - (1 - G ** inner) ** power."""
    return _generated(
        kumaraswamy,
        base,
        positive("inner", "power"),
        lambda g, inner, power: 1 - (1 - g**inner) ** power,
        lambda p, inner, power: (1 - (1 - p) ** (1 / power)) ** (1 / inner),
        Limit("power", 1, "weibull"),
        Limit("power", -1, "pareto"),
    )


def _alpha_power(g: Real, base: Real) -> Real:
    def log_share(g: Real, rate: Real) -> Array:
        return g.log.value + log_exprel(g.value * rate.value) - log_exprel(rate.value)

    return _from_tails(
        lambda: log_share(g, base.log),
        lambda: log_share(1 - g, -base.log),
        lambda: exp(g * base.log - applied(log_exprel, base.log)) * g.slope,
    )


def _alpha_root(p: Real, base: Real) -> Real:
    def log_share(own: Real, other: Real, rate: Array) -> Array:
        rise = own.value * jnp.expm1(rate)
        near = own.log.value + log_exprel(rate) + jnp.log(log1prel(jnp.maximum(rise, -0.5)))
        far = jnp.logaddexp(other.log.value, own.log.value + rate) / jnp.where(rise < -0.5, rate, 1)
        return jnp.where(rise < -0.5, jnp.log(jnp.where(rise < -0.5, far, 1)), near)

    return _from_tails(
        lambda: log_share(p, 1 - p, base.log.value), lambda: log_share(1 - p, p, -base.log.value)
    )


@_generator
def alpha_power(base: Family | str) -> Family:
    """(c ** G - 1) / (c - 1), which is G at c = 1. The parameter c is called `base`."""
    return _generated(alpha_power, base, positive("base"), _alpha_power, _alpha_root)


@_generator
def topp_leone(base: Family | str) -> Family:
    """(1 - (1 - G) ** 2) ** power."""
    return _generated(
        topp_leone,
        base,
        positive("power"),
        lambda g, power: (1 - (1 - g) ** 2) ** power,
        lambda p, power: 1 - (1 - p ** (1 / power)) ** 0.5,
    )


@_generator
def weibull_g(base: Family | str) -> Family:
    """1 - exp(-rate (G / (1 - G)) ** power)."""
    return _generated(
        weibull_g,
        base,
        positive("rate", "power"),
        lambda g, rate, power: 1 - exp(-rate * (g / (1 - g)) ** power),
        lambda p, rate, power: 1 / (1 + (-(1 - p).log / rate) ** (-1 / power)),
        Limit("rate", -1, "weibull"),
    )


exponentiated_frechet, marshall_olkin_frechet = exponentiated(frechet), marshall_olkin(frechet)
transmuted_frechet, kumaraswamy_frechet = transmuted(frechet), kumaraswamy(frechet)
alpha_power_frechet, topp_leone_frechet = alpha_power(frechet), topp_leone(frechet)
weibull_g_frechet = weibull_g(frechet)
__all__ = [*(f"{name}_frechet" for name in _GENERATORS), *_GENERATORS]
