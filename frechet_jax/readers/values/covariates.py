"""Columns as groups and as covariates: numbers as they are, dates in years, and words as indicators."""

import collections
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from frechet_jax.core.status import Status
from frechet_jax.data.covariates import MOST_COVARIATES
from frechet_jax.data.sample import Sample
from frechet_jax.readers.caller import Caller, some
from frechet_jax.readers.dates import dates_in_years, is_date
from frechet_jax.readers.layout.columns import is_numeric, what_it_counts
from frechet_jax.readers.layout.headers import simplified
from frechet_jax.readers.numbers import is_number, parse
from frechet_jax.readers.options import Options
from frechet_jax.readers.values.reader import Reader

_MOST_REMARKS = 10


def group_by(cells: list[str], assumed_encoding: bool, caller: Caller) -> tuple[np.ndarray, list]:
    """Each cell's index among the labels, or -1 if it is empty; and the labels."""
    index: dict[str, int] = {}
    normal = {cell: unicodedata.normalize("NFC", cell) for cell in set(cells)}
    group = np.array([index.setdefault(normal[cell], len(index)) if cell else -1 for cell in cells])
    for label in index if assumed_encoding else ():
        if re.search(r"[^\x00-\x7f]{3}|[\x80-\x9f]", label):
            raise ValueError(
                f"the file is not UTF-8, and {label!r} does not look like Windows-1252: "
                f"name its {caller.option('encoding')}"
            )
    remark_on_lookalikes(list(index), caller, "are fitted as separate groups")
    return group, list(index)


def remark_on_lookalikes(labels: list, caller: Caller, outcome: str) -> None:
    alike = collections.defaultdict(list)
    for label in labels:
        visible = "".join(c for c in label if unicodedata.category(c) != "Cf")
        alike[simplified(visible)].append(label)
    sets = [found for found in alike.values() if len(found) > 1]
    for found in sets[:_MOST_REMARKS]:
        names = " and ".join(repr(label[:60]) for label in found[:_MOST_REMARKS])
        caller.remark(f"The labels {names} differ only in case, spacing or width, but {outcome}.")
    if len(sets) > _MOST_REMARKS:
        caller.remark(f"So do {len(sets) - _MOST_REMARKS:,} more sets of labels.")


class Covariates(NamedTuple):
    """As they are fitted, with one for each contrast."""

    names: tuple[str, ...] = ()
    values: tuple[np.ndarray, ...] = ()
    at: tuple[float, ...] | None = None  # where the quantities are wanted
    at_in_words: str | None = None


class Column(NamedTuple):
    """A covariate as the user knows it."""

    name: str
    values: np.ndarray  # for each entry: a number, or its word's index; NaN where missing
    read: Callable[[str], float | None]  # the same, for a value that an option gives
    words: Sequence[str] = ()


def number_or_date(text: str, order: str | None = None, caller: Caller | None = None) -> float | None:
    """A year with its fraction, or a date."""
    if is_number(text) and abs(value := parse(text, ".") or 0.0) < 10**4:
        return value
    return float(dates_in_years([text], [1], "", order, caller or Caller())[0]) if is_date(text) else None


def read_column(reader: Reader, role: str, order: str | None, caller: Caller) -> Column:
    layout, index, name = reader.layout, reader.columns[role], reader.name(role)
    cells = ["" if reader.is_absent(cell) else cell for cell in layout.cells(index)]
    present, numeric = [cell for cell in cells if cell], is_numeric(layout, index)
    dated = 2 * sum(map(is_date, present[:1000])) > len(present[:1000])
    if dated and (not numeric or what_it_counts(layout, index) == "dates"):
        caller.remark(f"The covariate {name!r} holds dates, and counts in years.")
        years = np.tile(dates_in_years(cells, layout.numbers, name, order, caller), reader.copies)
        return Column(name, years, lambda text: number_or_date(text, order, caller))
    if numeric or not present:
        values = reader.numbers(role, caller)[0]
        reader.require(role, np.isinf(values), "is not finite")
        reader.remark_on_codes(role, values, caller)
        return Column(
            name, values, lambda text: parse(text, ".") if "," not in text else parse(text, reader.mark)
        )
    cells = [unicodedata.normalize("NFC", cell) for cell in cells]
    words = sorted(set(cells) - {""})
    codes = {word: float(i) for i, word in enumerate(words)}
    remark_on_lookalikes(words, caller, "count as separate levels")

    def code(text: str) -> float | None:
        alike = [word for word in words if simplified(word) == simplified(text)]
        return codes.get(text, codes[alike[0]] if len(alike) == 1 else None)

    return Column(name, np.tile([codes.get(cell, np.nan) for cell in cells], reader.copies), code, words)


