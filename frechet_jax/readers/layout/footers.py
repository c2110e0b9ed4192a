"""Rows that stand among the data and are not data: summaries, notes and rows commented out."""

import math
import re

from frechet_jax.readers.caller import Caller
from frechet_jax.readers.layout.headers import Row, has_number, is_word, simplified
from frechet_jax.readers.numbers import either_way, is_missing, is_number

_TOTALS = r"(sub|grand )?totals?|sum|mean|average"
_SUMMARY = re.compile(
    r"((the|overall|all|annual|sample|arithmetic|geometric|grand|log|l) ?)?"
    rf"({_TOTALS}|avg|ave|max(imum)?|min(imum)?|median|mode|range|count|n|var(iance)?|s ?[de]|"
    r"(std?|standard) ?(dev(iation)?|err(or)?)?|c ?[vsk]|iqr|q[13]|skew(ness)?|kurt(osis)?|coef\w* of \w+|"
    r"(25|50|75)%|\d[\d ]*(st|nd|rd|th)? ?(%ile|pctl?|(per)?centile|quantile)|"
    r"(1st|3rd) qu(artile)?|highest|lowest|summe|gesamt|mittel(wert)?|moyenne|somme|écart type|"
    r"media|mediana|promedio|suma|totale|totaal|gemiddelde)( (value|peak|flow|of .*))?( ?\(.*\))?"
)
_SAMPLED, _LONGEST_FOOTER = 400, 8


def is_summary(label: str) -> bool:
    return len(label) < 60 and bool(_SUMMARY.fullmatch(simplified(re.sub(r"[.:=*-]", " ", label))))


