"""Columns that say how each value is censored, in the ways that people write them."""

import enum
import re
from collections.abc import Mapping

import numpy as np

from frechet_jax.readers.caller import Caller
from frechet_jax.readers.layout.headers import simplified
from frechet_jax.readers.layout.rows import Layout
from frechet_jax.readers.numbers import either_way
from frechet_jax.readers.values.reader import Reader


class Kind(enum.IntEnum):
    UNKNOWN, EXACT, RIGHT, LEFT, INTERVAL, CENSORED = range(6)  # the last on a side that the option gives


_WORDS = {
    Kind.EXACT: "exact|e|f|fail|failed|failure|event|observed|dead|death|died|uncensored|not censored|"
    "complete|detect|detected|=",
    Kind.RIGHT: "right|r|s|susp|suspend|suspended|suspension|survived|survivor|alive|running|working|"
    "runout|run out|>|+",
    Kind.LEFT: "left|l|nd|n d|nondetect|non detect|not detected|bdl|<",
    Kind.INTERVAL: "interval|i",
    Kind.CENSORED: "censored|censor|cens|c",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split("|")}
_TRUE = ("1", "true", "yes", "y", "t", "x", "wahr", "vrai", "verdadero", "ja", "oui")
_FALSE = ("0", "false", "no", "n", "f", "falsch", "faux", "falso", "nein", "non")
_MEANS_CENSORED = re.compile(r"(?<!un)(?<!not )cens|susp|surviv|alive|non.?detect")
_MEANS_OBSERVED = re.compile(r"event|fail|observed|dead|death|died|(un|not )cens|(?<!non)(?<!non.)detect")


def _word(cell: str) -> str:
    if (number := either_way(cell)) is not None:
        return f"{number:g}"
    word = simplified(re.sub(r"[.-]", " ", cell))
    return re.sub(r"^(left|right|interval) ?cens(ored)?$", r"\1", word)


def _looked_up(
    reader: Reader, role: str, cells: list[str], meanings: Mapping[str, Kind], expected: str
) -> np.ndarray:
    known = {cell: meanings.get(_word(cell) if cell else "") for cell in set(cells)}
    wrong = {cell for cell, kind in known.items() if kind is None and not reader.is_absent(cell)}
    reader.unreadable(
        role, cells, [i for i, cell in enumerate(cells) if cell in wrong] if wrong else [], expected
    )
    return np.array([known[cell] or 0 for cell in cells], np.int8)


def read_kinds(reader: Reader) -> np.ndarray:
    meanings = {word: Kind.RIGHT if kind == Kind.CENSORED else kind for word, kind in _KINDS.items()}
    return _looked_up(reader, "kind", reader.cells("kind"), meanings, "is not exact, left, right or interval")


def _blank_means(role: str, name: str, words: set[str], kinds: set[Kind], caller: Caller) -> str:
    """Where only one kind is marked, a blank is the other, unless it could as well be a gap."""
    if len(kinds) != 1:
        return "missing"
    other = "censored" if kinds == {Kind.EXACT} else "observed"
    by_truth = not words & _KINDS.keys() or (words == {"f"} and role != "event")
    if by_truth and (role == "event" or other == "censored") and words != {"x"}:
        raise ValueError(
            f"column {name!r} holds only {min(words)!r} and blanks: say what a blank is, "
            f"with {caller.option('blank', other)} or {caller.option('blank', 'missing')}"
        )
    caller.remark(f"Read a blank in column {name!r} as {other}.")
    return other


def _warn_of_name(role: str, name: str, caller: Caller) -> None:
    opposite, other = (_MEANS_CENSORED, "censored") if role == "event" else (_MEANS_OBSERVED, "event")
    if opposite.search(simplified(name)) and role != "left_censored":
        meaning = "observed" if role == "event" else "censored"
        caller.remark(
            f"Warning: {caller.option(role)} reads a true value as {meaning}, but the name {name!r} suggests "
            f"the opposite. If so, use {caller.option(other)}."
        )


def read_flags(reader: Reader, role: str, blank: str | None, caller: Caller) -> np.ndarray:
    """Words such as failed mean what they say under any option. True and false follow the option."""
    cells, name, side = (
        reader.cells(role),
        reader.name(role),
        Kind.LEFT if role == "left_censored" else Kind.RIGHT,
    )
    true, false = (Kind.EXACT, side) if role == "event" else (side, Kind.EXACT)
    meanings = {word: side if kind == Kind.CENSORED else kind for word, kind in _KINDS.items()}
    meanings = {word: kind for word, kind in meanings.items() if kind in (Kind.EXACT, side)}
    distinct, truths = set(cells), dict.fromkeys(_TRUE, true) | dict.fromkeys(_FALSE, false)
    words = {word for cell in distinct if (word := _word(cell)) in truths or not reader.is_absent(cell)}
    if role == "event" and words == {"1", "2"}:
        caller.remark(f"Read column {name!r} as R does: 2 is observed, and 1 is censored.")
        meanings = {"1": side, "2": Kind.EXACT}
    elif words - {"f"} and (words - {"f"}).isdisjoint(meanings):
        meanings |= truths  # F is false among truths, and failed among words or blanks
        _warn_of_name(role, name, caller)
    else:
        meanings = truths | meanings
    if words == {"f"} and role == "event" and "" not in distinct:
        raise ValueError(
            f"column {name!r} holds only F, for failed or false. If all failed, drop {caller.option(role)}"
        )
    if "" in distinct:
        kinds = {meanings[word] for word in words if word in meanings}
        blank = blank or (
            _blank_means(role, name, words, kinds, caller)
            if words
            else "missing"
            if role == "event"
            else "observed"
        )
        meanings[""] = {"observed": Kind.EXACT, "censored": side}.get(blank, Kind.UNKNOWN)
    expected = f"is not 1/0, true/false or yes/no, nor a word for observed or {side.name.lower()}-censored"
    return _looked_up(
        reader, role, cells, meanings, f"{expected} (for both sides, see {caller.option('kind')})"
    )


def remark_on_unused(layout: Layout, taken: set[int], caller: Caller) -> None:
    """Censoring that the caller has not named would be fitted as exact values."""
    for column in sorted(set(range(len(layout.names))) - taken)[:100]:
        words, name = (
            {_word(cell) for cell in set(layout.cells(column, 1000)) if cell},
            simplified(layout.names[column]),
        )
        named = _MEANS_CENSORED.search(name) or re.search(r"event|fail|status", name)
        spelt = words <= _KINDS.keys() and (bool(words & {"f", "<"}) or any(len(word) > 5 for word in words))
        if spelt or (named and len(words) > 1 and words <= {*_TRUE, *_FALSE, "2"}):
            options = ", ".join(map(caller.option, ("event", "censored", "left_censored")))
            caller.remark(
                f"Warning: column {layout.name(column)!r} looks like censoring, and was not used. "
                f"See {options} and {caller.option('kind')}."
            )
