"""Choose the columns to fit, and never one that only says where or when."""

import itertools
import re

from frechet_jax.readers.caller import Caller
from frechet_jax.readers.cells import Uncalculated
from frechet_jax.readers.dates import is_date
from frechet_jax.readers.layout.footers import is_summary
from frechet_jax.readers.layout.headers import is_word, simplified
from frechet_jax.readers.layout.rows import Layout
from frechet_jax.readers.numbers import either_way, is_missing, is_value

SAMPLED = 1000
_YEAR = re.compile(r"year|\b(yr|wy|yyyy|jahr|ann[ée]e|año|ano|anno|jaar|season)\b")
_DATE = re.compile(r"\b(date|datum|fecha|datetime|timestamp)\b")
_ROW = re.compile(r"#|unnamed: \d+|(row|obs|index|serial|rank)\W*(no|nr|number|names)?\.?|n[or]\.?|n°")
_LABEL = re.compile(
    r"(.*\b)?(id|no|nr|code)\.?|station|site|gauge|unit|lat(itude)?|lon(g|gitude)?|elev(ation)?"
)
_PART_OF_DATE = re.compile(r"month|day|hour|minute|week|doy|mm|dd")


def _filled(layout: Layout, column: int) -> list[str]:
    cells = (row[column] for row in layout.rows if column < len(row))
    return list(itertools.islice(itertools.filterfalse(is_missing, cells), SAMPLED))


def is_numeric(layout: Layout, column: int) -> bool:
    cells = _filled(layout, column)
    return bool(cells) and 2 * sum(is_value(c) or isinstance(c, Uncalculated) for c in cells) >= len(cells)


def _whole_numbers(cells: list[str]) -> list[int]:
    """Empty unless nine cells in ten are numbers, and all of those are whole."""
    values = [value for value in map(either_way, cells) if value is not None]
    whole = all(value.is_integer() for value in values) and len(values) >= 0.9 * len(cells)
    return list(map(int, values)) if whole else []


def _share(flags: list[bool]) -> float:
    return sum(flags) / len(flags) if flags else 0.0


def what_it_counts(layout: Layout, column: int, by_values: bool = True) -> str | None:
    """ "years", "dates" or "row numbers", if its name or its values leave no doubt of that."""
    name, cells = simplified(layout.names[column]), _filled(layout, column)
    values = _whole_numbers(cells)
    steps = [b - a for a, b in itertools.pairwise(values)]
    years = bool(values) and min(values) >= 1000 and max(values) <= 2300
    if _YEAR.search(name) and (years or all(1500 < (either_way(cell) or 0) < 2300 for cell in cells)):
        return "years"
    if _DATE.search(name):
        return "dates"
    unnamed = layout.has_header and not name and column == 0
    if values and (_ROW.fullmatch(name) or unnamed) and len(set(values)) == len(values):
        return "row numbers"
    if not by_values or len(steps) < (1 if _LABEL.fullmatch(name) else 2):
        return None
    if years and min(values) > 1500 and max(_share([s in (0, k) for s in steps]) for k in (1, -1)) > 0.7:
        return "years"
    stamps = all(len(c) in (6, 8, 10, 12, 14) and c[:2] in ("18", "19", "20") and is_date(c) for c in cells)
    if stamps and _share([step >= 0 for step in steps]) > 0.7:
        return "dates"
    return "row numbers" if _share([step == 1 for step in steps]) > 0.7 else None


def _may_be_labels(layout: Layout, column: int) -> bool:
    """Such a column is never chosen, but is doubt enough not to choose another."""
    name, values = simplified(layout.names[column]), _whole_numbers(_filled(layout, column))
    in_order = len(values) > 2 and sorted(values) in (values, values[::-1])
    return bool(_LABEL.fullmatch(name)) or (in_order and min(values) >= 1800 and max(values) <= 2100)


def only_values(layout: Layout, taken: set[int], caller: Caller) -> int:
    free, option = [c for c in range(len(layout.names)) if c not in taken], caller.option("column")
    alone = len(free) == 1
    numeric = free if alone else [column for column in free if is_numeric(layout, column)]
    kinds = {column: what_it_counts(layout, column, by_values=not alone) for column in numeric}
    found = [column for column in numeric if not kinds[column]]
    if len(found) == 1 and (alone or not _may_be_labels(layout, found[0])):
        return found[0]
    if len(found) > 1:
        raise ValueError(f"several columns hold numbers: choose with {option} from {layout.listed(found)}")
    problem = "no column holds numbers to fit"
    if numeric:
        problem += f", and {layout.name(numeric[0])!r} looks like {kinds[numeric[0]] or 'labels'}"
    raise ValueError(f"{problem}: choose with {option} from {layout.listed(range(len(layout.names)))}")


def _reported(layout: Layout, free: list[int], found: list[int], caller: Caller) -> list[int]:
    if not found:
        raise ValueError(f"no column holds numbers to fit. The columns are {layout.listed(free)}")
    if others := sorted(set(free) - set(found)):
        caller.remark(
            f"Left out the column(s) {layout.listed(others)}: name any to fit with {caller.option('column')}."
        )
    return found


def _only_describes(layout: Layout, column: int) -> bool:
    name = simplified(layout.names[column])
    return bool(_LABEL.fullmatch(name) or _PART_OF_DATE.fullmatch(name) or is_summary(name))


def all_values(layout: Layout, taken: set[int], caller: Caller) -> list[int]:
    free = [column for column in range(len(layout.names)) if column not in taken]
    found = [c for c in free if is_numeric(layout, c) and not what_it_counts(layout, c)]
    return _reported(layout, free, [c for c in found if not _only_describes(layout, c)], caller)


def _is_period(name: str) -> bool:
    return bool(name) and not is_word(name)


def row_label(layout: Layout) -> int | None:
    """The column that names each row's sample, where a row holds one."""
    periods = sum(map(_is_period, layout.names)) > 1
    if layout.names[-1] == "index":  # a DataFrame's
        return len(layout.names) - 1
    named = layout.has_header and not _is_period(layout.names[0])
    if named and (periods or _may_be_labels(layout, 0) or what_it_counts(layout, 0)):
        return 0
    columns = range(len(layout.names))
    return next(
        (c for c in columns if _filled(layout, c) and not is_numeric(layout, c) and c in (0, columns[-1])),
        None,
    )


def row_values(layout: Layout, taken: set[int], caller: Caller) -> list[int]:
    """Under a header of years or dates, those. Otherwise every column that is neither text nor a summary."""
    free = [column for column in range(len(layout.names)) if column not in taken]
    found = [column for column in free if _is_period(layout.names[column])]
    if len(found) < 2:
        found = [c for c in free if is_numeric(layout, c) or not _filled(layout, c) or not layout.has_header]
        found = [c for c in found if not _only_describes(layout, c) and not what_it_counts(layout, c, False)]
    return _reported(layout, free, found, caller)
