"""`frechet fit`: read, analyse, print and plot."""

import contextlib
import functools
import math
import sys
from pathlib import Path

import jax
import numpy as np

from frechet_jax.cli.common import print_for_programs, say
from frechet_jax.cli.fit_output import formatted
from frechet_jax.cli.progress import showing
from frechet_jax.report.fit_plots import one_sample, plot_rows
from frechet_jax.tables.caller import Caller
from frechet_jax.tables.cells import Source
from frechet_jax.tables.fits import GroupFits
from frechet_jax.tables.options import FileFormat, FitOptions
from frechet_jax.tables.readings import read_table

_MOST_PLOTTED = 12
_MOST_LISTED = 20


def as_flag(name: str, value: str = "") -> str:
    return f"--{name} {value}".rstrip()


def location(text: str) -> float | None:
    if text.lower() == "free":
        return None
    with contextlib.suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    raise ValueError(f"--loc must be a number or 'free', not {text!r}")


def _opened(source: str) -> Source:
    if source != "-":
        return Path(source)
    if sys.stdin.isatty():
        raise ValueError("name a file, or send numbers to standard input")
    return sys.stdin.buffer


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot must name a .png, .svg or .pdf file, not {path.name!r}")
    if not path.parent.is_dir():
        raise ValueError(f"--plot: there is no folder {path.parent}")


def _plot(fits: GroupFits, name: str, path: Path) -> None:
    groups, columns = sorted(fits.fits), fits.columns
    if len(groups) > _MOST_PLOTTED:
        say(f"The plot shows the first {_MOST_PLOTTED} of {len(groups):,} fitted groups.")
    rows = [
        (columns["group"][g] or "", one_sample(*fits.fits[g]), columns["interval"][g])
        for g in groups[:_MOST_PLOTTED]
    ]
    plot_rows(rows, name, fits.options.level).savefig(path, dpi=120)


def run_fit(source: str, form: FileFormat, options: FitOptions, style: str, plot: Path | None) -> None:
    caller = Caller(functools.cache(say), as_flag, showing)  # each remark once
    if plot:
        _check_plot(plot)
    with jax.enable_x64(True):
        fits = GroupFits(options, caller)
        readings = read_table(_opened(source), form, options, caller)
        columns = fits.run(readings)
        show = functools.partial(print, flush=True) if style == "table" else print_for_programs
        show(formatted(columns, [*fits.free, *fits.derived], style))
        failed = np.flatnonzero(columns["status"] != "OK")
        if readings.labels == [None] and len(failed):
            raise ValueError(f"no estimate ({columns['status'][0]}). {columns['message'][0]}")
        for group in failed[:_MOST_LISTED]:
            say(
                "Group {!r} is {}: {}".format(
                    *(columns[key][group] for key in ("group", "status", "message"))
                )
            )
        if len(failed) == len(readings.labels):
            raise ValueError("no group has an estimate")
        if len(failed):
            say(f"{len(failed):,} of {len(readings.labels):,} groups have no estimate.")
        if plot:
            _plot(fits, readings.name, plot)
