"""The results of `frechet fit`, as a table, JSON or CSV."""

import json
import math
from typing import Any

import numpy as np

from frechet_jax.report.tables import Table, as_text, number
from frechet_jax.study.files import to_csv

_TESTS = {"ad": "Anderson-Darling", "ks": "Kolmogorov-Smirnov", "cvm": "Cramér-von Mises"}
_LAWS = {"frechet": "Fréchet", "gev": "GEV", "gumbel": "Gumbel"}


def _rows(columns: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in values]


def _title(name: str) -> str:
    return f"slope of {name.removeprefix('coef_')}" if name.startswith("coef_") else name.replace("_", " ")


def _law(row: dict[str, Any]) -> str:
    return _LAWS[row.get("law", "frechet")]


def _on_covariates(row: dict[str, Any]) -> list[str]:
    if "at" not in row:
        return []
    elsewhere = f" Levels and reliabilities are at {row['at']}." if row["at"] else ""
    return [f"The parameters are those where every covariate is 0.{elsewhere}"]


def _on_loss(row: dict[str, Any]) -> list[str]:
    if "loss" not in row:
        return []
    rule = {"absolute": "posterior medians", "squared": "posterior means"}.get(row["loss"])
    return [f"Estimates: {rule or 'Bayes rules under the loss ' + row['loss']}."]


def _one_series(row: dict[str, Any], quantities: list[str]) -> str:
    censored = f", {row['censored']:,} censored" if row["censored"] else ""
    lines = [f"{_law(row)} fit by {row['method']}: n = {row['n']:,}{censored}, status {row['status']}"]
    if row["status"] != "OK":
        return lines[0]
    limits = [f"{100 * row['level']:g}% {end}" for end in ("lower", "upper")]
    body = [
        [_title(q), *(number(row.get(q + end)) for end in ("", "_se", "_lower", "_upper"))]
        for q in quantities
    ]
    lines += [
        "",
        as_text(Table("", ["", "estimate", "std. error", *limits], body)),
        "",
        *_on_covariates(row),
        *_on_loss(row),
    ]
    lines += [f"Intervals: {row['interval']}."] * bool(row["interval"]) + [
        f"Log-likelihood: {row['loglik']:.7g}."
    ]
    if math.isfinite(row.get("lr_pvalue", math.nan)):
        ratio = f"statistic {row['lr_statistic']:.4g}, p = {row['lr_pvalue']:.3g}"
        lines.append(f"Likelihood ratio against no covariates: {ratio}.")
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

    keys = [
        "group",
        *["column"] * any(row.get("column", row["group"]) != row["group"] for row in rows),
        "n",
        "status",
    ]
    tests = {"pvalue": "fit p"} | ({"lr_pvalue": "slopes p"} if "at" in rows[0] else {})
    body = [
        [
            *(str(row[name]) for name in keys),
            *(estimate(row, name) for name in quantities),
            row["interval"] or "",
            *(number(row[name], 3) for name in tests),
        ]
        for row in rows
    ]
    title = f"{_law(rows[0])} fits by {rows[0]['method']}, with {100 * rows[0]['level']:g}% intervals"
    table = Table(title, [*keys, *map(_title, quantities), "interval", *tests.values()], body)
    return "\n".join([as_text(table), *_on_covariates(rows[0]), *_on_loss(rows[0])])


def _for_programs(rows: list[dict[str, Any]], style: str) -> str:
    if style == "json":
        finite = [
            {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
            for row in rows
        ]
        return json.dumps(finite, indent=1)
    import pandas as pd

    return to_csv(pd.DataFrame(rows)).rstrip("\n")


def formatted(columns: dict[str, np.ndarray], quantities: list[str], style: str) -> str:
    rows, quantities = _rows(columns), quantities or ["shape", "scale"]
    if style != "table":
        return _for_programs(rows, style)
    return _one_series(rows[0], quantities) if rows[0]["group"] is None else _many_series(rows, quantities)


def formatted_readings(columns: dict[str, np.ndarray], style: str) -> str:
    if style != "table":
        return _for_programs(_rows(columns), style)
    rows = [[number(value, 15) for value in row.values()] for row in _rows(columns)]
    return as_text(Table("", list(columns), rows))
