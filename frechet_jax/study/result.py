"""The tables of a finished study."""

import dataclasses
from pathlib import Path
from typing import Any

from frechet_jax.study.files import to_csv, write_atomically
from frechet_jax.study.spec import Spec


@dataclasses.dataclass(frozen=True, eq=False)
class StudyResult:
    """pandas DataFrames, each as the CSV file of its name, and notes on how to read them."""

    summary: Any
    failures: Any
    ranking: Any
    notes: tuple[str, ...]
    _spec: Spec = dataclasses.field(repr=False)


def _notes(spec: Spec, summary: Any, failures: Any) -> list[str]:
    notes = [spec.dtype_remark] if spec.dtype_remark else []
    shapes = [p.shape for condition in spec.conditions for p in condition.populations if p.window is None]
    for method in spec.methods:
        least = method.estimator.least_shape
        if "shape" not in spec.known and any(shape <= least for shape in shapes):
            notes.append(
                f"{method.label} always estimates a shape above {least:g}, "
                "so it is inconsistent for heavier tails."
            )
        for interval in spec.intervals:
            if not all(spec.applies(interval, method, condition) for condition in spec.conditions):
                notes.append(
                    f"{interval.kind} intervals are left out where they do not apply to {method.label}."
                )
    if failed := int(spec.replications * len(failures) - failures["OK"].sum()):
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


def collect(spec: Spec, rows: dict[str, list[dict]], out: Path | None) -> StudyResult:
    import pandas as pd

    tables = {}
    for name, table in rows.items():
        tables[name] = pd.DataFrame(table, columns=list(dict.fromkeys([*spec.keys, *table[0]])))
        if out:
            write_atomically(out / f"{name}.csv", to_csv(tables[name]))
    return StudyResult(**tables, notes=tuple(_notes(spec, tables["summary"], tables["failures"])), _spec=spec)
