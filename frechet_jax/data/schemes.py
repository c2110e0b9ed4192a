"""Recognise the censoring scheme behind concrete bounds."""

import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import A, Tree, is_traced
from frechet_jax.core.records import replace
from frechet_jax.data.sample import Sample
from frechet_jax.engine.axes import with_rank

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


def as_scheme(scheme: str, lower: np.ndarray, upper: np.ndarray, weights: Tree, where: Tree) -> Sample:
    """Bounds that fit a scheme, as a sample of that scheme."""
    censored = lower < upper
    detail = {"right": censored, "left": censored, "bounds": upper}.get(scheme)
    if scheme in ("type1", "type2"):
        counts = (1 if weights is None else weights) * (
            np.ones(lower.shape, bool) if where is None else where
        )
        if scheme == "type1":
            detail = np.where(censored & (counts > 0), lower, np.inf).min(-1, keepdims=True)
        else:
            detail = np.where(censored, 0, counts).sum(-1, keepdims=True).astype(lower.dtype)
    return Sample(upper if scheme == "left" else lower, detail, weights, where, scheme)  # type: ignore[arg-type]


def recast(sample: Sample, schemes: tuple[str, ...], rows: np.ndarray | bool = True) -> Sample | None:
    """As the first of the schemes that describes all these rows, if one does and no bound is traced."""
    if sample.scheme in schemes:
        return sample
    if sample.scheme not in ("bounds", "right") or is_traced((sample.values, sample.detail)):
        return None
    lower, detail = np.broadcast_arrays(np.asarray(sample.values), np.asarray(sample.detail))
    upper = detail if sample.scheme == "bounds" else np.where(detail, np.inf, lower)
    counted = np.asarray(rows)[..., None] & (lower <= upper)
    for mask in (sample.where, sample.weights):
        counted = counted if mask is None or is_traced(mask) else counted & (np.asarray(mask) > 0)
    found = {SCHEMES[code] for code in np.unique(recognise(lower, upper, counted))} - {"complete"}
    for scheme in schemes:
        if scheme in SCHEMES and found <= ({"type1", "type2", "right"} if scheme == "right" else {scheme}):
            own = as_scheme(
                scheme, np.where(lower <= upper, lower, np.nan), upper, sample.weights, sample.where
            )
            return replace(own, entry=sample.entry, covariates=sample.covariates)
    return None


def as_signed(sample: Sample) -> Sample:
    """For a law whose values may be negative."""
    if sample.scheme != "bounds" or sample.detail is None:
        return sample
    rank = max(part.ndim for part in sample.parts.values())
    where = True if sample.where is None else with_rank(sample.where, rank)
    lower, upper = with_rank(sample.values, rank), with_rank(sample.detail, rank)
    return replace(sample, values=with_real_zeros(lower, upper, where))


def negated_bounds(lower: A, upper: A) -> tuple[A, A]:
    """Those of -x, from bounds `with_real_zeros`. A lower bound of 0 is open before and after."""
    xp = np if isinstance(lower, np.ndarray) and isinstance(upper, np.ndarray) else jnp
    tiny, censored = np.finfo(lower.dtype).tiny, lower < upper
    is_open = censored & (lower == 0) & (upper < np.inf)
    return xp.where(censored & (upper == 0), -tiny, -upper), xp.where(is_open, np.inf, -lower)


def negated(sample: Sample) -> Sample:
    """The sample of -x, for a sample that is `as_signed`."""
    x, detail, scheme = sample.values, sample.detail, sample.scheme
    if detail is None or scheme in ("left", "right"):
        return replace(sample, values=-x, scheme={"left": "right", "right": "left"}.get(scheme, scheme))
    if scheme not in ("bounds", "type1"):
        raise ValueError(
            f"minima cannot be Censored.{scheme}: give each value's censoring, as in Censored.right"
        )
    x, detail = (with_rank(part, max(x.ndim, detail.ndim)) for part in (x, detail))
    if scheme == "type1":
        xp = np if isinstance(x, np.ndarray) and isinstance(detail, np.ndarray) else jnp
        return replace(sample, values=-xp.minimum(x, detail), detail=x >= detail, scheme="left")
    lower, upper = negated_bounds(x, detail)
    return replace(sample, values=lower, detail=upper)
