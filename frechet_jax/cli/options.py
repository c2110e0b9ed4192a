"""The options that the commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


Missing = Annotated[list[str] | None, option("Data", "A code for a missing value. Repeatable.")]
YearStart = Annotated[str | None, option("Raw series", "The month that begins a year, as 10 or Oct.")]
MinCoverage = Annotated[
    float | None, option("Raw series", "A year needs this share of the fullest year's dates: 0.8.")
]
Method = Annotated[str, option("Model", "mle, bayes, lmoments, mps, lse, ...")]
Shape = Annotated[float | None, option("Model", "Hold the shape at this value.")]
Scale = Annotated[float | None, option("Model", "Hold the scale at this value.")]
Loc = Annotated[str, option("Model", "The location, or 'free' to estimate it.")]
Truncation = Annotated[tuple[float, float] | None, option("Model", "The window's two limits.")]
ReturnPeriod = Annotated[list[float] | None, option("Results", "Report this return level. Repeatable.")]
Reliability = Annotated[list[float] | None, option("Results", "Report survival past this time. Repeatable.")]
Quantile = Annotated[list[float] | None, option("Results", "Report this quantile. Repeatable.")]
Interval = Annotated[str, option("Results", "auto, none, or a kind such as profile or hpd.")]
Level = Annotated[float, option("Results", "Confidence level.")]
Test = Annotated[str, option("Results", "Test of fit: ad, ks, cvm or none.")]
Draws = Annotated[int | None, option("Results", "Simulated samples for intervals and the test.")]
Seed = Annotated[int, option("Results", "Seed of those simulations.", min=0, max=2**31 - 1)]
Law = Annotated[
    str | None,
    option("Model", "frechet (the default), gev, weibull, exponentiated_frechet, ..., or module:name."),
]
Known = Annotated[list[str] | None, option("Model", "NAME=VALUE: hold a parameter. Repeatable.")]
Xi = Annotated[float | None, option("Model", "Hold the GEV's shape at this value.")]
Covariate = Annotated[
    list[str] | None, option("Model", "What the law depends on, such as the year. Repeatable.")
]
Trend = Annotated[str | None, option("Model", "How covariates move a GEV: shift (the default) or scale.")]
At = Annotated[
    list[str] | None, option("Model", "NAME=VALUE: where to report levels. One or more for each covariate.")
]
Prior = Annotated[
    str | None, option("Bayes", "A,B: the shape and the rate of a gamma prior on scale ** shape.")
]
ShapePrior = Annotated[str | None, option("Bayes", "C,D: the same for the shape; or jeffreys, or haar.")]
Loss = Annotated[str | None, option("Bayes", "absolute, squared, linex(K) or entropy(K).")]
File = Annotated[
    str,
    typer.Argument(help="Text, a workbook, Parquet, NetCDF, RDB, .AM or .dly; - for standard input."),
]
Column = Annotated[list[str] | None, option("Data", "The values, by name or position. Repeatable.")]
AllColumns = Annotated[bool, option("Data", "Fit each column of values.", "--all-columns")]
ByRow = Annotated[bool, option("Data", "Each row is a sample.", "--by-row")]
By = Annotated[str | None, option("Data", "Fit each group of this column.")]
Count = Annotated[str | None, option("Data", "How many units each row stands for.")]
Event = Annotated[str | None, option("Censoring", "True if observed, false if right-censored.")]
Censored = Annotated[str | None, option("Censoring", "True if right-censored.")]
LeftCensored = Annotated[str | None, option("Censoring", "True if left-censored.")]
Blank = Annotated[str | None, option("Censoring", "An empty flag is: observed, censored or missing.")]
Kind = Annotated[str | None, option("Censoring", "A column of exact, left, right or interval.")]
Lower = Annotated[str | None, option("Censoring", "Lower bounds; 0, * or empty if open.")]
Upper = Annotated[str | None, option("Censoring", "Upper bounds; inf, * or empty if open.")]
Entry = Annotated[str | None, option("Censoring", "The age at which each unit was first seen.")]
AnnualMaxima = Annotated[
    str | None, option("Raw series", "Fit each year's largest, by this column of dates.")
]
AnnualMinima = Annotated[str | None, option("Raw series", "Fit each year's least, by this column of dates.")]
Peaks = Annotated[
    str | None, option("Raw series", "Fit the peaks over a threshold, by this column of dates.")
]
Threshold = Annotated[str | None, option("Raw series", "For peaks: a value, or a percentile such as 99%.")]
Separation = Annotated[str | None, option("Raw series", "Peaks at most so far apart are one event: 3d, 12h.")]
Months = Annotated[str | None, option("Raw series", "The season, as 6-8 or Dec-Feb.")]
Years = Annotated[str | None, option("Raw series", "The span of years, as 1961-1990.")]
MinYears = Annotated[float | None, option("Raw series", "Fit no series with fewer years.")]
Minima = Annotated[bool, option("Model", "The values are minima: fit the lower tail, by a GEV.", "--minima")]
XiPrior = Annotated[str | None, option("Model", "P,Q: a beta prior on xi + 1/2, such as 9,6.")]
ReturnPeriodOf = Annotated[
    list[float] | None, option("Results", "Report this value's return period. Repeatable.")
]
Against = Annotated[
    list[str] | None, option("Results", "NAME=VALUE: report probability ratios against this.")
]
DateOrder = Annotated[str | None, option("Raw series", "dmy, mdy or ymd.")]
AsJson = Annotated[bool, option("Results", "Print JSON.", "--json")]
AsCsv = Annotated[bool, option("Results", "Print CSV.", "--csv")]
Plot = Annotated[Path | None, option("Results", "Write plots to this PNG, SVG or PDF file.")]
Sheet = Annotated[str | None, option("File", "The sheet of a workbook.")]
Encoding = Annotated[str | None, option("File", "The text encoding, such as cp1251.")]
Delimiter = Annotated[str | None, option("File", "What separates the columns: a character, tab or space.")]
Decimal = Annotated[str | None, option("File", "The decimal mark: . or ,")]
Header = Annotated[
    bool | None, option("File", "Whether a first row of numbers is the header.", "--header/--no-header")
]
LastRow = Annotated[int | None, option("File", "The number of the last row of data.")]
