"""A verdict for each published cell."""

import csv
import decimal
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from frechet_jax.study.result import StudyResult, study_of

VERDICTS = ("agrees", "differs", "unstable", "impossible")
STANDARD_ERRORS = 3
MOST_FAILED = 0.1
_NOT_CONDITIONS = ("table", "c", "method", "target", "t", "measure", "value")
_PROBABILITIES = ("reliability", "stress_strength")
# These estimates grow like the sample mean, to this power, so their square has a mean only if
# the shape exceeds twice that.
_LIKE_THE_MEAN = {
    ("moments", "scale"): 1,
    ("lmoments", "scale"): 1,
    ("unsorted lmoments", "scale"): 1,
    ("moments", "rate"): 2,
}


def _instability(cell: dict[str, Any], ours: dict[str, Any]) -> str | None:
    if ours["failed"] > MOST_FAILED * (ours["failed"] + ours["used"]):
        return f"{ours['failed']} of {ours['failed'] + ours['used']} fits failed"
    if cell["measure"] != "mse" or cell["target"] in _PROBABILITIES:
        return None
    power = _LIKE_THE_MEAN.get((ours["estimator"], cell["target"]), 0)
    if "upper_quantile" not in ours and ours["shape"] <= 2 * power:
        return "the mean squared error is infinite at this shape"
    if ours["unreliable"] and not ours["mcse"] < ours["value"] / STANDARD_ERRORS:
        return "a few replications make up the mean squared error, which has not settled"
    return None


def judge(cell: dict[str, Any], ours: dict[str, Any], paper_replications: int) -> tuple[str, str]:
    """The verdict, and the reason for one that is not a plain comparison."""
    published, probability = float(cell["value"]), cell["target"] in _PROBABILITIES
    if (probability and published > 1) or (published < 0 and not cell["measure"].startswith("lower")):
        return "impossible", "outside the range of the measure"
    if reason := _instability(cell, ours):
        return "unstable", reason
    if math.isnan(ours["mcse"]):
        return "unstable", "too few replications for a standard error"
    # The paper's error is ours, scaled to its number of replications.
    error = ours["mcse"] * math.sqrt(1 + (ours["used"] + ours["failed"]) / paper_replications)
    rounding = 0.5 * 10.0 ** int(decimal.Decimal(cell["value"]).as_tuple().exponent)
    return "agrees" if abs(published - ours["value"]) <= STANDARD_ERRORS * error + rounding else "differs", ""


def compare(published: Path, results: Sequence[StudyResult], paper_replications: int) -> list[dict[str, Any]]:
    with published.open(encoding="utf-8", newline="") as file:
        cells = list(csv.DictReader(file))
    keys, found = [key for key in cells[0] if key not in _NOT_CONDITIONS], {}
    for result in results:
        estimators = {method.label: method.estimator.name for method in study_of(result).methods}
        for row in result.summary.to_dict("records"):
            measure = row["measure"] + ("" if math.isnan(row["level"]) else f"{100 * row['level']:.0f}")
            place = (*(float(row[key]) for key in keys), row["target"], measure)
            found[place, row["method"]] = row | {"estimator": estimators[row["method"]]}
    has_variants = any(method.endswith(" as published") for _, method in found)
    rows = []
    for cell in cells:
        cell.setdefault("target", "stress_strength")
        target = f"reliability({float(cell['t']):g})" if cell.get("t") else cell["target"]
        place = (*(float(cell[key]) for key in keys), target, cell["measure"])
        ours = found[place, cell["method"]]
        verdict, reason = judge(cell, ours, paper_replications)
        row = {key: value for key, value in cell.items() if key != "value"}
        row |= {
            "published": float(cell["value"]),
            "ours": ours["value"],
            "mcse": ours["mcse"],
            "verdict": verdict,
            "reason": reason,
        }
        if has_variants:
            variant = found.get((place, cell["method"] + " as published"))
            row["as_published"] = variant and variant["value"]
            row["as_published_mcse"] = variant and variant["mcse"]
            row["as_published_verdict"] = variant and judge(cell, variant, paper_replications)[0]
        rows.append(row)
    return rows
