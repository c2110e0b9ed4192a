"""What was read, in a line and in full."""

import numpy as np

from frechet_jax.readers.readings import Readings


def kinds_of(readings: Readings) -> np.ndarray:
    lower, upper = readings.lower, readings.upper
    cases = {"exact": lower == upper, "right": upper == np.inf, "left": (lower == -np.inf) | (lower == 0)}
    return np.array([*cases, "interval"], object)[np.select(list(cases.values()), range(3), 3)]


def account(readings: Readings) -> str:
    kinds, ends = kinds_of(readings), np.r_[readings.lower, readings.upper]
    counts = {kind: int(np.sum(kinds == kind)) for kind in ("left", "right", "interval")}
    sides = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    censored, ends = (
        sum(counts.values()),
        ends[np.isfinite(ends) & np.r_[(kinds != "left"), np.ones(len(kinds), bool)]],
    )
    text = (
        f"Read {readings.source}: {len(kinds) - censored:,} exact, "
        f"{censored:,} censored{f' ({sides})' * bool(sides)}, {readings.skipped:,} skipped"
    )
    text += f"; range {ends.min():.10g} to {ends.max():.10g}" if len(ends) else ""
    text += "" if readings.counts is None else f"; {readings.counts.sum():,.0f} units by their counts"
    return text + (f"; {len(readings.labels):,} groups." if len(readings.labels) > 1 else ".")


def as_understood(readings: Readings) -> dict[str, np.ndarray]:
    """A row for each value that would be fitted."""
    table, order = dict(readings.origin), np.argsort(readings.group, kind="stable")
    if readings.labels != [None]:
        table["group"] = np.array(readings.labels, object)[readings.group]
    if readings.columns:
        table["column"] = np.array(readings.columns, object)[readings.group]
    table |= {"kind": kinds_of(readings), "lower": readings.lower, "upper": readings.upper}
    table |= {} if readings.counts is None else {"count": readings.counts}
    table |= {} if readings.entry is None else {"entry": readings.entry}
    for name, values in zip(readings.covariates.names, readings.covariates.values, strict=True):
        table[f"covariate {name}" if name in table else name] = values
    return {name: column[order] for name, column in table.items()}
