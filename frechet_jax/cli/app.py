"""The commands and their options. Nothing heavy is imported until one runs."""

import atexit
import gc
import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from frechet_jax import __version__
from frechet_jax.cli.cache import compiled_code
from frechet_jax.cli.common import command, say
from frechet_jax.tables.options import NAMES

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="rich"
)


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


Out = Annotated[
    Path, typer.Option(help="Folder for the results. A run that was cut short carries on from it.")
]
Replications = Annotated[
    int | None, typer.Option(help="Replications of each condition, instead of the file's.")
]
NoCache = Annotated[
    bool, typer.Option("--no-cache", envvar="FRECHET_NO_CACHE", help="Keep no compiled code on disk.")
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Fit Fréchet (inverse Weibull) laws, and run simulation studies of their estimators."""


@app.command()
def study(
    file: Annotated[Path, typer.Argument(help="A study, in TOML.")],
    out: Out,
    scheduler: Annotated[str | None, typer.Option(help="Address of a Dask scheduler to run on.")] = None,
    replications: Replications = None,
    full: Annotated[bool, typer.Option("--full", help="Print every table, however long.")] = False,
    no_cache: NoCache = False,
) -> None:
    """Run a simulation study, print an overview, and write summary.csv and report.html."""
    with command(resumable=True):
        from frechet_jax.report.study_page import write_report
        from frechet_jax.report.study_text import study_text
        from frechet_jax.study.run import run_study
        from frechet_jax.study.study import Study, checked_study

        overrides = {} if replications is None else {"replications": replications}
        study = checked_study(Study.from_toml(file, **overrides))
        with compiled_code(not no_cache, study.has_own_code):
            result = run_study(study, out, scheduler, True, lambda result: write_report(result, out))
        print(study_text(result, full))
        say(f"Wrote {out / 'summary.csv'} and {out / 'report.html'}")


@app.command()
def fit(
    file: Annotated[
        str,
        typer.Argument(help="Text, a workbook, Parquet, RDB or .AM, gzipped or not; - for standard input."),
    ] = "-",
    show: Annotated[
        bool, _option("Columns", "Print the table as understood, and fit nothing.", "--show")
    ] = False,
    column: Annotated[
        list[str] | None, _option("Columns", "The values, by name or position. Repeatable.")
    ] = None,
    all_columns: Annotated[bool, _option("Columns", "Fit each column of values.", "--all-columns")] = False,
    by_row: Annotated[bool, _option("Columns", "Each row is a sample.", "--by-row")] = False,
    by: Annotated[str | None, _option("Columns", "Fit each group of this column.")] = None,
    count: Annotated[str | None, _option("Columns", "How many units each row stands for.")] = None,
    missing: Annotated[
        list[str] | None, _option("Columns", "A code for a missing value. Repeatable.")
    ] = None,
    event: Annotated[str | None, _option("Censoring", "True if observed, false if right-censored.")] = None,
    censored: Annotated[str | None, _option("Censoring", "True if right-censored.")] = None,
    left_censored: Annotated[str | None, _option("Censoring", "True if left-censored.")] = None,
    blank: Annotated[
        str | None, _option("Censoring", "An empty flag is: observed, censored or missing.")
    ] = None,
    kind: Annotated[str | None, _option("Censoring", "A column of exact, left, right or interval.")] = None,
    lower: Annotated[str | None, _option("Censoring", "Lower bounds; 0, * or empty if open.")] = None,
    upper: Annotated[str | None, _option("Censoring", "Upper bounds; inf, * or empty if open.")] = None,
    annual_maxima: Annotated[
        str | None, _option("Raw series", "Fit each year's largest, by this column of dates.")
    ] = None,
    year_start: Annotated[
        str | None, _option("Raw series", "The month that begins a year, as 10 or Oct.")
    ] = None,
    min_coverage: Annotated[
        float | None, _option("Raw series", "A year needs this share of the fullest year's dates: 0.8.")
    ] = None,
    date_order: Annotated[str | None, _option("Raw series", "dmy, mdy or ymd.")] = None,
    method: Annotated[str, _option("Model", "mle, lmoments, mps, lse, ...")] = "mle",
    shape: Annotated[float | None, _option("Model", "Hold the shape at this value.")] = None,
    scale: Annotated[float | None, _option("Model", "Hold the scale at this value.")] = None,
    loc: Annotated[str, _option("Model", "The location, or 'free' to estimate it.")] = "0",
    truncation: Annotated[tuple[float, float] | None, _option("Model", "The window's two limits.")] = None,
    return_period: Annotated[
        list[float] | None, _option("Results", "Report this return level. Repeatable.")
    ] = None,
    reliability: Annotated[
        list[float] | None, _option("Results", "Report survival past this time. Repeatable.")
    ] = None,
    quantile: Annotated[list[float] | None, _option("Results", "Report this quantile. Repeatable.")] = None,
    interval: Annotated[str, _option("Results", "auto, none, or a kind such as profile.")] = "auto",
    level: Annotated[float, _option("Results", "Confidence level.")] = 0.95,
    test: Annotated[str, _option("Results", "Test of fit: ad, ks, cvm or none.")] = "ad",
    draws: Annotated[int | None, _option("Results", "Simulated samples for intervals and the test.")] = None,
    seed: Annotated[int, _option("Results", "Seed of those simulations.", min=0, max=2**31 - 1)] = 0,
    as_json: Annotated[bool, _option("Results", "Print JSON.", "--json")] = False,
    as_csv: Annotated[bool, _option("Results", "Print CSV.", "--csv")] = False,
    plot: Annotated[Path | None, _option("Results", "Write plots to this PNG, SVG or PDF file.")] = None,
    sheet: Annotated[str | None, _option("File", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _option("File", "The text encoding, such as cp1251.")] = None,
    delimiter: Annotated[
        str | None, _option("File", "What separates the columns: a character, tab or space.")
    ] = None,
    decimal: Annotated[str | None, _option("File", "The decimal mark: . or ,")] = None,
    header: Annotated[
        bool | None, _option("File", "Whether a first row of numbers is the header.", "--header/--no-header")
    ] = None,
    last_row: Annotated[int | None, _option("File", "The number of the last row of data.")] = None,
    no_cache: NoCache = False,
) -> None:
    """Fit one series, or every group of a file, with intervals and a test of fit."""
    given = {name: value for name, value in locals().items() if name in NAMES}
    with command(), compiled_code(not no_cache):
        from frechet_jax.cli.fit_command import run_fit

        if as_json and as_csv:
            raise ValueError("choose one of --json and --csv")
        run_fit(file, given, "json" if as_json else "csv" if as_csv else "table", plot, show)


@app.command()
def reproduce(
    out: Out,
    papers: Annotated[
        list[str] | None,
        typer.Argument(help="abid2014, hamza2015, abbas2019, bayes-scale or abid2016; by default all."),
    ] = None,
    replications: Replications = None,
    no_cache: NoCache = False,
) -> None:
    """Rerun published studies, and say of each cell of their tables whether it holds."""
    with command(resumable=True), compiled_code(not no_cache):
        from frechet_jax.papers.reproduce import reproduce as run
        from frechet_jax.report.tables import as_text

        print(as_text(run(papers or [], out, replications, progress=True)))
        say(f"Wrote {out / 'report.html'}, and a comparison.csv for each paper")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing and tracing make many objects and little garbage: searching them cost a sixth of a command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    app(prog_name="frechet")
