"""Censoring and missing values, as people write them."""

import re

import numpy as np
import pytest

INF = np.inf


def pairs(found):
    return list(zip(found.lower.tolist(), found.upper.tolist(), strict=True))


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_signs(read, delimiter):
    cells = ["<0.02", "< 0.5", "≤3", "<=4", ">500", "≥ 6", "500+", "+7", "*"]
    text = "".join(f"{2001 + i}{delimiter}{cell}\n" for i, cell in enumerate(cells))
    below, above = [(-INF, v) for v in (0.02, 0.5, 3, 4)], [(v, INF) for v in (500, 6, 500)]
    assert pairs(read(f"year{delimiter}lead\n{text}")) == [*below, *above, (7, 7)]
    assert pairs(read("lead\n<0,02\n1,5\n")) == [(-INF, 0.02), (1.5, 1.5)]


@pytest.mark.parametrize(
    ("option", "observed", "censored"),
    [
        *(("event", *words.split("/")) for words in ("F/S", "f/c", "Failed/Censored", "dead/alive", "2/1")),
        *(("event", *words.split("/")) for words in ("F/", "/S", "x/", "T/F", "failure/Right-censored")),
        *(("censored", *words.split("/")) for words in ("0/1", "F/T", "no/yes", "/1", "/+", "F/S")),
        *(("left_censored", *words.split("/")) for words in ("FALSE/TRUE", "/<", "=/<", "detected/ND")),
        ("kind", "Exact", "Right"),
        ("kind", "failed", "left censored"),
    ],
)
def test_flags(read, option, observed, censored):
    found = read(f"t,state\n3,{observed}\n4,{censored}\n5,NA\n6,{observed}\n", **{option: "state"})
    assert pairs(found) == [(3, 3), (-INF, 4) if "left" in option + censored else (4, INF), (6, 6)]
    assert not any("Warning" in remark for remark in read.said)


def test_a_blank_among_both_flags_is_a_gap_unless_the_caller_says(read):
    text = "t,e\n3,1\n4,\n5,0\n"
    assert pairs(read(text, event="e")) == [(3, 3), (5, INF)]
    assert pairs(read(text, event="e", blank="censored")) == [(3, 3), (4, INF), (5, INF)]


def test_both_sides(read):
    found = read("t,r,l\n3,0,1\n4,1,0\n5,0,0\n<6,0,1\n", censored="r", left_censored="l")
    assert pairs(found) == [(-INF, 3), (4, INF), (5, 5), (-INF, 6)]


def test_kinds_with_bounds_and_stars(read):
    rows = "10,10,Left\n0,10,L\n10,*,left\n10,20,Interval\n40,40,Right\n*,40,R\n40,inf,R\n7,,exact\n"
    found = read(f"lo,hi,type\n{rows}", lower="lo", upper="hi", kind="type")
    assert pairs(found) == [*[(-INF, 10)] * 3, (10, 20), *[(40, INF)] * 3, (7, 7)]
    assert pairs(read("lo,hi\n*,10\n40,*\n", lower="lo", upper="hi")) == [(-INF, 10), (40, INF)]


@pytest.mark.parametrize(
    ("text", "options", "remark"),
    [
        ("t,censored\n3,1\n4,0\n", {"event": "censored"}, "suggests the opposite. If so, use --censored"),
        ("t,failed\n3,1\n4,0\n", {"censored": "failed"}, "suggests the opposite. If so, use --event"),
        ("t,uncensored\n3,1\n4,0\n", {"event": "uncensored"}, None),
        ("t,Censoring\n3,Failed\n4,Censored\n", {"event": "Censoring"}, None),
        ("t,state\n3,F\n4,S\n", {}, "'state' looks like censoring, and was not used"),
        ("t,status\n3,1\n9,0\n", {"column": "t"}, "'status' looks like censoring"),
        ("a,b,k\n3,3,Left\n3,4,Interval\n", {"lower": "a", "upper": "b"}, "'k' looks like censoring"),
        ("t,side\n3,L\n4,R\n", {}, None),
        ("x\n21.5\n999.9\n33\n", {}, "999.9, in row 3, looks like a code for a missing value"),
        ("x\n21.5\n-9999\n33\n", {"loc": "free"}, "pass --missing -9999"),
        ("x\n99\n999\n1200\n1400\n", {}, None),
    ],
)
def test_warnings(read, text, options, remark):
    read(text, **options)
    assert [remark in said for said in read.said] == [True] * bool(remark)


def test_missing_codes_are_compared_as_numbers(read):
    text = "x;e\n-999,0;1\n2,5;1\n999,90;0\nM;1\n-9.99e2;1\n4;-999\n0;1\n3;0\n".replace("9.99", "9,99")
    found = read(text, event="e", missing=["-999", 999.9, "m", 0])
    assert (pairs(found), found.skipped) == ([(2.5, 2.5), (3, INF)], 6)
    assert read(f"x\n2.5\n{float(np.float32(999.9))}\n", missing=999.9).lower.tolist() == [2.5]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,e\n3,1\n4,\n", {"event": "e"}, "--blank censored or --blank missing"),
        ("t,e\n3,F\n4,\n", {"censored": "e"}, "--blank"),
        ("t,e\n3,F\n4,F\n", {"event": "e"}, "only F, for failed or false"),
        ("t,e\n3,0\n4,1\n5,2\n", {"event": "e"}, "row 4, column 'e': '2'"),
        ("t,e\n3,1\n5,2\n", {"censored": "e"}, "row 3"),
        ("t,e\n3,Failed\n4,Left\n", {"event": "e"}, "--kind"),
        ("t,e\n3,0\n4+,1\n", {"event": "e"}, "row 3, column 'e': '1' contradicts"),
        ("t,r,l\n3,1,1\n", {"censored": "r", "left_censored": "l"}, "contradicts"),
        ("t,k\n3,interval\n", {"kind": "k"}, "needs --lower and --upper"),
        ("a,b,k\n3,5,left\n", {"lower": "a", "upper": "b", "kind": "k"}, "contradicts the row's bounds"),
        ("a,b,k\n3,3,interval\n", {"lower": "a", "upper": "b", "kind": "k"}, "contradicts"),
        ("a,b\n3,>5\n", {"lower": "a", "upper": "b"}, "is not a plain number"),
        ("x\n2\n<0\n", {}, "is not positive"),
        ("x\n2\n-999\n", {}, "looks like a code for a missing value"),
        ("t,e\n3,1\n", {"event": "e", "censored": "e"}, "does not go with"),
    ],
)
def test_contradictions_and_doubts_are_refused(read, text, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text, **options)
