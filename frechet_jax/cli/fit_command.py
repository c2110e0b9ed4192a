"""`frechet fit`: read, analyse, print and plot."""

import functools
from pathlib import Path

import jax
import numpy as np

from frechet_jax.cli.analysis import Analysis
from frechet_jax.cli.common import print_for_programs, say
from frechet_jax.cli.fit_output import formatted
from frechet_jax.cli.records import read_records
from frechet_jax.cli.request import FileFormat, FitRequest
from frechet_jax.report.fit_plots import one_sample, plot_rows

_MOST_PLOTTED = 12
_MOST_LISTED = 20


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot must name a .png, .svg or .pdf file, not {path.name!r}")
    if not path.parent.is_dir():
        raise ValueError(f"--plot: there is no folder {path.parent}")


def _plot(analysis: Analysis, name: str, path: Path) -> None:
    groups, columns = sorted(analysis.fits), analysis.columns
    if len(groups) > _MOST_PLOTTED:
        say(f"The plot shows the first {_MOST_PLOTTED} of {len(groups):,} fitted groups.")
    rows = [
        (columns["group"][g] or "", one_sample(*analysis.fits[g]), columns["interval"][g])
        for g in groups[:_MOST_PLOTTED]
    ]
    plot_rows(rows, name, analysis.request.level).savefig(path, dpi=120)


def run_fit(source: str, options: FileFormat, request: FitRequest, style: str, plot: Path | None) -> None:
    notify = functools.cache(say)  # each remark once
    if plot:
        _check_plot(plot)
    with jax.enable_x64(True):
        analysis = Analysis(request, notify)
        records = read_records(source, options, request, notify)
        columns = analysis.run(records)
        show = functools.partial(print, flush=True) if style == "table" else print_for_programs
        show(formatted(columns, [*analysis.free, *analysis.derived], style))
        failed = np.flatnonzero(columns["status"] != "OK")
        if records.labels == [None] and len(failed):
            raise ValueError(f"no estimate ({columns['status'][0]}). {columns['message'][0]}")
        for group in failed[:_MOST_LISTED]:
            say(
                "Group {!r} is {}: {}".format(
                    *(columns[key][group] for key in ("group", "status", "message"))
                )
            )
        if len(failed) == len(records.labels):
            raise ValueError("no group has an estimate")
        if len(failed):
            say(f"{len(failed):,} of {len(records.labels):,} groups have no estimate.")
        if plot:
            _plot(analysis, records.name, plot)
