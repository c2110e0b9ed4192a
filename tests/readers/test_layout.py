"""Headers, footers, and the choice of columns."""

import re

import pytest

PEAKS, OTHER = [412, 655, 380, 921, 508], [8.5, 13.1, 7.4, 24.5, 10.2]


def table(header, line="{year},{peak}", footer=""):
    rows = zip(range(2001, 2006), PEAKS, OTHER, strict=True)
    body = "".join(line.format(year=y, row=y - 2000, peak=p, other=o) + "\n" for y, p, o in rows)
    return f"{header}\n" * bool(header) + body + footer


WIDE = "{year},{peak},{other}"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("year,peak"), {}),
        (table("", "{year};{peak}"), {}),
        (table("site,24h", "A,{peak}"), {}),
        (table("40120", "{peak}"), {"column": "40120"}),
        (table("unit,hours", "{row},{peak}"), {}),
        (table("when,peak", "{year}0315,{peak}"), {}),
        (table("year,40120,40135", WIDE), {"column": "40120"}),
        (table("year,40120,40135", WIDE), {"column": "2"}),
        (table("Rivers\n\n,40120,40135", WIDE), {"column": "2"}),
        (table("date,40120", "{year}-03-01,{peak}"), {}),
        (table("40120,40135", "{peak},{other}"), {"column": "40120"}),
        (table("40120,40135", "{peak},{other}"), {"column": "1", "header": True}),
        (table("year,3,2", WIDE), {"column": "3"}),
        (table("year,6h,12h", WIDE), {"column": "2"}),
        (table("# peak\n# year peak", "{year} {peak}"), {"column": "peak"}),
        (table("# year,peak"), {"column": "peak"}),
        (table("#year,peak"), {"column": "peak"}),
        (table("# peak", "{peak}"), {"column": "peak"}),
        (table("# a long preamble\n" * 300 + "year,peak"), {}),
        (table("#,peak", "{row},{peak}"), {"column": "peak"}),
        (table('"","x"', '"{row}",{peak}'), {}),
        (table('"year" "peak"', '"{row}" {year} {peak}'), {"column": "peak"}),
        (table("year\tpeak", "{row}\t{year}\t{peak}"), {"column": "peak"}),
        (table('"year","peak"', '"r{row}",{year},{peak}'), {}),
        (table("year,peak", footer="Mean,575.2\nStd. dev.,220\nSkew,1.6\nN,5\nMax:,921\nL-CV,0.2\n"), {}),
        (table("year,peak", footer="\nTotal,2876\nSource: the river authority\n"), {}),
        (table("year,peak\nMean,575.2"), {}),
        (table("year,peak", footer="#2006,999\n"), {}),
        (table("site,peak", "A,{peak}", "Max,921\n"), {}),
        (table("site,year,peak", "A,{year},{peak}", ",Median,508\n"), {}),
        (table("peak,other", "{peak},{other}", "\nData from the river authority\n"), {"column": "peak"}),
        (table("year,peak", footer="Q100,1500\n"), {"last_row": 6}),
        (table("year,peak").replace("2005", "unknown"), {"column": "peak", "last_row": 6}),
    ],
)
def test_the_peaks_are_found(read, text, options):
    assert read(text, **options).lower.tolist() == PEAKS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table("year,lead", "{year},trace"), {}, "'year' looks like years: choose with --column"),
        (table("id,lead", "{row},trace"), {}, "looks like row numbers"),
        (table("year", "{year}"), {}, "looks like years"),
        (table("when,lead", "{year}0101,trace"), {}, "looks like dates"),
        (table("station,lead", "40120,trace"), {}, "looks like labels"),
        (table("station,year,peak", "7,{year},{peak}"), {}, "choose with --column from 'station', 'peak'"),
        (table("40120,40135", "{peak},{other}"), {"column": "1"}, "--header or --no-header"),
        (table("1,2,6", "{other},{other},{other}"), {"column": "2"}, "--header or --no-header"),
        (table("year,peak", footer="Q100,1500\n"), {}, "--last-row 6 to stop before it, or --last-row 7"),
        (table("year,peak", footer=",2876\n"), {}, "row 7 may be a summary, since it holds the sum"),
        (table("peak", "{peak}", "\n575.2\n"), {}, "row 8 may be a summary, since it holds the mean"),
        (table("name,peak", "n{row},{peak}", "Max,700\n"), {}, "labelled 'Max'"),
        (table("site,40120", "A,{peak}"), {}, "--header or --no-header"),
        (table("site,peak", "A,{peak}", "Design,1500\n"), {}, "'Design' is unlike the labels above it"),
        (table("id,peak", "{row},{peak},5"), {"column": "peak"}, "row 2 has 3 cells"),
        (table("year,peak"), {"column": "peak", "all_columns": True}, "does not go with --all-columns"),
        (table("year,peak"), {"year_start": 10}, "--year-start needs --annual-maxima"),
    ],
)
def test_two_readings_are_refused(read, text, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text, **options)


