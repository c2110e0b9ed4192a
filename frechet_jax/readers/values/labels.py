"""The groups that a column of labels makes."""

import collections
import re
import unicodedata

import numpy as np

from frechet_jax.readers.caller import Caller
from frechet_jax.readers.layout.headers import simplified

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
