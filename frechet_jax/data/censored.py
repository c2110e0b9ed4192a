"""Samples whose values are known only within bounds."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import EitherArray
from frechet_jax.core.buffers import detached, hold
from frechet_jax.core.inputs import Numbers, as_array
from frechet_jax.core.records import build, record, static
from frechet_jax.engine.axes import broadcast_shapes, with_batch
from frechet_jax.engine.meshes import placed_like


def _flags(censored: Numbers) -> EitherArray:
    flags = as_array(censored, "censored")
    if isinstance(flags, np.ndarray) and flags.dtype != bool and not np.isin(flags, (0, 1)).all():
        raise ValueError("censored must hold True or 1 for a censored value, and False or 0 otherwise")
    return flags if flags.dtype == bool else flags != 0


def _whole(counts: Numbers, name: str, least: int) -> EitherArray:
    counts = as_array(counts, name)
    if isinstance(counts, np.ndarray) and not np.all((counts >= least) & (counts == np.floor(counts))):
        raise ValueError(f"{name} must be whole numbers, at least {least}")
    return counts


@record
class Censored:
    """Bounds on each value of samples of shape (..., n), to pass to `fit` in place of the values.

    A value in (lower, upper] adds log(F(upper) - F(lower)) to the log-likelihood. The named constructors also
    record the `scheme`, which exact intervals, the bootstrap and tests of fit need.

    Args:
        lower, upper: equal bounds mean an exact value, an upper bound of inf a right-censored one, a lower
            bound of 0 (or -inf) a left-censored one, and anything else an interval.

    >>> import frechet_jax as fj
    >>> data = fj.Censored([1.0, 0.0, 2.0, 5.0], [1.0, 1.5, 3.0, float("inf")])
    >>> bool(fj.fit(data).ok)
    True
    """

    _values: Array
    _detail: Array
    scheme: str = static()

    holds_data = True

    def __init__(self, lower: Numbers, upper: Numbers) -> None:
        vars(self).update(vars(self._of("bounds", as_array(lower, "lower"), as_array(upper, "upper"))))

    @classmethod
    def _of(cls, scheme: str, values: EitherArray, detail: EitherArray) -> "Censored":
        try:
            shape = broadcast_shapes(values.shape, detail.shape)
        except ValueError:
            raise ValueError(
                f"the data, of shape {values.shape}, and their censoring, of shape {detail.shape}, "
                "do not broadcast; the last axis is one sample"
            ) from None
        if not shape:
            raise ValueError("censored data need at least one axis: the last axis is one sample")
        values, detail = (with_batch(hold(part), shape[:-1]) for part in (values, detail))
        values, detail = (
            placed_like(values, detail, len(shape) - 1),
            placed_like(detail, values, len(shape) - 1),
        )
        return build(cls, _values=values, _detail=detail, scheme=scheme)

    @classmethod
    def right(cls, x: Numbers, censored: Numbers) -> "Censored":
        """Where `censored` is true, the value is known only to exceed x.

        >>> from frechet_jax import Censored
        >>> Censored.right([1.0, 2.0], censored=[False, True]).upper.tolist()
        [1.0, inf]
        """
        return cls._of("right", as_array(x, "x"), _flags(censored))

    @classmethod
    def left(cls, x: Numbers, censored: Numbers) -> "Censored":
        """Where `censored` is true, the value is known only to be at most x.

        >>> from frechet_jax import Censored
        >>> Censored.left([1.0, 2.0], censored=[True, False]).lower.tolist()
        [0.0, 2.0]
        """
        return cls._of("left", as_array(x, "x"), _flags(censored))

    @classmethod
    def type1(cls, x: Numbers, cutoff: Numbers) -> "Censored":
        """Observation stops at `cutoff`: values of x at or past it, inf included, are censored there.

        `cutoff` broadcasts over the batch. With the very shape of x, it gives each unit its own.

        >>> from frechet_jax import Censored
        >>> Censored.type1([1.0, 2.0, 9.0], cutoff=5.0).lower.tolist()
        [1.0, 2.0, 5.0]
        """
        x, cutoff = as_array(x, "x"), as_array(cutoff, "cutoff")
        if x.ndim and cutoff.shape == x.shape and x.shape[-1] > 1:
            xp = np if isinstance(x, np.ndarray) and isinstance(cutoff, np.ndarray) else jnp
            return cls._of("right", xp.minimum(x, cutoff), x >= cutoff)
        return cls._of("type1", x, cls._per_sample(cutoff, x))

    @classmethod
    def type2(cls, x: Numbers, failures: Numbers) -> "Censored":
        """Observation stops at failure number `failures`. x holds every unit; survivors may be inf.

        >>> from frechet_jax import Censored
        >>> Censored.type2([1.0, 2.0, 9.0], failures=2).lower.tolist()
        [1.0, 2.0, 2.0]
        """
        return cls._of("type2", x := as_array(x, "x"), cls._per_sample(_whole(failures, "failures", 1), x))

    @classmethod
    def progressive(cls, x: Numbers, removed: Numbers) -> "Censored":
        """x holds the failure times, and `removed[i]` survivors were withdrawn at x[i].

        >>> from frechet_jax import Censored
        >>> Censored.progressive([1.0, 2.0, 4.0], removed=[2, 0, 1]).scheme
        'progressive'
        """
        return cls._of("progressive", as_array(x, "x"), _whole(removed, "removed", 0))

    @staticmethod
    def _per_sample(value: EitherArray, x: EitherArray) -> EitherArray:
        has_sample_axis = value.ndim == x.ndim > 0 and value.shape[-1] == 1
        return value if has_sample_axis else value[..., None]

    def _parts(self) -> tuple[Any, Any]:
        return as_array(self._values, "the censored data"), as_array(self._detail, "their censoring")

    def _bounds(self) -> tuple[Array, Array]:
        with_floats = (jnp.asarray(detached(part)) for part in self._parts())
        x, detail = jnp.broadcast_arrays(
            *(a if a.dtype.kind in "bf" else a.astype(float) for a in with_floats)
        )
        if self.scheme == "bounds":
            return x, detail
        if self.scheme == "left":
            return jnp.where(detail, jnp.where(x > 0, 0.0, -jnp.inf).astype(x.dtype), x), x
        if self.scheme == "right":
            return x, jnp.where(detail, jnp.inf, x)
        if self.scheme == "type1":
            cutoff = detail.astype(x.dtype)
            return jnp.minimum(x, cutoff), jnp.where(x >= cutoff, jnp.inf, x)
        if self.scheme == "type2":
            survives = x.argsort(-1).argsort(-1) >= detail.astype(int)
            last = jnp.where(survives, -jnp.inf, x).max(-1, keepdims=True)
            return jnp.where(survives, last, x), jnp.where(survives, jnp.inf, x)
        raise ValueError("a progressive sample has counts, not one pair of bounds for each value")

    @property
    def lower(self) -> Array:
        """Each value's lower bound. A progressive sample has none.

        >>> from frechet_jax import Censored
        >>> Censored.type1([1.0, 9.0], 5.0).lower.tolist()
        [1.0, 5.0]
        """
        return self._bounds()[0]

    @property
    def upper(self) -> Array:
        """Each value's upper bound. A progressive sample has none.

        >>> from frechet_jax import Censored
        >>> Censored.type1([1.0, 9.0], 5.0).upper.tolist()
        [1.0, inf]
        """
        return self._bounds()[1]
