"""What is kept of a chunk: enough for every measure, and no larger for more replications."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from frechet_jax.core.status import Status
from frechet_jax.engine.compiler import hurried
from frechet_jax.study.define.checked import MEDIAN_REPLICATIONS, CheckedStudy
from frechet_jax.study.define.conditions import WORDS
from frechet_jax.study.execute.chunk import Chunk, Outcome, Task, precision
from frechet_jax.study.summarise.accumulators import Moments

INTERVAL_MEASURES = ("coverage", "width", "lower", "upper")
COURSE_MEASURES = ("failures", "test_time")


class Tally(NamedTuple):
    """Series are named "method/target/what", by position, and measured in units of the true value.

    Those of a study's `losses` are in their own units, and so are "course/population/what".
    Those and then the absolute errors come last, since earlier releases stored neither.
    """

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
        yield from _against_rivals(f"{m}/{t}", squares[: m + 1, t])


def _against_rivals(name: str, losses: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The last method's loss, less that of each before it."""
    for rival, other in enumerate(losses[:-1]):
        difference = losses[-1] - other
        yield f"{name}/minus/{rival}", difference
        yield f"{name}/sign/{rival}", np.sign(difference)


def _loss_series(
    study: CheckedStudy, estimates: np.ndarray, truth: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    for (t, value), loss in itertools.product(enumerate(truth), study.losses):
        incurred = loss.incurred(estimates[:, t], value)
        for m, own in enumerate(incurred):
            yield f"{m}/{t}/{loss.label}", own
            yield from _against_rivals(f"{m}/{t}/{loss.label}", incurred[: m + 1])


def _course_series(chunk: Chunk) -> list[tuple[str, np.ndarray]]:
    return [
        (f"course/{side}/{name}", values)
        for side, pair in enumerate(chunk.courses() if chunk.study.censors else ())
        for name, values in zip(COURSE_MEASURES, pair, strict=True)
    ]


def _measured(series: Iterable[tuple[str, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(all="ignore"):
        found = {name: Moments.measure(values) for name, values in series}
    return np.array(list(found)), np.array(list(found.values()), float).T


def _absolute_series(errors: np.ndarray) -> list[tuple[str, np.ndarray]]:
    return [(f"{m}/{t}/relative", np.abs(errors[m, t])) for m, t in np.ndindex(errors.shape[:2])]


def completed(study: CheckedStudy, task: Task, stored: Tally) -> Tally:
    """With the series that a stored chunk may lack.

    For the courses its samples are drawn again. The absolute errors come from the errors that it kept.
    """
    series = []
    if study.censors and not any(name.startswith("course/") for name in stored.names):
        with precision(study):
            series += _course_series(Chunk(study, task))
    if not stored.names[-1].endswith("/relative"):
        series += _absolute_series(stored.first_errors)
    if not series:
        return stored
    names, moments = _measured(series)
    names, moments = np.r_[stored.names, names], np.c_[stored.moments, moments]
    order = np.argsort(np.char.endswith(names, "/relative"), kind="stable")  # chunks merge by position
    return stored._replace(names=names[order], moments=moments[:, order])


def _columns(study: CheckedStudy, task: Task, outcomes: list[Outcome]) -> dict[str, np.ndarray]:
    """The raw results, a row for each method and replication."""
    count, nothing = task.stop - task.start, np.full((2, len(study.targets), task.stop - task.start), np.nan)
    values = study.conditions[task.condition].values
    columns = {
        key: np.full(
            count * len(outcomes), values.get(key, "") if key in WORDS else float(values.get(key, np.nan))
        )
        for key in study.keys
    }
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
    with precision(study), hurried(study.is_mostly_compiling):
        chunk = Chunk(study, task)
        later = [chunk.outcome(method) for method in study.methods[first:]]
        truth, outcomes = chunk.truth(), [*map(chunk.outcome, study.methods[:first]), *later]
        courses = _course_series(chunk)
    estimates = np.stack([outcome.estimates for outcome in outcomes])
    with np.errstate(all="ignore"):
        errors = (estimates - truth[:, None]) / units(truth)[:, None]
    series = itertools.chain(
        _series(outcomes, truth, errors),
        _loss_series(study, estimates, truth),
        courses,
        _absolute_series(errors),
    )
    statuses = np.stack([np.bincount(outcome.status, minlength=len(Status)) for outcome in outcomes])
    early = errors[..., : max(0, MEDIAN_REPLICATIONS - task.start)].copy()
    tally = Tally(truth, statuses, *_measured(series), early)
    return tally, _columns(study, task, outcomes) if study.raw else None
