"""Rerun papers with the ordinary engine, and write the comparison."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from frechet_jax.core.inputs import unknown_choice
from frechet_jax.data.censored import Censored
from frechet_jax.fitting.fit import fit
from frechet_jax.inference.information import stderr
from frechet_jax.papers import findings
from frechet_jax.papers.catalogue import PAPERS, Paper
from frechet_jax.papers.findings import MOST_FAILED, STANDARD_ERRORS, VERDICTS, compare
from frechet_jax.report.figures import Section, render
from frechet_jax.report.tables import Table, frame_table
from frechet_jax.study.files import to_csv, write_atomically
from frechet_jax.study.study import Study

_LEAD = (
    f"A cell agrees when it is within {STANDARD_ERRORS} Monte Carlo standard errors of ours, counting the "
    "error of both sides, plus its printed rounding. It is impossible when it is outside its measure's "
    "range. It is unstable when the measure has no finite expectation, when a few replications make it up, "
    f"or when more than {MOST_FAILED:.0%} of the fits fail. In the pictures, points on the line agree; "
    "values far off the scale are drawn at its edge, and zeros are left out."
)
_LEUKEMIA = (
    "Leukemia remission times, in hundreds of days. Ours is the censored likelihood of all 40 patients. "
    "As published fits the 22 observed times alone, "
    "with the first read as 47 where the paper's table prints 45. "
    "The published interval for the shape implies a variance of 0.102, not the printed 0.118."
)
_PUBLISHED = {"shape": 2.0397, "scale": 0.9659, "variance of shape": 0.118, "variance of scale": 0.0115}


def _cells(paper: Paper, out: Path, replications: int | None, progress: bool) -> pd.DataFrame:
    overrides, rows = {} if replications is None else {"replications": replications}, []
    for table, names in paper.tables.items():
        paths = [paper.folder / name for name in names]
        results = [
            Study.from_toml(path, **overrides).run(out / path.stem, progress=progress) for path in paths
        ]
        rows += compare(
            paper.folder / table, results, tomllib.loads(paths[0].read_text("utf-8"))["replications"]
        )
    cells = pd.DataFrame(rows)
    measured = list(
        cells.loc[:, "published" : "as_published_verdict" if "as_published" in cells else "reason"]
    )
    return cells[[key for key in cells if key not in measured] + measured]


def reproduce(
    keys: Sequence[str], out: Path, replications: int | None = None, progress: bool = False
) -> Table:
    """Write each paper's studies and comparison.csv, and the report. Returns the count of each verdict."""
    for key in keys:
        if key not in PAPERS:
            raise unknown_choice("paper", key, PAPERS)
    sections, rows = [], []
    for paper in [PAPERS[key] for key in dict.fromkeys(keys or PAPERS)]:
        folder, text, tables = out / paper.key, [], []
        cells = _cells(paper, folder, replications, progress)
        write_atomically(folder / "comparison.csv", to_csv(cells))
        if paper.key == "abbas2019":
            leukemia = pd.DataFrame(leukemia_rows())
            write_atomically(folder / "leukemia.csv", to_csv(leukemia))
            text, tables = [_LEUKEMIA], [frame_table("Leukemia data, Table XIV", leukemia)]
        sections.append(findings.section(paper, cells, text, tables))
        write_atomically(folder / "report.html", render(f"Reproducing {paper.key}", _LEAD, [], sections[-1:]))
        rows.append([paper.key, *findings.counts(cells["verdict"]), findings.ranking(cells)[0]])
        if "as_published" in cells:
            rows.append([f"{paper.key} as published", *findings.counts(cells["as_published_verdict"]), ""])
    overview = Table("Published cells by verdict", ["paper", "cells", *VERDICTS, "ranking"], rows)
    page = render(
        "Published tables, recomputed", _LEAD, [], [Section("Overview", tables=[overview]), *sections]
    )
    write_atomically(out / "report.html", page)
    return overview


def leukemia_rows() -> list[dict[str, Any]]:
    days, event = np.loadtxt(
        PAPERS["abbas2019"].folder / "leukemia.csv", delimiter=",", comments=("#", "days")
    ).T
    both = np.stack([days, np.where(days == 45, 47, days)]) / 100
    with jax.enable_x64(True):
        fits = fit(Censored.type1(both, 2.1), where=np.stack([event >= 0, event == 1]))
        columns = np.column_stack([fits.shape, fits.scale, np.asarray(stderr(fits)) ** 2]).T
    return [
        {"quantity": name, "published": value, "ours": ours, "as_published": dropped}
        for (name, value), (ours, dropped) in zip(_PUBLISHED.items(), columns, strict=True)
    ]
