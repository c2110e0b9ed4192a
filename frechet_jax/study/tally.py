"""What is kept of a chunk: enough for every measure, and no larger for more replications."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from frechet_jax.numerics.status import Status
from frechet_jax.study.accumulators import Moments
from frechet_jax.study.checked import MEDIAN_REPLICATIONS, CheckedStudy
from frechet_jax.study.chunk import Chunk, Outcome, Task, precision

INTERVAL_MEASURES = ("coverage", "width", "lower", "upper")


class Tally(NamedTuple):
    """Series are named "method/target/what", by position, and measured in units of the true value."""

    truth: np.ndarray  # (targets,)
    statuses: np.ndarray  # (methods, statuses)
    names: np.ndarray  # (series,)
    moments: np.ndarray  # (fields of Moments, series)
    first_errors: np.ndarray  # (methods, targets, replications among the first)

    def merge(self, later: "Tally") -> "Tally":
        with np.errstate(all="ignore"):
            moments = np.stack(Moments(*self.moments).merge(Moments(*later.moments)))
        first = self.first_errors
        first = np.concatenate([first, later.first_errors], axis=-1) if later.first_errors.size else first
        return Tally(self.truth, self.statuses + later.statuses, self.names, moments, first)


def units(truth: np.ndarray) -> np.ndarray:
    return np.where((truth != 0) & np.isfinite(truth), np.abs(truth), 1.0)


def _series(
    outcomes: list[Outcome], truth: np.ndarray, errors: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    squares = errors * errors
    for (m, outcome), (t, unit) in itertools.product(enumerate(outcomes), enumerate(units(truth))):
        yield f"{m}/{t}/error", errors[m, t]
        yield f"{m}/{t}/square", squares[m, t]
        if outcome.errors is not None:
            yield f"{m}/{t}/variance", (outcome.errors[t] / unit) ** 2
        for i, ends in enumerate(outcome.ends):
            if ends is not None:
                lower, upper = ends[:, t]
                usable = (lower <= upper) & (outcome.status == 0)
                lower, upper = (lower, upper) if usable.all() else (lower[usable], upper[usable])
                covers = ((lower <= truth[t]) & (truth[t] <= upper)).astype(float)
                series = (covers, (upper - lower) / unit, lower / unit, upper / unit)
                yield from (
                    (f"{m}/{t}/{i}/{name}", s) for name, s in zip(INTERVAL_MEASURES, series, strict=True)
                )
        for rival in range(m):
            difference = squares[m, t] - squares[rival, t]
            yield f"{m}/{t}/minus/{rival}", difference
            yield f"{m}/{t}/sign/{rival}", np.sign(difference)


def _columns(study: CheckedStudy, task: Task, outcomes: list[Outcome]) -> dict[str, np.ndarray]:
    """The raw results, a row for each method and replication."""
    count, nothing = task.stop - task.start, np.full((2, len(study.targets), task.stop - task.start), np.nan)
    values = study.conditions[task.condition].values
    columns = {key: np.full(count * len(outcomes), values.get(key, np.nan), float) for key in study.keys}
    columns["method"] = np.repeat([method.label for method in study.methods], count)
    columns["replication"] = np.tile(np.arange(task.start, task.stop), len(outcomes))
    columns["status"] = np.array([status.name for status in Status])[
        np.concatenate([o.status for o in outcomes])
    ]
    for t, target in enumerate(study.targets):
        columns[f"{target.label}_estimate"] = np.concatenate([outcome.estimates[t] for outcome in outcomes])
        for i, interval in enumerate(study.intervals):
            found = (outcome.ends[i] for outcome in outcomes)
            ends = np.concatenate([(nothing if part is None else part)[:, t] for part in found], axis=1)
            name = f"{target.label}_{interval.kind}_{interval.level:g}"
            columns[f"{name}_lower"], columns[f"{name}_upper"] = ends
    return columns


Result = tuple[Tally, dict[str, np.ndarray] | None]


def compute(study: CheckedStudy, task: Task, first: int = 0) -> Result:
    """`first` is the method to begin with, which changes no result."""
    with precision(study):
        chunk = Chunk(study, task)
        later = [chunk.outcome(method) for method in study.methods[first:]]
        truth, outcomes = chunk.truth(), [*map(chunk.outcome, study.methods[:first]), *later]
    with np.errstate(all="ignore"):
        errors = (np.stack([outcome.estimates for outcome in outcomes]) - truth[:, None]) / units(truth)[
            :, None
        ]
        measured = {name: Moments.measure(values) for name, values in _series(outcomes, truth, errors)}
    statuses = np.stack([np.bincount(outcome.status, minlength=len(Status)) for outcome in outcomes])
    early = errors[..., : max(0, MEDIAN_REPLICATIONS - task.start)].copy()
    tally = Tally(
        truth, statuses, np.array(list(measured)), np.array(list(measured.values()), float).T, early
    )
    return tally, _columns(study, task, outcomes) if study.raw else None
