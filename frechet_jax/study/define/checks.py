"""Checks on the values of a study's definition, with messages that name the key."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from frechet_jax.estimators.table import unknown_choice


def known_keys(table: object, allowed: Iterable[str], place: str) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"{place} must be a table of keys and values, not {table!r}")
    for key in table:
        if key not in allowed:
            raise unknown_choice(f"key in {place}:", key, allowed)
    return table


def whole(value: Any, name: str, least: int, most: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or value != int(value) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    if value > most:
        raise ValueError(f"{name} = {int(value):,} is past the limit of {most:,}")
    return int(value)


def between(
    value: object, name: str, low: float, high: float, closed: tuple[bool, bool] = (False, False)
) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (closed[0] and number == low) or (closed[1] and number == high):
            return number
    span = f"{'(['[closed[0]]}{low:g}, {high:g}{')]'[closed[1]]}"
    raise ValueError(f"{name} must be a number in {span}, not {value!r}")


def listed(value: object, name: str, allow_empty: bool = False) -> list:
    """A list, from a sequence or from one item alone."""
    items = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not items and not allow_empty:
        raise ValueError(f"{name} is empty: give at least one value")
    return items


def distinct(labels: list, name: str) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise ValueError(f"{name} lists {label} twice")
        seen.add(label)