def point_of(
    columns: Sequence[Column], given: Sequence[str], at: Sequence[str], caller: Caller
) -> list[float]:
    """Each column's value in `at`, which knows it by its name or as it was `given`."""
    found: dict[int, float] = {}
    for text in at:
        matches = [
            (j, text[i + 1 :].strip())
            for i, sign in enumerate(text)
            for j, column in enumerate(columns)
            if sign == "=" and simplified(text[:i]) in (simplified(column.name), simplified(given[j]))
        ]
        if not matches:
            names = some(repr(column.name) for column in columns)
            raise ValueError(f"{caller.option('at', text)} must be NAME=VALUE, for one of {names}")
        j, word = min(matches, key=lambda pair: not text.startswith(columns[pair[0]].name))
        value = columns[j].read(word)
        if value is None or not math.isfinite(value):
            expected = f"one of {some(map(repr, columns[j].words), 12)}" if columns[j].words else "a number"
            raise ValueError(f"{caller.option('at', text)}: the value must be {expected}")
        if found.setdefault(j, value) != value:
            raise ValueError(
                f"{caller.option('at')} gives {columns[j].name!r} two values: ask for one at a time"
            )
    if missing := [repr(column.name) for j, column in enumerate(columns) if j not in found]:
        raise ValueError(f"{caller.option('at')} needs a value for {some(missing)} too")
    return [found[j] for j in range(len(columns))]


def as_fitted(columns: Sequence[Column], keep: np.ndarray, options: Options, caller: Caller) -> Covariates:
    """Of the entries that are kept. Each word is set against the first in alphabetical order."""
    given, wanted = options.selection.covariate, options.fit.at
    point = point_of(columns, given, wanted, caller) if wanted else [math.nan] * len(columns)
    parts, said = [], []
    for column, there in zip(columns, point, strict=True):
        values = column.values[keep]
        levels = np.unique(values).astype(int).tolist() if column.words else []
        if wanted and column.words and there not in levels:
            raise ValueError(f"no row with a value has {column.name}={column.words[int(there)]}")
        said.append(
            f"{column.name}={column.words[int(there)] if wanted and levels else format(there, '.10g')}"
        )
        if len(levels) < 2:
            parts.append((column.name, values, there))
            continue
        if len(levels) > MOST_COVARIATES + 1:
            raise ValueError(
                f"the covariate {column.name!r} has {len(levels):,} different words, past the limit of "
                f"{MOST_COVARIATES + 1}. To fit each by itself, pass {caller.option('by', column.name)}"
            )
        caller.remark(f"Each word of {column.name!r} is compared with {column.words[levels[0]]!r}.")
        parts += [
            (f"{column.name}={column.words[k]}", 1.0 * (values == k), float(there == k)) for k in levels[1:]
        ]
    if len(parts) > MOST_COVARIATES:
        raise ValueError(
            f"there are {len(parts)} covariates and contrasts, past the limit of {MOST_COVARIATES}"
        )
    if not parts:
        return Covariates()
    names, values_each, at = zip(*parts, strict=True)
    return Covariates(names, values_each, at, ", ".join(said)) if wanted else Covariates(names, values_each)


def why_no_slopes(names: Sequence[str], sample: Sample, row: int, status: Status) -> str | None:
    """Which covariate is to blame for a row's failure, if one is."""
    counted = np.asarray(sample.where)[row] & (True if sample.weights is None else sample.weights[row] > 0)
    z = np.array([column[row][counted] for column in sample.covariates])
    if status == Status.NO_SOLUTION and sample.scheme in ("right", "left", "type1"):
        detail = np.asarray(sample.detail)[row]
        seen = ~(sample.values[row] >= detail if sample.scheme == "type1" else detail)[counted]
        for name, column in zip(names, z, strict=True):
            if seen.any() and len(np.unique(column)) == 2 and np.ptp(column[seen]) == 0:
                side = "with" if column[seen][0] == column.min() else "without"
                where = f"{side} {name}" if "=" in name else f"whose {name!r} is not {column[seen][0]:.10g}"
                return f"Every unit {where} is censored, so its slope is infinite: leave those out."
    if status != Status.DEGENERATE or z.shape[1] <= len(z) + 1:
        return None
    sizes, z = np.abs(z).max(axis=1), z - z.mean(axis=1, keepdims=True)
    spreads = np.abs(np.diagonal(np.linalg.qr(z.T, mode="r"))) / np.sqrt(z.shape[1])
    for j in np.flatnonzero(spreads <= 1e-9 * sizes)[:1]:
        constant = z[j].std() <= 1e-9 * sizes[j]
        fault = "is constant" if constant else f"follows from {some(map(repr, names[:j]))}"
        return f"The covariate {names[j]!r} {fault}: leave it out."
    return None
