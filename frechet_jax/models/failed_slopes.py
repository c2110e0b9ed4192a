"""Which covariate is to blame where a fit has no estimate, in words."""

from collections.abc import Sequence

import jax
import numpy as np

from frechet_jax.core.status import Status
from frechet_jax.data.observations import observe_on_host
from frechet_jax.data.sample import Sample
from frechet_jax.models.model import Model


def _dependent(z: np.ndarray, has_intercept: bool) -> tuple[int, bool] | None:
    """The first row that follows from those before it, and whether it is constant."""
    sizes, z = np.abs(z).max(axis=1), z - has_intercept * z.mean(axis=1, keepdims=True)
    z = np.pad(z, [(0, 0), (0, len(z))])
    spreads = np.abs(np.diagonal(np.linalg.qr(z.T, mode="r"))) / np.sqrt(z.shape[1])
    return next(
        ((int(j), z[j].std() <= 1e-9 * sizes[j]) for j in np.flatnonzero(spreads <= 1e-9 * sizes)), None
    )


def _on_censored(name: object, z: np.ndarray, seen: np.ndarray) -> str:
    """A contrast's name has the word that it stands for."""
    if np.ptp(z[seen]):
        return f"The failures alone cannot tell the slope of {name!r} from the others, and it is infinite."
    where = f"whose covariate {name!r} is not {z[seen][0]:.10g}"
    if "=" in str(name) and len(np.unique(z)) == 2:
        where = f"{'with' if z[seen][0] == z.min() else 'without'} {name}"
    return f"Every unit {where} is censored, so its slope is infinite: leave those out."


def why_no_slopes(model: Model, sample: Sample, status: Status, names: Sequence[object]) -> str | None:
    """For one sample. A slope can run off where the units that failed do not determine it."""
    if status not in (Status.DEGENERATE, Status.NO_SOLUTION):
        return None
    with jax.enable_x64(sample.values.dtype == np.float64):
        data = observe_on_host(sample)
    counted = np.ones(sample.size, bool) if data.weights is None else data.units > 0
    seen = counted if data.weights is None else data.weights > 0
    if (bounds := data.censored) is not None and bounds.upper is not None:
        seen = seen | (counted & np.isfinite(bounds.lower) & np.isfinite(bounds.upper))
    rows = counted if status == Status.DEGENERATE else seen
    for effect in model.effects if rows.any() else ():
        z, own = np.array(data.covariates, float)[list(effect.columns)], [names[j] for j in effect.columns]
        if counted.sum() <= len(z) + 1 or not (found := _dependent(z[:, rows], model.has_intercept(effect))):
            continue
        j, constant = found
        if status == Status.NO_SOLUTION:
            return _on_censored(own[j], z[j, counted], seen[counted])
        fault = "is constant" if constant else f"follows from {', '.join(map(repr, own[:j]))}"
        return f"The covariate {own[j]!r} {fault}: leave it out."
    return None
