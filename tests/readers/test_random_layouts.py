"""Known samples, written in random layouts, come back as they were or are refused."""

import csv
import gzip
import io
import random

import numpy as np
from writers import ods, workbook

KEYS = {
    "year": lambda i: 1981 + i,
    "Water Year": lambda i: f"{1981 + i}/{82 + i}",
    "date": lambda i: f"{1 + i % 28:02}.03.{1981 + i}",
    "MESS_DATUM": lambda i: 19810315 + 10_000 * i,
    "no": lambda i: i + 1,
    "": lambda i: i,
    "site": lambda i: "Long Creek",
}


def layout(rng):
    """The content, the options, and the bounds."""
    size, digits, unit = rng.randint(4, 17), rng.choice([0, 1, 2, 3]), rng.choice([3, 40, 700, 20_000])
    values = [round(unit * rng.expovariate(1) ** -0.4 + 1, digits) for _ in range(size)]
    form = rng.choice(["text"] * 8 + ["xlsx", "ods"])
    mark, thousands = (rng.choice(".,"), digits and rng.random() < 0.2) if form == "text" else (".", False)
    censoring = rng.choice(["", "", "<{}", "{}+", "> {}", "flag"])
    censored = [bool(censoring) and i % 3 == 1 for i in range(size)]

    def written(value):
        text = f"{value:{',' * thousands}.{digits}f}"
        return value if form != "text" else text.translate(str.maketrans(".,", ",.")) if mark == "," else text

    name, options = rng.choice(["peak", "Peak flow (m3/s)", "40120", "24h"]), {}
    columns = {
        key: [KEYS[key](i) for i in range(size)] for key in rng.sample(sorted(KEYS), rng.randint(0, 2))
    }
    columns[name] = [
        censoring.format(written(v)) if c and censoring != "flag" else written(v)
        for v, c in zip(values, censored, strict=True)
    ]
    if censoring == "flag":
        words = rng.choice([("F", "S"), ("1", "0"), ("2", "1"), ("Failed", "Censored"), ("F", "")])
        columns["state"], options["event"] = [words[c] for c in censored], "state"
    if rng.random() < 0.3:
        columns["stage"] = [written(v / 3 + 1) for v in values]
    place, rows = list(columns).index(name), [list(row) for row in zip(*columns.values(), strict=True)]
    if rng.random() < 0.2:
        gap, options["missing"] = rows[1].copy(), -999
        gap[place] = rng.choice(["NA", -999, "-999"])
        rows.insert(2, gap)
    if place and rng.random() < 0.4:
        rows += [[]] * rng.randint(0, 1)
        for label in rng.sample(["Mean", "Max", "Std dev", "Total", "Q100", "N"], rng.randint(1, 3)):
            rows.append([label, *[""] * (place - 1), written(max(values))])
    # A lone number above numbers is one of them, and nothing could tell otherwise.
    named = name == "40120" and not {
        "year",
        "Water Year",
        "date",
        "MESS_DATUM",
        "no",
        "state",
        "stage",
    } & set(columns)
    if named or rng.random() < 0.6:
        options["column"] = name if named or rng.random() < 0.6 else place + 1
    rows = [
        *rng.choice([[], [], [["Annual peaks, 1981 onwards"], []], [["# made up"]]]),
        list(columns),
        *rows,
    ]
    if form == "text":
        buffer = io.StringIO()
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(buffer, delimiter=rng.choice(",;\t| "), quoting=quoting).writerows(rows)
        content = buffer.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    else:
        content = (ods if form == "ods" else workbook)(rows)
    x, left = np.array(values, float), censoring == "<{}"
    bounds = (
        np.where(np.array(censored) & left, -np.inf, x),
        np.where(np.array(censored) & (not left), np.inf, x),
    )
    return gzip.compress(content) if rng.random() < 0.1 else content, options, bounds, rows


def test_the_values_come_back_or_the_file_is_refused(read):
    refused, wrong, count = 0, [], 1500
    for seed in range(count):
        content, options, bounds, rows = layout(random.Random(seed))
        try:
            found = read(content, **options)
        except ValueError:
            refused += 1
        else:
            if not np.array_equal([found.lower, found.upper], bounds):
                wrong.append((seed, options, rows, found.lower))
    assert not wrong[:3]
    assert refused < count / 3
