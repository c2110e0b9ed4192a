"""Recognise the censoring scheme behind concrete bounds."""

import jax.numpy as jnp
import numpy as np

from frechet_jax.data.sample import Sample
from frechet_jax.numerics.arrays import is_traced
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import A

SCHEMES = ("complete", "type1", "type2", "right", "left", "bounds")
ON_THE_RIGHT = ("complete", "type1", "type2", "progressive", "right")


def recognise(lower: np.ndarray, upper: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For each row, the index in SCHEMES of the simplest scheme that could have produced it."""
    censored = counted & (lower != upper)
    right = np.all(~censored | (upper == np.inf), axis=-1)
    left = np.all(~censored | (((lower == 0) | (lower == -np.inf)) & (upper < np.inf)), axis=-1)
    first, last = np.where(censored, lower, np.inf).min(-1), np.where(censored, lower, -np.inf).max(-1)
    largest = np.where(counted & ~censored, lower, -np.inf).max(-1)
    at_one_time = right & (first == last)
    cases = [
        ~censored.any(-1),
        at_one_time & (first > largest),
        at_one_time & (first == largest),
        right,
        left,
    ]
    return np.select(cases, range(len(cases)), len(cases))


def with_real_zeros(lower: A, upper: A, counted: A | bool = True) -> A:
    """Lower bounds, where 0 no longer stands for an open one in samples that go below it."""
    xp = np if all(isinstance(part, np.ndarray | bool) for part in (lower, upper, counted)) else jnp
    signed = xp.any(counted & (((lower < 0) & (lower > -np.inf)) | (upper < 0)), axis=-1, keepdims=True)
    return xp.where(signed & (lower == 0) & (upper > 0), lower - np.finfo(lower.dtype).tiny, lower)


def as_scheme(
    scheme: str, lower: np.ndarray, upper: np.ndarray, weights: np.ndarray | None, where: np.ndarray | None
) -> Sample:
    """Bounds that fit a scheme, as a sample of that scheme."""
    censored = lower != upper
    counts = (1 if weights is None else weights) * (np.ones(lower.shape, bool) if where is None else where)
    values, detail = (
        lower,
        {"complete": None, "right": censored, "left": censored, "bounds": upper}.get(scheme),
    )
    if scheme == "left":
        values = upper
    elif scheme == "type1":
        detail = np.where(censored & (counts > 0), lower, np.inf).min(-1, keepdims=True)
    elif scheme == "type2":
        detail = np.where(censored, 0, counts).sum(-1, keepdims=True).astype(lower.dtype)
    return Sample(values, detail, weights, where, scheme)  # type: ignore[arg-type]


def as_right_censored(sample: Sample) -> Sample:
    """If it has concrete bounds, and no censored value has an upper one. Otherwise it stays as it is."""
    if sample.scheme != "bounds" or is_traced(sample.detail) or is_traced(sample.values):
        return sample
    lower, upper = np.broadcast_arrays(np.asarray(sample.values), np.asarray(sample.detail))
    counted = True if sample.where is None or is_traced(sample.where) else np.asarray(sample.where)
    if np.any(counted & (lower < upper) & (upper < np.inf)):
        return sample
    return replace(
        sample, values=np.where(lower <= upper, lower, np.nan), detail=lower < upper, scheme="right"
    )
