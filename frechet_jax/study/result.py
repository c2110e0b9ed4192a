"""The tables of a finished study."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from frechet_jax.study.checked import CheckedStudy
from frechet_jax.study.files import to_csv, write_atomically
from frechet_jax.study.methods import Method
from frechet_jax.study.truth import GENERATED_VALUES

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclasses.dataclass(frozen=True, eq=False)
class StudyResult:
    """What `Study.run` returns. Each table is a pandas DataFrame, as the CSV file of its name.

    Attributes:
        summary: a row for each condition, method, target and measure, with its value and Monte Carlo error.
        failures: the count of each `Status`, for each condition and method.
        ranking: the methods in order of MSE, then of each other loss, for each condition and target.
        designs: the mean number of failures and the mean test time of each condition, if any is censored.
        notes: remarks on how to read them.

    >>> import frechet_jax as fj
    >>> result: fj.StudyResult = fj.Study(grid={"shape": 2, "n": 10}, targets="shape", replications=100).run()
    >>> bool(result.summary.set_index("measure").loc["bias", "value"] > 0)
    True
    """

    summary: "DataFrame"
    failures: "DataFrame"
    ranking: "DataFrame"
    notes: tuple[str, ...]
    _checked: CheckedStudy = dataclasses.field(repr=False)
    designs: "DataFrame" = None
    _truths: tuple = dataclasses.field(default=(), repr=False)  # of each condition's targets


def _on_generators(study: CheckedStudy) -> list[str]:
    return [
        f"Under the generator {p.generator.label}, the true values are "
        + (
            "those of the condition's law."
            if p.parameters
            else f"measured from {GENERATED_VALUES:,} of its draws."
        )
        for p in study.generators
        if p.generator
    ]


def _on_rules(study: CheckedStudy, summary: "DataFrame", failures: "DataFrame") -> list[str]:
    notes, biases = [], summary[summary["measure"] == "bias"]
    for target in study.targets:
        if absent := [method.label for method in study.methods if not study.estimates(method, target)]:
            notes.append(
                f"{target.label} has no finite posterior moment, so there is no estimate of it by "
                f'{", ".join(absent)}. Its median, under the loss "absolute", is finite.'
            )
        for method in filter(study.loss, study.methods):
            used = biases["used"][(biases["method"] == method.label) & (biases["target"] == target.label)]
            if len(used) and (lost := failures["OK"][failures["method"] == method.label].sum() - used.sum()):
                notes.append(
                    f"{lost:,} estimates of {target.label} by {method.label} count as failed: "
                    "the expectation was infinite, or could not be verified."
                )
    return notes


def _on_intervals(study: CheckedStudy, method: Method) -> list[str]:
    applies = [(i.kind, [study.applies(i, method, c) for c in study.conditions]) for i in study.intervals]
    if not (kinds := dict.fromkeys(kind for kind, where in applies if not all(where))):
        return []
    rest = "" if any(any(where) for _, where in applies) else ", so it is not in the tables of coverage"
    return [f"{' and '.join(kinds)} intervals are left out where they do not apply to {method.label}{rest}."]


def _notes(study: CheckedStudy, summary: "DataFrame", failures: "DataFrame") -> list[str]:
    notes = [study.dtype_remark] if study.dtype_remark else []
    tails = [p.as_gev.xi for p in study.populations if p.parameters and not p.window]
    notes += _on_generators(study) + _on_rules(study, summary, failures)
    for method in study.methods:
        least = method.estimator.least_shape
        if least and not {"shape", "xi"} & set(study.known) and any(xi >= 1 / least for xi in tails):
            limit = f"a shape above {least:g}" if study.law == "frechet" else f"xi below {1 / least:g}"
            notes.append(f"{method.label} always estimates {limit}, so it is inconsistent for heavier tails.")
        notes += _on_intervals(study, method)
    if failed := int(study.replications * len(failures) - failures["OK"].sum()):
        notes.append(
            f"{failed:,} fits failed. They are counted, never redrawn; "
            "measures describe the fits that succeeded."
        )
    if flagged := int(summary["unreliable"].sum()):
        notes.append(
            f"{flagged:,} measures are marked * as unreliable: "
            "a few replications dominate their Monte Carlo error."
        )
    return list(dict.fromkeys(notes))


def collect(study: CheckedStudy, rows: dict[str, list[dict]], truths: list, out: Path | None) -> StudyResult:
    import pandas as pd

    tables = {}
    for name, table in rows.items():
        tables[name] = pd.DataFrame(table, columns=list(dict.fromkeys([*study.keys, *(table or [{}])[0]])))
        if out and table:
            write_atomically(out / f"{name}.csv", to_csv(tables[name]))
    return StudyResult(
        **tables,
        notes=tuple(_notes(study, tables["summary"], tables["failures"])),
        _checked=study,
        _truths=tuple(truths),
    )


def study_of(result: StudyResult) -> CheckedStudy:
    return result._checked


def truths_of(result: StudyResult) -> tuple:
    return result._truths