def test_what_the_caller_names_is_fitted(read):
    assert read(table("year,peak"), column="year").lower[0] == 2001
    assert read("1\n2\n3\n4\n").lower.tolist() == read("t,e\n1,1\n2,1\n3,0\n4,1", event="e").lower.tolist()
    assert read(table("40120,40135", "{peak},{other}"), column="1", header=False).lower[0] == 40120
    assert read("site,years\nA,3\nA,12\nB,7\n").lower.tolist() == [3, 12, 7]


def test_summary_rows_are_counted_aloud(read):
    assert read(table("year,peak", footer="Max,921\nMin,380\n")).skipped == 2
    assert read.said == ["Skipped 2 summary row(s) or note(s): row 7 ('Max'), row 8 ('Min')."]


def samples(found):
    return {found.title(g): found.lower[found.group == g].tolist() for g in range(len(found.labels))}


@pytest.mark.parametrize("options", [{"column": ["north", "3"]}, {"all_columns": True}])
def test_several_columns(read, options):
    text = table("year,north,south,Total,remark", WIDE + ",1{peak},fine", "2006,,9.9\n")
    assert samples(read(text, **options)) == {"north": PEAKS, "south": [*OTHER, 9.9]}


def test_several_columns_in_groups_with_a_fault(read):
    found = read("site,a,b\nx,1.5,2\ny,3,dry\nx,5,6\n", by="site", column=["a", "b"])
    assert samples(found) == {"x: a": [1.5, 5], "x: b": [2, 6], "y: a": [3], "y: b": []}
    assert found.problems[3].startswith("row 3, column 'b': 'dry'")


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("station,2001,2002,2003\nnorth,41,65,38\nsouth,8,,7\n", ["north", "south"]),
        (
            "station,lat,2001,2002,2003,Mean\n40120,51.2,41,65,38,48\n40135,52.9,8,NA,7,7.5\n",
            ["40120", "40135"],
        ),
        ("id,x1,x2,x3,max\n7,41,65,38,65\n9,8,,7,8\n", ["7", "9"]),
        ("north,41,65,38\nsouth,8,7\n", ["north", "south"]),
        ("41 65 38\n8 7\n", ["row 1", "row 2"]),
    ],
)
def test_a_sample_in_each_row(read, text, labels):
    assert samples(read(text, by_row=True)) == dict(zip(labels, [[41, 65, 38], [8, 7]], strict=True))


def test_numbers_of_three_digits_between_spaces(read):
    assert read("412 655 380\n").lower.tolist() == [412, 655, 380]
    assert read("1 412\n12 655\n380\n").lower.tolist() == [1412, 12_655, 380]
    with pytest.raises(ValueError, match="could be one number or several"):
        read("412 655 380\n921 508\n")
    assert read("412 655 380\n921 508\n", delimiter="space").lower.tolist() == PEAKS
    assert read("412 655\n921 508\n", delimiter=",").lower.tolist() == [412_655, 921_508]


@pytest.mark.parametrize("last", ["95th pct", "90 %ile", "P95", "Upper fence"])
def test_a_block_of_summaries_after_a_blank_line(read, last):
    rows = "".join(f"{1990 + i},{peak}\n" for i, peak in enumerate(PEAKS))
    assert read(f"year,peak\n{rows}\nMedian,508\nCV,0.38\n{last},868\n").lower.tolist() == PEAKS
    assert "Skipped 3 summary row(s)" in read.said[0]
