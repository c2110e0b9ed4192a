"""How to speak to whoever asked for a table or a grid, and to count what turns up."""

import contextlib
import dataclasses
import importlib
import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import TypeAlias

SHORT_RECORD = 20  # values
Findings: TypeAlias = Counter[tuple]  # each key is a kind, and then what was found
Report: TypeAlias = Callable[[Findings], None]


def some(items: Iterable[object], most: int = 5) -> str:
    listed = [str(item) for item, _ in zip(items, range(most + 1), strict=False)]
    return ", ".join(listed[:most]) + " and more" * (len(listed) > most)


def _as_keyword(name: str, value: object = "") -> str:
    return f"{name}=" if value == "" else f"{name}={value!r}"


def _unseen(name: str, news: Iterable[str] = ()) -> contextlib.AbstractContextManager:
    return contextlib.nullcontext()


@dataclasses.dataclass(frozen=True)
class Caller:
    """`option(name)` or `option(name, value)` spells an option as the caller would write it."""

    remark: Callable[[str], None] = logging.getLogger("frechet_jax").warning
    option: Callable[..., str] = _as_keyword
    stage: Callable[..., contextlib.AbstractContextManager] = _unseen  # around long work


class Doubts:
    """For a Python caller: what a command would warn of is gathered, and its other remarks are logged."""

    def __init__(self) -> None:
        self.caller, self._found = Caller(self._remark), dict[str, None]()

    def _remark(self, text: str) -> None:
        if text.startswith("Warning: "):
            self.add(text.removeprefix("Warning: "))
        else:
            logging.getLogger("frechet_jax").warning(text)

    def add(self, text: str | None) -> None:
        if text:
            self._found[text] = None

    @property
    def text(self) -> str:
        return " ".join(self._found)


def to_fit_each_year(minima: bool, dates: object, caller: Caller) -> str:
    name, extreme = ("annual_minima", "least") if minima else ("annual_maxima", "largest")
    return f"To fit each year's {extreme}, pass {caller.option(name, dates)}."


def on_clusters(in_runs: int, peaks: int, caller: Caller) -> list[str]:
    """A warning, if so many peaks follow one another that they are hardly independent."""
    text = (
        f"Warning: {in_runs:,} of the {peaks:,} peaks come one step after another. The fit takes them as "
        f"independent: to keep one for each event, pass {caller.option('separation', '3d')} or the like."
    )
    return [text] * (in_runs > max(5, 0.15 * peaks))


def on_unseen_months(months: list[int], caller: Caller) -> str:
    return (
        f"Warning: no value lies in month {some(months, 12)}, which counts as not observed and raises the "
        f"rate. If the series is of a season, name it with {caller.option('months')}."
    )


def in_words(found: Findings, caller: Caller) -> Iterator[str]:
    def of(kind: str) -> dict:
        return {key[1]: count for key, count in found.items() if key[0] == kind and count}

    for cause, count in of("masked").items():
        yield f"Left out {count:,} value(s) {cause}."
    if codes := sorted(of("code")):
        yield (
            f"Warning: {found['coded', 'values']:,} value(s) in {found['coded', 'cells']:,} cell(s) look "
            f"like codes for a missing value: {', '.join(f'{code:.12g}' for code in codes)}. "
            f"If one is, pass it to {caller.option('missing')}."
        )
    for rule, cells in of("short years").items():
        years = of("year")
        listed = some((name for _, name in sorted(years)), 12)
        yield (
            f"Left out {sum(years.values()):,} year(s) in {cells:,} cell(s), with {rule}: {listed}. "
            f"See {caller.option('min_coverage')}."
        )
    if peaks := found["peaks", "taken"]:
        passing = found["peaks", "passing"]
        yield f"Took {peaks:,} peak(s) from the {passing:,} value(s) that pass the threshold."
        yield from on_clusters(found["peaks", "in runs"], peaks, caller)
    if 2 * found["peaks", "passing"] > found["peaks", "steps"]:
        yield "Warning: most values pass the threshold, so they are hardly extremes."
    if cells := found["peaks", "cells without"]:
        yield f"{cells:,} cell(s) have data, but no value that passes the threshold."
    for least, cells in of("few years").items():
        yield f"Left out {cells:,} cell(s) with fewer years than {caller.option('min_years', least)}."
    if lengths := of("short record"):
        yield (
            f"{sum(lengths.values()):,} cell(s) have fewer than {SHORT_RECORD} values, the shortest "
            f"{min(lengths)}. Their estimates can be far off: see n, and the limits."
        )
    yield from (f"Warning: {text}" for text in of("doubt"))


class Tally:
    """A `Report` that adds up what any thread finds."""

    def __init__(self) -> None:
        self._found: Findings = Counter()
        self._lock = threading.Lock()

    def __call__(self, found: Findings) -> None:
        with self._lock:
            self._found.update(found)

    def __dask_tokenize__(self) -> int:
        return id(self)

    def tell(self, caller: Caller) -> None:
        for text in in_words(self._found, caller):
            caller.remark(text)


@contextlib.contextmanager
def about(source: str | None, *read: str) -> Iterator[None]:
    """An error is one message, with the file, if one is named, and what was read from it."""
    try:
        yield
    except ValueError as error:
        if source is None:
            raise
        name, cause = "standard input" if source == "-" else source, str(error)
        raise ValueError(
            " ".join([f"{name}: {cause}{'.' * (bool(read) and cause[-1] != '.')}", *read])
        ) from None


class MissingExtra(ImportError):
    pass


def needed(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingExtra(
            f"grids need the package {name.partition('.')[0]}, which did not import ({error}): "
            'pip install "frechet-jax[grid]"',
            name=name,
        ) from None
