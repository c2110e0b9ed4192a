"""What the plain and the truncated law share: every method, written on their standard form."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from frechet_jax.distributions.characteristic import characteristic_function
from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.standard import Standard, Window
from frechet_jax.engine.batching import map_elements, map_scalars
from frechet_jax.engine.precision import KeepsPrecision, in_own_precision
from frechet_jax.numerics.arrays import broadcast_shapes, promote
from frechet_jax.numerics.buffers import detached
from frechet_jax.numerics.inputs import as_array
from frechet_jax.numerics.stable import times_exp

Method = TypeVar("Method", bound=Callable[..., Array])


def _compiled(method: Method, run: Callable[..., Array]) -> Method:
    def checked(law: "Law", *arguments: Array) -> Array:
        valid = law._valid()
        for argument in arguments:
            valid = valid & ~jnp.isnan(argument)
        return jnp.where(valid, method(law, *arguments), jnp.nan)

    kernel = jax.jit(functools.partial(run, checked))

    @functools.wraps(method)
    @in_own_precision
    def call(law: "Law", *arguments: Any, **named: Any) -> Array:
        unknown = set(named) - set(method.__code__.co_varnames[1 : method.__code__.co_argcount])
        if unknown:
            raise TypeError(f"{method.__name__}() has no argument {unknown.pop()!r}")
        given = (*arguments, *named.values())
        return kernel(law, *(parameter(value, f"the argument of {method.__name__}") for value in given))

    return call  # type: ignore[return-value]


def elementwise(method: Method) -> Method:
    """Compile a method of broadcasting arrays. An impossible law or a NaN argument gives NaN."""
    return _compiled(method, map_elements)


def per_law(method: Method) -> Method:
    """As `elementwise`, for a method written for scalars."""
    return _compiled(method, map_scalars)


def parameter(value: Any, name: str, positive: bool = False) -> Array:
    """A float array. Python numbers stay weakly typed, so they never widen float32 data."""
    array = as_array(value, name)
    if positive and isinstance(array, np.ndarray) and np.any((array <= 0) | np.isinf(array)):
        raise ValueError(f"{name} must be positive and finite, not {value}")
    if type(value) in (int, float):
        return jnp.asarray(float(value))
    array = detached(array)
    return jnp.asarray(array) if jnp.issubdtype(array.dtype, jnp.floating) else jnp.asarray(array, float)


class Law(KeepsPrecision):
    """A Fréchet law, plain or truncated, whose parameters broadcast."""

    shape: Array
    scale: Array
    loc: Array

    def _frame(self) -> Frame:
        raise NotImplementedError

    def _window(self) -> Window:
        raise NotImplementedError

    def _support(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def _standard(self) -> Standard:
        return self._window()

    def _log_scale(self) -> Array:
        return jnp.log(self.scale)

    def _valid(self) -> Array:
        lower, upper = self._support()
        finite = jnp.isfinite(self.shape) & jnp.isfinite(self.scale) & jnp.isfinite(self.loc)
        return finite & (self.shape > 0) & (self.scale > 0) & (lower < upper)

    def _check_broadcast(self) -> None:
        shapes = {name: value.shape for name, value in vars(self).items()}
        try:
            broadcast_shapes(*shapes.values())
        except ValueError:
            raise ValueError(f"the parameters' array shapes do not broadcast: {shapes}") from None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return broadcast_shapes(*(np.shape(leaf) for leaf in jax.tree.leaves(self)))

    @property
    @in_own_precision
    def rate(self) -> Array:
        """scale ** shape."""
        law = promote(self)
        return jnp.exp(law.shape * law._log_scale())

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """Whether x is in the support, and its z (a harmless one where it is not)."""
        lower, upper = self._support()
        frame = self._frame()
        inside = frame.covers(x) & (x >= lower) & (x <= upper)
        return inside, frame.finite_z(x, inside)

    def _log_tails(self, z: Array) -> tuple[Array, Array]:
        """logcdf and logsf, the one near zero taken from the other."""

        def refine(this: Array, other: Array) -> Array:
            return jnp.where(other < -1, jnp.log1p(-jnp.exp(jnp.minimum(other, -1.0))), this)

        below, above = self._standard().logcdf(z), self._standard().logsf(z)
        return refine(below, above), refine(above, below)

    @elementwise
    def logpdf(self, x: Any) -> Array:
        inside, z = self._locate(x)
        return jnp.where(inside, self._standard().logpdf(z) + self._frame().log_slope(z), -jnp.inf)

    @elementwise
    def logcdf(self, x: Any) -> Array:
        inside, z = self._locate(x)
        return jnp.where(inside, self._log_tails(z)[0], jnp.where(x >= self._support()[1], 0.0, -jnp.inf))

    @elementwise
    def logsf(self, x: Any) -> Array:
        inside, z = self._locate(x)
        return jnp.where(inside, self._log_tails(z)[1], jnp.where(x >= self._support()[1], -jnp.inf, 0.0))

    def _exp(self, log_function: Callable[[Array], Array], x: Array) -> Array:
        # Where the logarithm is far past underflow, its derivative may be infinite.
        vanishes = jax.lax.stop_gradient(log_function(x)) < -1e4
        return jnp.where(vanishes, 0.0, jnp.exp(log_function(jnp.where(vanishes, -jnp.inf, x))))

    @elementwise
    def pdf(self, x: Any) -> Array:
        return self._exp(self.logpdf, x)

    @elementwise
    def cdf(self, x: Any) -> Array:
        return self._exp(self.logcdf, x)

    @elementwise
    def sf(self, x: Any) -> Array:
        return jnp.exp(self.logsf(x))

    @elementwise
    def hazard(self, x: Any) -> Array:
        """pdf / sf."""
        beyond = self._support()[1] <= x
        inner = self._exp(lambda x: self.logpdf(x) - self.logsf(x), jnp.where(beyond, -jnp.inf, x))
        return jnp.where(beyond & jnp.isfinite(self._support()[1]), jnp.inf, inner)

    @in_own_precision
    def cumhazard(self, x: ArrayLike) -> Array:
        """-log sf."""
        return 0.0 - self.logsf(x)

    def _quantile(self, probability: Array, from_above: bool) -> Array:
        inner = (probability > 0) & (probability < 1)
        p = jnp.where(inner, probability, 0.5)
        logs = (jnp.log(p), jnp.log1p(-p))
        lower, upper = self._support()
        x = self._frame().x(self._standard().quantile(*(logs[::-1] if from_above else logs)))
        first, last = (upper, lower) if from_above else (lower, upper)
        edge = jnp.where(probability == 0, first, jnp.where(probability == 1, last, jnp.nan))
        return jnp.where(inner, jnp.clip(x, lower, upper), edge)

    @elementwise
    def ppf(self, q: Any) -> Array:
        """The value with probability q below it."""
        return self._quantile(q, from_above=False)

    @elementwise
    def isf(self, q: Any) -> Array:
        """The value with probability q above it."""
        return self._quantile(q, from_above=True)

    @in_own_precision
    def sample(self, key: Array, size: int | tuple[int, ...] = ()) -> Array:
        """Draws of shape `size + batch_shape`, differentiable in the parameters."""
        dtype = jax.tree.leaves(promote(self))[0].dtype
        shape = (*np.atleast_1d(np.asarray(size, int)).tolist(), *self.batch_shape)
        return self.ppf(jax.random.uniform(key, shape, dtype, minval=jnp.finfo(dtype).eps / 4))

    def median(self) -> Array:
        return self.ppf(0.5)

    @elementwise
    def mode(self) -> Array:
        plain = self.loc + times_exp(self.scale, -jnp.log1p(1 / self.shape) / self.shape)
        return jnp.clip(plain, *self._support())

    def _has_moment(self, order: Array | int) -> Array:
        return jnp.isfinite(self._support()[1]) | (self.shape > order)

    def _log_excess_moment(self, order: Array) -> Array:
        """log E ((X - loc) / anchor) ** order."""
        frame = self._frame()
        return self._window().log_expected_exp(order / frame.stretch) + order * frame.shift / frame.stretch

    @per_law
    def mean(self) -> Array:
        """The mean, which is inf where it does not exist."""
        log_mean = self._log_excess_moment(jnp.ones_like(self.shape))
        return jnp.where(self._has_moment(1), self.loc + times_exp(self._frame().anchor, log_mean), jnp.inf)

    @per_law
    def moment(self, r: Any) -> Array:
        """E X ** r, which is inf where it does not exist. A fractional r needs a positive support."""
        frame, window = self._frame(), self._window()
        about_zero = jnp.exp(self._log_excess_moment(r) + r * jnp.log(frame.anchor))
        z, width = window.nodes(jnp.maximum(r, 0.0) / frame.stretch)
        log_excess = jnp.log(frame.anchor) + frame.log_excess(z)
        log_unit = jax.lax.stop_gradient(jnp.maximum(log_excess, jnp.log(jnp.abs(self.loc))))
        relative = jnp.exp(log_excess - log_unit) + self.loc * jnp.exp(-jnp.maximum(log_unit, -80.0))
        shifted = jnp.sum(width * jnp.exp(window.logpdf(z) + r * log_unit) * relative**r)
        # The closed form is exact at loc = 0; the integral still supplies the derivative in loc.
        value = jnp.where(self.loc == 0, shifted + jax.lax.stop_gradient(about_zero - shifted), shifted)
        value = jnp.where((self.loc == 0) & ~jnp.isfinite(shifted), about_zero, value)
        return jnp.where(self._has_moment(r), value, jnp.inf)

    def _central(self, order: int) -> Array:
        """The central moment in units of mean - loc."""
        window, tilt = self._window(), 1 / self._frame().stretch
        return window.central_moment(order, tilt, window.log_expected_exp(tilt))

    @per_law
    def std(self) -> Array:
        log_mean = self._log_excess_moment(jnp.ones_like(self.shape))
        value = times_exp(self._frame().anchor, log_mean + jnp.log(self._central(2)) / 2)
        return jnp.where(self._has_moment(2), value, jnp.inf)

    @in_own_precision
    def var(self) -> Array:
        """The variance, which is inf where it does not exist."""
        return self.std() ** 2

    @per_law
    def skewness(self) -> Array:
        """NaN where the third moment does not exist."""
        return jnp.where(self._has_moment(3), self._central(3) / self._central(2) ** 1.5, jnp.nan)

    @per_law
    def kurtosis(self) -> Array:
        """Excess kurtosis; NaN where the fourth moment does not exist."""
        return jnp.where(self._has_moment(4), self._central(4) / self._central(2) ** 2 - 3, jnp.nan)

    @elementwise
    def mode_skewness(self) -> Array:
        """(mean - mode) / std; NaN where the variance does not exist."""
        return jnp.where(self._has_moment(2), (self.mean() - self.mode()) / self.std(), jnp.nan)

    @per_law
    def entropy(self) -> Array:
        z, width = self._window().nodes()
        log_density = self._window().logpdf(z)
        return -jnp.sum(width * jnp.exp(log_density) * (log_density + self._frame().log_slope(z)))

    @per_law
    def cf(self, t: Any) -> Array:
        """The characteristic function E exp(i t X)."""
        return characteristic_function(self._frame(), self._window(), t)
