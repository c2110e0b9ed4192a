"""`frechet fit`: read, analyse, print and plot."""

import contextlib
import functools
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import jax
import numpy as np

from frechet_jax.cli.common import about, as_flag, check_plot, print_for_programs, save_plot, say
from frechet_jax.cli.fit_output import formatted, formatted_readings
from frechet_jax.cli.progress import showing
from frechet_jax.readers.account import account, as_understood
from frechet_jax.readers.caller import Caller
from frechet_jax.readers.formats.sources import Source
from frechet_jax.readers.options import checked_options
from frechet_jax.readers.readings import Readings, read_table
from frechet_jax.report.fit_plots import one_sample, plot_rows
from frechet_jax.tables.fits import GroupFits

_MOST_PLOTTED = 12
_MOST_LISTED = 20


def _opened(source: str) -> Source:
    if source != "-":
        return Path(source)
    if sys.stdin.isatty():
        raise ValueError("name a file, or send numbers to standard input")
    return sys.stdin.buffer


def _plot(fits: GroupFits, readings: Readings, path: Path) -> None:
    groups, covariates = sorted(fits.fits), readings.covariates
    if len(groups) > _MOST_PLOTTED:
        say(f"The plot shows the first {_MOST_PLOTTED} of {len(groups):,} fitted groups.")
    rows = [
        (readings.title(g), one_sample(*fits.fits[g]), fits.columns["interval"][g])
        for g in groups[:_MOST_PLOTTED]
    ]
    figure = plot_rows(rows, readings.name, fits.options.level, covariates.at, covariates.names)
    save_plot(figure, path)


def _report_failures(columns: dict[str, np.ndarray], readings: Readings) -> None:
    failed = np.flatnonzero(columns["status"] != "OK")
    for group in failed[:_MOST_LISTED]:
        say(f"Group {readings.title(group)!r} is {columns['status'][group]}: {columns['message'][group]}")
    if len(failed):
        say(f"{len(failed):,} of {len(readings.labels):,} groups have no estimate.")


@contextlib.contextmanager
def _told_on_failure(remarks: list[str]) -> Iterator[None]:
    """What was left out, or looks like a code, may be the cause."""
    try:
        yield
    except ValueError:
        for line in dict.fromkeys(remarks):
            say(line)
        raise


def run_fit(source: str, given: Mapping[str, object], style: str, plot: Path | None, show: bool) -> None:
    remarks: list[str] = []  # held back, so that bad input gets its one message
    caller = Caller(remarks.append, as_flag, showing)
    options = checked_options(given, caller)
    write = functools.partial(print, flush=True) if style == "table" else print_for_programs
    if plot:
        check_plot(plot)
    with jax.enable_x64(True):
        fits, opened = GroupFits(options, caller), _opened(source)
        with about(source), _told_on_failure(remarks if options.selection.annual_maxima else []):
            readings = read_table(opened, options, caller)
        read = account(readings)
        if show:
            for line in dict.fromkeys([read, *remarks, *list(readings.problems.values())[:_MOST_LISTED]]):
                say(line)
            write(formatted_readings(as_understood(readings), style))
            return
        with about(source, read), _told_on_failure(remarks):
            columns = fits.run(readings)
            if not fits.fits:
                write(formatted(columns, fits.quantities, style))
                title = readings.title(0)
                first = (
                    f"no group has an estimate. The first, {title!r}, has none" if title else "no estimate"
                )
                raise ValueError(f"{first} ({columns['status'][0]}). {columns['message'][0]}")
        for line in dict.fromkeys([read, *remarks]):
            say(line)
        write(formatted(columns, fits.quantities, style))
        _report_failures(columns, readings)
        if plot:
            _plot(fits, readings, plot)
