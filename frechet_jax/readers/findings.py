"""What turns up while a grid is read and fitted: counted a chunk at a time, and then put in words."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeAlias

from frechet_jax.readers.caller import Caller, some

SHORT_RECORD = 20  # values
Findings: TypeAlias = Counter[tuple]  # each key is a kind, and then what was found
Report: TypeAlias = Callable[[Findings], None]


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
