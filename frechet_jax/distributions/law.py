"""What every law provides, whatever its family."""

import functools
import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from frechet_jax.core.arrays import KeepsPrecision, Shape, epsilon, in_own_precision, is_traced
from frechet_jax.core.buffers import detached
from frechet_jax.core.inputs import Numbers, as_array
from frechet_jax.core.records import replace
from frechet_jax.distributions.expectation import expectation
from frechet_jax.distributions.families.ranges import Range
from frechet_jax.engine.axes import broadcast_shapes, promote
from frechet_jax.engine.batching import map_elements, map_scalars

Method = Callable[..., Array]


class Law(KeepsPrecision):
    """A `record` of parameters. A new law needs `logpdf`, `logcdf` and `ppf`; the rest follow from those."""

    def logpdf(self, x: Array) -> Array:
        raise NotImplementedError

    def logcdf(self, x: Array) -> Array:
        raise NotImplementedError

    def ppf(self, q: Array | float) -> Array:
        raise NotImplementedError

    def logsf(self, x: Array) -> Array:
        return jnp.log(-jnp.expm1(self.logcdf(x)))

    def cdf(self, x: Array) -> Array:
        return jnp.exp(self.logcdf(x))

    def sf(self, x: Array) -> Array:
        return jnp.exp(self.logsf(x))

    def isf(self, q: Array) -> Array:
        return self.ppf(1 - q)

    def median(self) -> Array:
        """The value with probability 1/2 on each side.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).median():.4f}")  # 1 / log 2
        1.4427
        """
        return self.ppf(0.5)

    @property
    def batch_shape(self) -> Shape:
        """The shape to which the parameters broadcast.

        >>> from frechet_jax import Frechet
        >>> Frechet([2.0, 3.0, 4.0], [[1.0], [5.0]]).batch_shape
        (2, 3)
        """
        return broadcast_shapes(*(np.shape(leaf) for leaf in jax.tree.leaves(self)))

    def _support(self) -> tuple[Array, Array]:
        fixed, zero = jax.lax.stop_gradient(self), jnp.zeros((), dtype_of(self))
        return fixed.ppf(zero), fixed.ppf(zero + 1)

    def _valid(self) -> Array:
        return jnp.less(*self._support())

    def _inner_point(self) -> Array:
        return lax.stop_gradient(self).median()

    def _return_level(self, period: Array) -> Array:
        return self.isf(1 / period)

    def _log_frequency(self, x: Array) -> Array:
        return self.logsf(x)

    def _log_odds(self, x: Array) -> Array:
        return self.logcdf(x) - self.logsf(x)

    def _parameter(self, name: str) -> Array:
        return getattr(self, name)

    def _with(self, values: Mapping[str, Array | None]) -> "Law":
        own: dict = {name: value for name, value in values.items() if name in vars(self)}
        if inner := {name: value for name, value in values.items() if name not in own}:
            own["law"] = vars(self)["law"]._with(inner)
        return replace(self, **own)

    def _stepped(self, name: str, link: Range, step: Array) -> "Law":
        return self._with({name: link.moved(self._parameter(name), step)})

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return self.ppf(jnp.exp(log_p))

    def _log_probability(self, lower: Array, upper: Array | None, counts: Array | bool = True) -> Array:
        """A bound that does not count is replaced by an inner point, so that no derivative is NaN."""
        (floor, ceiling), middle = lax.stop_gradient(self._support()), self._inner_point()
        empty = counts & ~(
            jnp.maximum(lower, floor) < (ceiling if upper is None else jnp.minimum(upper, ceiling))
        )
        has_lower = counts & ~empty & (lower > floor)
        if upper is not None:  # a bound with next to no mass below it is open, or its derivatives overflow
            depth = -lax.stop_gradient(self.logcdf(jnp.where(has_lower, lower, middle)))
            has_lower &= ~(depth > float(jnp.finfo(depth.dtype).max) ** 0.4)
        lower = jnp.where(has_lower, lower, middle)
        above = jnp.where(empty, -jnp.inf, jnp.where(has_lower, self.logsf(lower), 0.0))
        if upper is None:
            return above
        has_upper = counts & ~empty & (upper < ceiling)
        upper = jnp.where(has_upper, upper, middle)
        below = jnp.where(has_upper, self.logcdf(upper), 0.0)
        # The mass is a difference within its own tail or, where that would cancel, density times width.
        high, closed = above < -math.log(2), has_lower & has_upper
        outer = jnp.where(high, above, below)
        drop = jnp.where(closed, jnp.where(high, self.logsf(upper), self.logcdf(lower)) - outer, -1.0)
        narrow = drop > -(epsilon(drop) ** 0.33)
        density = self.logpdf(jnp.where(narrow, lower / 2 + upper / 2, middle))
        # A law with a long tail may put as little on a wide interval, over which its density is not level.
        narrow &= ~(jnp.abs(lax.stop_gradient(self.logpdf(lower) - density)) > epsilon(drop) ** 0.25)
        width = jnp.where(narrow, upper - lower, 1.0)
        wide = outer + jnp.log(-jnp.expm1(jnp.where(narrow, -1.0, drop)))
        # A search would take rounding for a gain.
        wide = jnp.where(jnp.abs(drop) < epsilon(drop) ** 0.7 * jnp.abs(outer), jnp.nan, wide)
        return jnp.where(closed, jnp.where(narrow, density + jnp.log(width), wide), above + below)


