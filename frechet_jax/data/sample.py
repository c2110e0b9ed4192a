"""Samples as the caller gave them: values, censoring, weights, mask, entry ages and covariates."""

import numbers
import sys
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
from frechet_jax.engine.padding import padded_size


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
        shape = self.values.shape[-1:]
        for part in (self.detail, self.weights, self.where, self.entry, *self.covariates[:1]):
            if part is not None and part.shape[-1:] != shape:
                shape = broadcast_shapes(shape, part.shape[-1:])
        return shape[0]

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


def padded(sample: Sample) -> Sample:
    """The sample must be concrete, and its arrays of one rank."""
    size = sample.size
    length = padded_size(size, costly=True)

    def longer(leaf: Tree) -> Tree:
        if leaf is None or leaf.shape[-1] == 1:
            return leaf
        whole = np.zeros((*leaf.shape[:-1], length), leaf.dtype)
        whole[..., :size] = leaf
        return whole

    where = with_rank(np.arange(length) < size, sample.values.ndim)
    where = where if sample.where is None else where & np.asarray(longer(sample.where))
    units = (longer(sample.entry), tuple(map(longer, sample.covariates))) if sample.by_unit else ()
    parts: Tree = (longer(sample.values), longer(sample.detail), longer(sample.weights), where)
    return Sample(*parts, sample.scheme, *units)  # type: ignore[call-arg]


def is_frame(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame)


def batch_labels(data: Any, axis: int | None) -> Any:
    """A DataFrame's labels along the axis that is not the sample's."""
    return (data.columns if axis in (0, -2) else data.index) if is_frame(data) else None


def _moved(array: EitherArray, axis: int, rank: int) -> EitherArray:
    array = with_rank(array, max(rank, array.ndim))
    return (np if isinstance(array, np.ndarray) else jnp).moveaxis(array, axis, -1)


def _censored_moved(data: Censored, axis: int, rank: int) -> Censored:
    values, detail = data._parts()
    if data.scheme not in ("type1", "type2"):
        return Censored._of(data.scheme, _moved(values, axis, rank), _moved(detail, axis, rank))
    if (detail := compact(detail, detail.ndim)).size > 1:
        raise ValueError(
            f"Censored.{data.scheme} has taken the last axis for one sample, so axis= cannot choose another: "
            "move the axis of x before you censor it"
        )
    return Censored._of(data.scheme, _moved(values, axis, rank), detail)


def with_sample_last(
    data: Numbers | Censored, axis: int, **others: Numbers | None
) -> tuple[Numbers | Censored, list[Numbers | None]]:
    """Another array of one axis, as long as a sample, lies along it. Any other broadcasts with the data."""
    data = data if isinstance(data, Censored) else as_array(data, "data")
    parts = data._parts() if isinstance(data, Censored) else (data,)
    shape = jnp.broadcast_shapes(*(part.shape for part in parts))
    rank = len(shape)
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral) or not -rank <= int(axis) < rank:
        raise ValueError(f"axis must be one of the axes of the data, whose shape is {shape}, not {axis!r}")
    if (axis := int(axis) % rank - rank) == -1:
        return data, [*others.values()]

    def beside_data(given: Numbers | None, name: str) -> EitherArray | None:
        array = None if given is None else as_array(given, name)
        return array if array is None or array.shape == (shape[axis],) else _moved(array, axis, rank)

    moved = _censored_moved(data, axis, rank) if isinstance(data, Censored) else _moved(parts[0], axis, rank)
    return moved, [beside_data(given, name) for name, given in others.items()]