def _cell(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_key(rows: list[Row], column: int) -> bool:
    """Whether a column holds numbers or dates, among which a word stands out."""
    cells = [cell for row in rows[:_SAMPLED] if not is_missing(cell := _cell(row, column))]
    words = [cell for cell in cells if is_word(cell) and not is_summary(cell)]
    plain = sum(not is_word(cell) and not is_summary(cell) for cell in cells)
    return plain > len(words) and not is_word(cells[0]) if words else plain > 0


def _repeats_column(rows: list[Row], column: int) -> str | None:
    """Whether the last cell is the sum or the mean of those above, to the digits that it shows."""
    if len(rows) < 5 or not is_number(cell := _cell(rows[-1], column)):
        return None
    above = [value for row in rows[:-1] if (value := either_way(_cell(row, column))) is not None]
    last, total = either_way(cell) or 0.0, sum(above)
    slack = 0.5001 * 10.0 ** -len(re.split("[.,]", cell + ".")[1]) + 1e-12 * abs(last)
    if len(set(above)) < 3 or not math.isfinite(total):
        return None
    return (
        "sum" if abs(last - total) <= slack else "mean" if abs(last - total / len(above)) <= slack else None
    )


class _Footer:
    """`values` are the columns that the caller has named, where a word is a fault or a group."""

    def __init__(self, rows: list[Row], numbers: list[int], values: set[int], caller: Caller) -> None:
        self.rows, self.numbers, self.values, self.caller = rows, numbers, values, caller
        self.width = max(map(len, rows))
        self.keys = [column for column in range(min(self.width, 3)) if _is_key(rows, column)]

    def doubt(self, end: int, cause: str) -> ValueError:
        before, last = (self.caller.option("last_row", self.numbers[i]) for i in (max(0, end - 2), -1))
        return ValueError(
            f"row {self.numbers[end - 1]} may be a summary, since {cause}: "
            f"pass {before} to stop before it, or {last} to fit it"
        )

    def stands_out(self, end: int, column: int) -> bool:
        """Whether a row has a label of its own, where the data share one or have a key that it lacks."""
        row, data = self.rows[end - 1], self.rows[: max(end - _LONGEST_FOOTER, 4)][: end - 1]
        labels = {_cell(other, column) for other in data}
        if len(data) < 4 or any(_cell(other, column) == row[column] for other in self.rows[: end - 1]):
            return False
        lacks = any(not _cell(row, key) and all(_cell(other, key) for other in data) for key in self.keys)
        return len(labels) == 1 or (lacks and len(labels) < len(data))

    def label(self, end: int) -> str | None:
        """That of the row before `end`, if it is a summary or a note."""
        row = self.rows[end - 1]
        column, label = next((i, cell) for i, cell in enumerate(row) if cell)
        if not has_number(row[column + 1 :]) and not any(map(is_number, row)):
            set_apart = end > 1 and self.numbers[end - 1] > self.numbers[end - 2] + 1
            prose = (" " in label or label.endswith(":") or is_summary(label)) and is_word(label)
            alone = len(row) == column + 1 and self.width > 1 and column in self.keys
            is_label = prose and any(_cell(other, column) == label for other in self.rows[: end - 1])
            return label if prose and (alone or set_apart or ": " in label) and not is_label else None
        if not is_summary(label):
            if column == 0 and column in self.keys and column not in self.values and is_word(label):
                raise self.doubt(end, f"{label[:40]!r} stands under numbers or dates")
            if column not in self.values and is_word(label) and self.stands_out(end, column):
                raise self.doubt(end, f"{label[:40]!r} is unlike the labels above it")
            return None
        if column in self.keys:
            return label
        labels = [_cell(other, column) for other in self.rows[: end - 1]]
        if label in labels:
            return None
        # Where every row has its own name, such as a station's, Max or SD may be a name and no summary.
        plain = len(label) > 4 or re.fullmatch(_TOTALS, label.lower().rstrip(":")) or end < len(self.rows)
        if plain or len(set(labels)) < len(labels) or (labels and is_summary(labels[-1])):
            return label
        raise self.doubt(end, f"it is labelled {label!r}")

    def closing_block(self) -> dict[int, str]:
        """The rows after the last blank one, if some are summaries and all have a word under a key."""
        gaps = [i for i in range(1, len(self.rows)) if self.numbers[i] > self.numbers[i - 1] + 1]
        if (
            not gaps
            or 0 not in self.keys
            or 0 in self.values
            or len(self.rows) - gaps[-1] > 3 * _LONGEST_FOOTER
        ):
            return {}
        labels = {i: self.rows[i][0] for i in range(gaps[-1], len(self.rows))}
        worded = all(is_summary(label) or is_word(label) for label in labels.values())
        return labels if worded and any(map(is_summary, labels.values())) else {}

    def check_unlabelled(self, end: int) -> None:
        rows = self.rows[:end]
        set_apart = (
            end > 2
            and self.numbers[end - 1] - self.numbers[0]
            > end - 1
            == self.numbers[end - 2] - self.numbers[0] + 1
        )
        if set_apart or (not rows[-1][0] and all(row[0] for row in rows[:-1])):
            for column in range(len(rows[-1])):
                if found := _repeats_column(rows, column):
                    raise self.doubt(end, f"it holds the {found} of the rows above")


def rows_to_skip(
    rows: list[Row], numbers: list[int], values: set[int], to_the_end: bool, caller: Caller
) -> dict[int, str]:
    """Their indices and labels. `to_the_end` is the caller's word that the table has no footer."""
    footer, found, end = _Footer(rows, numbers, values, caller), {}, len(rows)
    if 0 in footer.keys and footer.width > 1:
        labelled = ((i, row[0]) for i, row in enumerate(rows) if not row[0][:1].isdigit() and row[0])
        found = {
            i: label
            for i, label in labelled
            if is_summary(label) or (label[0] == "#" and not is_missing(label))
        }
    found |= {} if to_the_end else footer.closing_block()
    while not to_the_end and end > 1 and (label := found.get(end - 1) or footer.label(end)):
        found[end := end - 1] = label
    if not to_the_end:
        footer.check_unlabelled(end)
    return found
