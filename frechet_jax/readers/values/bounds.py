"""Each entry's lower and upper bound, from its value or bounds and from what is said of its censoring."""

import numpy as np

from frechet_jax.models.table import find_model
from frechet_jax.readers.caller import Caller
from frechet_jax.readers.options import FLAGS, FitOptions, Selection
from frechet_jax.readers.values.flags import Kind, read_flags, read_kinds
from frechet_jax.readers.values.reader import Reader
from frechet_jax.series.codes import looks_like_code

Bounds = tuple[np.ndarray, np.ndarray]  # NaN where missing


def _opened(values: np.ndarray, kinds: np.ndarray) -> Bounds:
    values = np.where(kinds == Kind.UNKNOWN, np.nan, values)
    return np.where(kinds == Kind.LEFT, values - np.inf, values), np.where(
        kinds == Kind.RIGHT, values + np.inf, values
    )


def _from_values(reader: Reader, chosen: Selection, caller: Caller) -> Bounds:
    values, signs = reader.numbers("column", caller)
    reader.require("column", np.isinf(values), "is not finite")
    reader.remark_on_codes("column", values, caller)
    kinds = np.select([signs == "<", signs == ">"], [Kind.LEFT, Kind.RIGHT], Kind.EXACT)
    unknown = np.zeros(len(values), bool)
    for role in (role for role in (*FLAGS, "kind") if role in reader.columns):
        said = read_kinds(reader) if role == "kind" else read_flags(reader, role, chosen.blank, caller)
        # A flag speaks of one side only: a value that it calls observed may be censored on the other.
        side = {"kind": kinds, "left_censored": Kind.LEFT}.get(role, Kind.RIGHT)
        clash = (
            (kinds != Kind.EXACT)
            & (said != Kind.UNKNOWN)
            & (said != kinds)
            & ((said != Kind.EXACT) | (kinds == side))
        )
        reader.require(role, clash, "contradicts what else the row says of its censoring")
        reader.require(
            role, said == Kind.INTERVAL, f"needs {caller.option('lower')} and {caller.option('upper')}"
        )
        unknown |= (said == Kind.UNKNOWN) & (signs == "")
        kinds = np.where(said > Kind.EXACT, said, kinds)
    return _opened(np.where(np.isinf(values), np.nan, values), np.where(unknown, Kind.UNKNOWN, kinds))


def _by_kind(reader: Reader, lower: np.ndarray, upper: np.ndarray) -> Bounds:
    """A censored row may give its one limit in either column, or in both."""
    kinds = read_kinds(reader)
    has_lower = np.isfinite(lower) & ~((lower == 0) & (kinds == Kind.LEFT) & np.isfinite(upper))
    two = has_lower & np.isfinite(upper) & (lower != upper)
    interval = kinds == Kind.INTERVAL
    reader.require(
        "kind",
        (two & ~interval & (kinds != Kind.UNKNOWN)) | (interval & (lower == upper)),
        "contradicts the row's bounds",
    )
    low, high = _opened(np.where(has_lower, lower, np.where(np.isfinite(upper), upper, np.nan)), kinds)
    return np.where(interval, lower, low), np.where(interval, upper, high)


def _from_bounds(reader: Reader, caller: Caller) -> Bounds:
    lower, upper = (reader.numbers(role, caller)[0] for role in ("lower", "upper"))
    reader.remark_on_codes("lower", lower, caller)
    reader.remark_on_codes("upper", upper, caller)
    if "kind" in reader.columns:
        lower, upper = _by_kind(reader, lower, upper)
    one_sided = np.isnan(lower) != np.isnan(upper)
    if one_sided.any():
        caller.remark(f"Read {one_sided.sum():,} row(s) with one empty bound as censored on that side.")
    lower = np.where(one_sided & np.isnan(lower), -np.inf, lower)
    upper = np.where(one_sided & np.isnan(upper), np.inf, upper)
    reader.require("lower", (lower > upper) | (lower == np.inf), "is above the upper bound, or infinite")
    return lower, upper


def read_bounds(reader: Reader, chosen: Selection, caller: Caller) -> Bounds:
    return _from_bounds(reader, caller) if "lower" in reader.columns else _from_values(reader, chosen, caller)


def _check_floor(
    reader: Reader, lower: np.ndarray, upper: np.ndarray, floor: float, law: str, caller: Caller
) -> None:
    paired = "lower" in reader.columns
    complaint = (
        f"is not positive, as a {law} value must be (see {caller.option('loc')})"
        if floor == 0
        else f"is not above the location, {floor:g}"
    )
    low_ends = (lower < min(floor, 0) if paired else lower <= floor) & np.isfinite(lower)
    for role, ends, wrong in (("upper", upper, upper <= floor), ("lower", lower, low_ends)):
        role = role if paired else "column"
        hint = f"looks like a code for a missing value: if it is one, pass it to {caller.option('missing')}"
        reader.require(role, wrong & looks_like_code(ends), f"is too low, and {hint}")
        reader.require(role, wrong, complaint)


def check_support(
    reader: Reader, lower: np.ndarray, upper: np.ndarray, options: FitOptions, caller: Caller
) -> None:
    kind, floor = find_model(options.law), dict(options.known).get("loc", options.loc)
    if not kind.signed:
        _check_floor(reader, lower, upper, -np.inf if floor is None else floor, kind.title, caller)
    if options.truncation:
        low, high = options.truncation
        outside = f"lies outside the truncation window ({low:g}, {high:g})"
        reader.require(
            "lower" if "lower" in reader.columns else "column", (upper < low) | (lower > high), outside
        )


def read_entry(
    reader: Reader, lower: np.ndarray, upper: np.ndarray, law: str, caller: Caller
) -> np.ndarray | None:
    if "entry" not in reader.columns:
        return None
    ages = reader.numbers("entry", caller)[0]
    if not find_model(law).signed:
        reader.require("entry", (ages < 0) | np.isinf(ages), "is not an age, 0 or more")
    late = np.where(upper == np.inf, ages > lower, (ages > upper) | ((ages == upper) & (lower < upper)))
    reader.require("entry", late, "is an entry after the unit's own value")
    return ages