# Functions, because a method would be a public name of every law.


def dtype_of(law: Law) -> np.dtype:
    return jax.tree.leaves(law)[0].dtype


def support_of(law: Law) -> tuple[Array, Array]:
    return law._support()


def is_valid(law: Law) -> Array:
    return law._valid()


def inner_point(law: Law) -> Array:
    """A constant within the support, to stand in for values that do not count."""
    return law._inner_point()


def value_of(law: Law, name: str) -> Array:
    """A parameter, even if a method has its name."""
    return law._parameter(name)


def return_level(law: Law, period: Array) -> Array:
    return law._return_level(period)


def log_odds(law: Law, x: Array) -> Array:
    return law._log_odds(x)


def log_frequency(law: Law, x: Array) -> Array:
    """Minus the log of the return period of x."""
    return law._log_frequency(x)


def has_moment(law: Law, order: Array | float) -> Array | bool:
    """True unless the law says otherwise."""
    return law._has_moment(order) if isinstance(law, FullLaw) else True


def log_mass(law: Law, lower: Array, upper: Array | None, counts: Array | bool = True) -> Array:
    """log P(lower < X <= upper) where it counts, and 0 elsewhere. An upper bound of None is open."""
    return law._log_probability(lower, upper, counts)


def value_at(law: Law, log_p: Array, log_q: Array) -> Array:
    """The value with probability p below it and q = 1 - p above."""
    return law._from_logs(log_p, log_q)


def _compiled(method: Method, run: Callable[..., Array]) -> Method:
    def checked(law: Law, *arguments: Array) -> Array:
        valid = law._valid()
        for argument in arguments:
            valid = valid & ~jnp.isnan(argument)
        return jnp.where(valid, method(law, *arguments), jnp.nan)

    kernel = jax.jit(functools.partial(run, checked))

    @functools.wraps(method)
    @in_own_precision
    def call(law: Law, *arguments: Numbers, **named: Numbers) -> Array:
        unknown = set(named) - set(method.__code__.co_varnames[1 : method.__code__.co_argcount])
        if unknown:
            raise TypeError(f"{method.__name__}() has no argument {unknown.pop()!r}")
        given = (*arguments, *named.values())
        return kernel(law, *(parameter(value, f"the argument of {method.__name__}") for value in given))

    return call


def elementwise(method: Method) -> Method:
    """Compile a method of broadcasting arrays. An impossible law or a NaN argument gives NaN."""
    return _compiled(method, map_elements)


def per_law(method: Method) -> Method:
    """As `elementwise`, for a method written for scalars."""
    return _compiled(method, map_scalars)


def parameter(value: Numbers, name: str, positive: bool = False) -> Array:
    """A float array. Python numbers stay weakly typed, so they never widen float32 data."""
    array = as_array(value, name)
    if positive and isinstance(array, np.ndarray) and np.any((array <= 0) | np.isinf(array)):
        raise ValueError(f"{name} must be positive and finite, not {value!s}")
    if type(value) in (int, float):
        return jnp.asarray(float(array))
    array = detached(array)
    return jnp.asarray(array) if jnp.issubdtype(array.dtype, jnp.floating) else jnp.asarray(array, float)


