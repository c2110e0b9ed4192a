"""Rerun papers with the ordinary engine, and write the comparison."""

import tomllib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from frechet_jax.estimators.table import unknown_choice
from frechet_jax.papers import findings
from frechet_jax.papers.catalogue import PAPERS, Paper
from frechet_jax.papers.comparison import MOST_FAILED, STANDARD_ERRORS, VERDICTS, compare
from frechet_jax.papers.leukemia import NOTE, leukemia_rows
from frechet_jax.report.pages import Section, render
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
            text, tables = [NOTE], [frame_table("Leukemia data, Table XIV", leukemia)]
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
