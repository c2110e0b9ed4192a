"""The tables of a finished study."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from frechet_jax.study.checked import CheckedStudy
from frechet_jax.study.files import to_csv, write_atomically

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclasses.dataclass(frozen=True, eq=False)
class StudyResult:
    """What `Study.run` returns. Each table is a pandas DataFrame, as the CSV file of its name.

    Attributes:
        summary: a row for each condition, method, target and measure, with its value and Monte Carlo error.
        failures: the count of each `Status`, for each condition and method.
        ranking: the methods in order of mean squared error, for each condition and target.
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


def _notes(study: CheckedStudy, summary: "DataFrame", failures: "DataFrame") -> list[str]:
    notes = [study.dtype_remark] if study.dtype_remark else []
    tails = [p.as_gev.xi for condition in study.conditions for p in condition.populations if not p.window]
    for method in study.methods:
        least = method.estimator.least_shape
        if least and not {"shape", "xi"} & set(study.known) and any(xi >= 1 / least for xi in tails):
            limit = f"a shape above {least:g}" if study.law == "frechet" else f"xi below {1 / least:g}"
            notes.append(f"{method.label} always estimates {limit}, so it is inconsistent for heavier tails.")
        for interval in study.intervals:
            if not all(study.applies(interval, method, condition) for condition in study.conditions):
                notes.append(
                    f"{interval.kind} intervals are left out where they do not apply to {method.label}."
                )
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


def collect(study: CheckedStudy, rows: dict[str, list[dict]], out: Path | None) -> StudyResult:
    import pandas as pd

    tables = {}
    for name, table in rows.items():
        tables[name] = pd.DataFrame(table, columns=list(dict.fromkeys([*study.keys, *table[0]])))
        if out:
            write_atomically(out / f"{name}.csv", to_csv(tables[name]))
    return StudyResult(
        **tables, notes=tuple(_notes(study, tables["summary"], tables["failures"])), _checked=study
    )


def study_of(result: StudyResult) -> CheckedStudy:
    return result._checked
