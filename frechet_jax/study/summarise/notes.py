"""Remarks on how to read a study's tables."""

from typing import TYPE_CHECKING

from frechet_jax.study.define.checked import CheckedStudy
from frechet_jax.study.define.methods import Method
from frechet_jax.study.execute.truth import GENERATED_VALUES

if TYPE_CHECKING:
    from pandas import DataFrame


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
    names = " and ".join(", ".join(kinds).rsplit(", ", 1))
    return [f"{names} intervals are left out where they do not apply to {method.label}{rest}."]


def notes_on(study: CheckedStudy, summary: "DataFrame", failures: "DataFrame") -> list[str]:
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
