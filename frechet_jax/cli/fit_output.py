"""The results of `frechet fit`, as a table, JSON or CSV."""

import json
import math
from typing import Any

import numpy as np

from frechet_jax.report.tables import Table, as_text, number
from frechet_jax.study.files import to_csv

_TESTS = {"ad": "Anderson-Darling", "ks": "Kolmogorov-Smirnov", "cvm": "Cramér-von Mises"}


def _rows(columns: dict[str, np.ndarray], quantities: list[str]) -> list[dict[str, Any]]:
    """A row for each group, with each quantity beside its error and limits."""
    estimates = [
        q + end
        for q in dict.fromkeys(["shape", "scale", "loc", *quantities])
        for end in ("", "_se", "_lower", "_upper")
    ]
    order = ["group", "n", "censored", "status", "method", *estimates, "interval", "level", "loglik", "test"]
    names = [name for name in (*order, "statistic", "pvalue", "message") if name in columns]
    return [
        dict(zip(names, row, strict=True))
        for row in zip(*(columns[name].tolist() for name in names), strict=True)
    ]


def _title(name: str) -> str:
    return name.replace("_", " ")


def _one_series(row: dict[str, Any], quantities: list[str]) -> str:
    censored = f", {row['censored']:,} censored" if row["censored"] else ""
    lines = [f"Fréchet fit by {row['method']}: n = {row['n']:,}{censored}, status {row['status']}"]
    if row["status"] != "OK":
        return lines[0]
    limits = [f"{100 * row['level']:g}% {end}" for end in ("lower", "upper")]
    body = [
        [_title(q), *(number(row.get(q + end)) for end in ("", "_se", "_lower", "_upper"))]
        for q in quantities
    ]
    lines += ["", as_text(Table("", ["", "estimate", "std. error", *limits], body)), ""]
    lines += [f"Intervals: {row['interval']}."] * bool(row["interval"]) + [
        f"Log-likelihood: {row['loglik']:.7g}."
    ]
    if row["test"]:
        doubt = " The law fits these data poorly." if row["pvalue"] < 0.05 else ""
        lines.append(
            f"{_TESTS[row['test']]} test: statistic {row['statistic']:.4g}, p = {row['pvalue']:.3g}.{doubt}"
        )
    return "\n".join(lines)


def _many_series(rows: list[dict[str, Any]], quantities: list[str]) -> str:
    def estimate(row: dict[str, Any], name: str) -> str:
        ends = [number(row.get(f"{name}_{end}"), 4) for end in ("lower", "upper")]
        return number(row[name], 4) + (f" [{ends[0]}, {ends[1]}]" if any(ends) else "")

    body = [
        [
            *(str(row[name]) for name in ("group", "n", "status")),
            *(estimate(row, name) for name in quantities),
            row["interval"] or "",
            number(row["pvalue"], 3),
        ]
        for row in rows
    ]
    title = f"Fréchet fits by {rows[0]['method']}, with {100 * rows[0]['level']:g}% intervals"
    return as_text(
        Table(title, ["group", "n", "status", *map(_title, quantities), "interval", "fit p"], body)
    )


def formatted(columns: dict[str, np.ndarray], quantities: list[str], style: str) -> str:
    rows = _rows(columns, quantities)
    if style == "json":
        finite = [
            {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
            for row in rows
        ]
        return json.dumps(finite, indent=1)
    if style == "csv":
        import pandas as pd

        return to_csv(pd.DataFrame(rows)).rstrip("\n")
    quantities = quantities or ["shape", "scale"]
    return _one_series(rows[0], quantities) if rows[0]["group"] is None else _many_series(rows, quantities)