class FullLaw(Law):
    """It must give `logsf`, `_support` and `_from_logs` too, each accurate in both tails."""

    mean: Callable[..., Array]
    mode: Callable[..., Array]
    std: Callable[..., Array]

    def _has_moment(self, order: Array | float) -> Array:
        raise NotImplementedError

    def _check_broadcast(self) -> None:
        shapes = {name: value.shape for name, value in vars(self).items()}
        try:
            broadcast_shapes(*shapes.values())
        except ValueError:
            raise ValueError(f"the parameters' array shapes do not broadcast: {shapes}") from None

    def _exp(self, log_function: Callable[[Array], Array], x: Array) -> Array:
        # Where the logarithm is far past underflow, its derivative may be infinite.
        vanishes = jax.lax.stop_gradient(log_function(x)) < -1e4
        return jnp.where(vanishes, 0.0, jnp.exp(log_function(jnp.where(vanishes, -jnp.inf, x))))

    @elementwise
    def pdf(self, x: Array) -> Array:
        """The density at x. A `Frechet`'s is shape / scale * y ** (-1 - shape) * exp(-y ** -shape).

        Here y = (x - loc) / scale.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).pdf(1.0):.4f}")  # 2 / e
        0.7358
        """
        return self._exp(self.logpdf, x)

    @elementwise
    def cdf(self, x: Array) -> Array:
        """P(X <= x).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0, 3.0).cdf(3.0):.4f}")  # 1 / e
        0.3679
        """
        return self._exp(self.logcdf, x)

    @elementwise
    def sf(self, x: Array) -> Array:
        """P(X > x), the reliability at x.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0, 3.0).sf(3.0):.4f}")  # 1 - 1 / e
        0.6321
        """
        return jnp.exp(self.logsf(x))

    @elementwise
    def hazard(self, x: Array) -> Array:
        """pdf(x) / sf(x).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).hazard(1.0):.4f}")  # 1 / (e - 1)
        0.5820
        """
        beyond = self._support()[1] <= x
        inner = self._exp(lambda x: self.logpdf(x) - self.logsf(x), jnp.where(beyond, -jnp.inf, x))
        return jnp.where(beyond & jnp.isfinite(self._support()[1]), jnp.inf, inner)

    @in_own_precision
    def cumhazard(self, x: ArrayLike) -> Array:
        """-log sf(x).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).cumhazard(1.0):.4f}")
        0.4587
        """
        return 0.0 - self.logsf(x)  # type: ignore[arg-type]

    def _quantile(self, probability: Array, from_above: bool) -> Array:
        inner = (probability > 0) & (probability < 1)
        p = jnp.where(inner, probability, 0.5)
        logs = (jnp.log(p), jnp.log1p(-p))
        lower, upper = self._support()
        first, last = (upper, lower) if from_above else (lower, upper)
        edge = jnp.where(probability == 0, first, jnp.where(probability == 1, last, jnp.nan))
        return jnp.where(inner, self._from_logs(*(logs[::-1] if from_above else logs)), edge)

    @elementwise
    def ppf(self, q: Array) -> Array:
        """The value with probability q below it. A `Frechet`'s is loc + scale * (-log q) ** (-1 / shape).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).ppf(0.99):.4f}")
        9.9749
        """
        return self._quantile(q, from_above=False)

    @elementwise
    def isf(self, q: Array) -> Array:
        """The value with probability q above it, which is the return level of the period 1 / q.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).isf(0.01):.4f}")
        9.9749
        """
        return self._quantile(q, from_above=True)

    @in_own_precision
    def sample(self, key: Array, size: int | tuple[int, ...] = ()) -> Array:
        """Draws of shape `size + batch_shape` from a JAX random `key`, differentiable in the parameters.

        >>> import jax
        >>> from frechet_jax import Frechet
        >>> Frechet([2.0, 3.0]).sample(jax.random.key(0), 5).shape
        (5, 2)
        """
        dtype = dtype_of(promote(self))
        shape = (*np.atleast_1d(np.asarray(size, int)).tolist(), *self.batch_shape)
        return self.ppf(jax.random.uniform(key, shape, dtype, minval=jnp.finfo(dtype).eps / 4))

    @elementwise
    def _at_odds(self, y: Array) -> Array:
        return self._from_logs(jax.nn.log_sigmoid(y), jax.nn.log_sigmoid(-y))

    @in_own_precision
    def expect(
        self, f: Callable[[Array], Array], lower: Numbers | None = None, upper: Numbers | None = None
    ) -> Array:
        """The integral of f(x) times the density, from `lower` to `upper`.

        It is infinite if a tail diverges, and NaN if the quadrature does not converge. `f` is a JAX function
        of each value. Derivatives miss a jump of `f`, so let the limits make that.

        >>> from frechet_jax import Frechet
        >>> law = Frechet(2.0)
        >>> print(f"{law.expect(lambda x: x, lower=3.0) / law.sf(3.0):.4f}")  # the mean of the tail
        6.1123
        """
        if not callable(f):
            raise ValueError(f"f must be a function of x, such as lambda x: x**2, not {f!r}")
        ends = ((-np.inf if lower is None else lower, "lower"), (np.inf if upper is None else upper, "upper"))
        with jax.numpy_rank_promotion("allow"):
            return jax.jit(functools.partial(expectation, f=f))(
                self, **{name: parameter(end, name) for end, name in ends}
            )

    @in_own_precision
    def order_statistic(self, k: Numbers, n: Numbers) -> "FullLaw":
        """The law of the k-th smallest of n values. Both broadcast with the parameters.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).order_statistic(4, 4).median():.4f}")  # twice the law's own
        2.4022
        """
        from frechet_jax.distributions.integrated import OrderStatistic

        rank, count = as_array(k, "k"), as_array(n, "n")
        if not is_traced((rank, count)) and not np.all(
            (rank >= 1) & (rank <= count) & (rank % 1 + count % 1 == 0)
        ):
            raise ValueError(f"k and n must be whole numbers with 1 <= k <= n, not {k!s} and {n!s}")
        return OrderStatistic(self, *(jnp.asarray(one, dtype_of(promote(self))) for one in (rank, count)))

    @in_own_precision
    def var(self) -> Array:
        """E (X - E X)², and inf where it does not exist: for an uncut tail of shape up to 2, or xi from 1/2.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(4.0).var():.4f}")  # Γ(1/2) - Γ(3/4)²
        0.2708
        """
        return self.std() ** 2

    @elementwise
    def mode_skewness(self) -> Array:
        """(mean - mode) / std, and NaN where the variance does not exist.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(4.0).mode_skewness():.4f}")
        0.5374
        """
        return jnp.where(self._has_moment(2), (self.mean() - self.mode()) / self.std(), jnp.nan)
