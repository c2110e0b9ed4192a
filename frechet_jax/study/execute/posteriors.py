"""One posterior for each prior and replication, shared by every loss, target and credible interval."""

from typing import NamedTuple

import numpy as np

from frechet_jax.estimators.losses import Loss
from frechet_jax.inference.credible import STATUS, Wish, has_no_estimate, summarise
from frechet_jax.inference.targets import Target
from frechet_jax.models.fitted import Fitted
from frechet_jax.study.define.methods import Interval


class Summaries(NamedTuple):
    """With the replications on the last axis."""

    status: np.ndarray
    estimates: dict[Loss, np.ndarray]  # (targets, replications), and NaN where there is none
    ends: dict[Interval, np.ndarray]  # (2, targets, replications)


def summaries_of(
    fitted: Fitted, targets: tuple[Target, ...], losses: list[Loss], intervals: list[Interval]
) -> Summaries:
    places = range(len(targets))
    wishes: list[Wish] = [
        (t, loss) for loss in losses for t in places if not has_no_estimate(fitted.model, targets[t], loss)
    ]
    wishes += [(t, (interval.kind, i)) for i, interval in enumerate(intervals) for t in places]
    levels = np.array([interval.level for interval in intervals], fitted.dtype)
    *found, own = summarise(fitted, targets, [*wishes, (0, STATUS)], levels)
    status = np.where(np.asarray(fitted.status) == 0, own, fitted.status).astype(np.int32)
    values = {
        wish: np.where(status == 0, np.asarray(value, float), np.nan)
        for wish, value in zip(wishes, found, strict=True)
    }
    none = np.full(status.shape, np.nan)
    estimates = {loss: np.stack([values.get((t, loss), none) for t in places]) for loss in losses}
    return Summaries(
        status,
        {loss: np.where(np.isinf(part), np.nan, part) for loss, part in estimates.items()},
        {one: np.stack([values[t, (one.kind, i)] for t in places], 1) for i, one in enumerate(intervals)},
    )
