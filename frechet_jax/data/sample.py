"""Samples as the caller gave them: values, censoring, weights, mask, entry ages and covariates."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import EitherArray, Tree, cast, is_traced, working_dtype
from frechet_jax.core.inputs import Numbers, as_array
from frechet_jax.core.records import record, replace, static
from frechet_jax.data.censored import Censored
from frechet_jax.engine.axes import broadcast_shapes, compact, with_rank

_SHORTEST = 16


@record
class Sample:
    """Arrays whose last axis is one sample, or has length one. `detail` is what the scheme needs."""

    values: Array
    detail: Array | None = None
    weights: Array | None = None
    where: Array | None = None
    scheme: str = static(default="complete")
    entry: Array | None = None
    covariates: tuple[Array, ...] = ()

    holds_data = True

    @property
    def parts(self) -> dict[str, Array]:
        """Its arrays, by the names that a caller knows."""
        named = {"data": self.values, "censoring": self.detail, "weights": self.weights, "where": self.where}
        if self.by_unit:
            named |= {"entry": self.entry, "covariates": self.covariates[0] if self.covariates else None}
        return {name: part for name, part in named.items() if part is not None}

    @property
    def by_unit(self) -> bool:
        """Whether the units differ in their laws."""
        return self.entry is not None or bool(self.covariates)

    @property
    def size(self) -> int:
        return broadcast_shapes(*[part.shape[-1:] for part in self.parts.values()])[0]

    @property
    def batch_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: part.shape[:-1] for name, part in self.parts.items()}

    def reordered(self, order: Array) -> "Sample":
        """For one sample, with its entry ages and covariates in this order."""
        own = (self.entry, self.covariates)
        entry, covariates = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, order.shape)[order], own)
        return replace(self, entry=entry, covariates=covariates)

    def counts(self) -> Array | None:
        """For one sample, the weights with the mask applied, or None if there are neither."""
        if self.weights is None and self.where is None:
            return None
        weights = jnp.ones((), self.values.dtype) if self.weights is None else self.weights
        return jnp.broadcast_to(
            weights if self.where is None else jnp.where(self.where, weights, 0), self.size
        )


def _keeping_failures(values: EitherArray, cutoff: Tree, dtype: np.dtype) -> EitherArray:
    """A failure just before the cutoff must not round up to it, and so count as censored."""
    if (
        values.dtype.itemsize <= np.dtype(dtype).itemsize
        or not isinstance(values, np.ndarray)
        or is_traced(cutoff)
    ):
        return values
    cutoff = np.asarray(cutoff)
    rounded, limit = cast(values, dtype), cast(cutoff, dtype)
    lost = (rounded == limit) & (values < cutoff)
    return np.where(lost, np.nextafter(rounded, -np.inf), rounded) if lost.any() else rounded


def gather_sample(
    data: Numbers | Censored, weights: Any, where: Any, dtype: np.dtype | None = None
) -> Sample:
    """Check the arguments that describe the data, and bring them to one float type."""
    if isinstance(data, Censored):
        (values, detail), scheme = data._parts(), data.scheme
    else:
        values, detail, scheme = as_array(data, "data"), None, "complete"
    if values.ndim == 0:
        raise ValueError("data must have shape (..., n), the last axis one sample, not be a single number")
    dtype = dtype or working_dtype(values.dtype)
    if scheme == "type1":
        values = _keeping_failures(values, detail, dtype)
    if detail is not None and detail.dtype != bool:
        detail = cast(compact(detail, detail.ndim - 1), dtype)
    if weights is not None:
        weights = cast(as_array(weights, "weights"), dtype)
    if where is not None:
        where = as_array(where, "where")
        if where.dtype != bool and not (isinstance(where, np.ndarray) and np.isin(where, (0, 1)).all()):
            raise ValueError("where must be a boolean mask; for counts, use weights=")
        where = cast(where, np.dtype(bool))
    weights, where = (
        part if part is None else with_rank(part, max(part.ndim, 1)) for part in (weights, where)
    )
    sample = Sample(cast(values, dtype), detail, weights, where, scheme)
    try:
        size = sample.size
    except ValueError:
        shapes = [leaf.shape for leaf in jax.tree.leaves(sample)]
        raise ValueError(
            f"the data, weights and where do not broadcast along the last axis, which is one sample: {shapes}"
        ) from None
    if not isinstance(size, int):
        raise ValueError(
            f"only the batch's axes can be symbolic, not the sample size {size}: pad, and pass where="
        )
    if size == 0:
        raise ValueError("the samples are empty: the last axis of the data has length 0")
    if scheme == "type2" and weights is None and isinstance(detail, np.ndarray) and np.any(detail > size):
        raise ValueError(f"failures cannot exceed the {size} units: x must hold the survivors too, as inf")
    return sample


def with_units(sample: Sample, entry: Numbers | None, covariates: tuple[EitherArray, ...]) -> Sample:
    """With each unit's entry age and covariates, checked."""
    dtype, size = sample.values.dtype, sample.size
    ages = None if entry is None else cast(as_array(entry, "entry"), dtype)
    if ages is not None and ages.shape[-1:] not in ((), (1,), (size,)):
        raise ValueError(f"entry needs an age for each of a sample's {size} values, not shape {ages.shape}")
    if covariates and covariates[0].shape[-1] != size:
        raise ValueError(
            f"covariates must have shape (..., n, p), with a row for each of a sample's n = {size} values, "
            f"not {(*covariates[0].shape, len(covariates))}. For one covariate, pass z[..., None]"
        )
    return replace(
        sample,
        entry=None if ages is None else with_rank(ages, max(ages.ndim, 1)),
        covariates=tuple(cast(column, dtype) for column in covariates),
    )


def common_batch(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the batch shapes (all axes but a sample's) do not broadcast: {listed}") from None


@functools.lru_cache(maxsize=256)
def _first(count: int, length: int, rank: int) -> np.ndarray:
    return (np.arange(length) < count).reshape(*[1] * (rank - 1), length)


def padded(sample: Sample) -> Sample:
    """To a power of two. The sample must be concrete, and its arrays of one rank."""
    size = sample.size
    length = max(_SHORTEST, 1 << (size - 1).bit_length())

    def longer(leaf: Tree) -> Tree:
        if leaf is None or leaf.shape[-1] == 1:
            return leaf
        whole = np.zeros((*leaf.shape[:-1], length), leaf.dtype)
        whole[..., :size] = leaf
        return whole

    where = _first(size, length, sample.values.ndim)
    where = where if sample.where is None else where & np.asarray(longer(sample.where))
    units = (longer(sample.entry), tuple(map(longer, sample.covariates))) if sample.by_unit else ()
    parts: Tree = (longer(sample.values), longer(sample.detail), longer(sample.weights), where)
    return Sample(*parts, sample.scheme, *units)  # type: ignore[call-arg]
