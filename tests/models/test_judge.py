"""A quick, seeded part of `bench/hard_cases.py`."""

import sys

import pytest
from helpers import ROOT, tiers

sys.path.append(str(ROOT / "bench"))

from hard.laws import LAWS
from hard_cases import judge, usual_groups

CASES = {f"{name}, {group}": (name, group) for name in LAWS for group in usual_groups(name)[:1]}
CASES |= {"weibull, truncated": ("weibull", "truncated"), "lognormal, late": ("lognormal", "late")}
SLOW = [
    "frechet, plain",
    "gumbel, plain",
    "lognormal, plain",
    "Gompertz, plain",
    "burr12, plain",
    "weibull, truncated",
]
# Samples that can mislead a search: the law, the seed, and their numbers among 50 of each design.
HARD = {
    "a tilt as great as the fleet": ("marshall_olkin_frechet", 1, [200, 212]),
    "a Pareto limit under heavy censoring": ("exponentiated_frechet", 1, [439, 524]),
    "a limit with a valley of its own": ("Kumaraswamy-Weibull", 1, [103, 122, 303]),
    "a scale of 1e-171, and a peak that lags": ("exponentiated Weibull", 0, [16, 17]),
    "a shallow peak beside a pole": ("printed GEV", 0, [0, 12]),
    "poles that rounding ends": ("weibull_g_frechet", 0, [5, 13, 19, 23]),
    "the bound of xi beats the estimate": ("gev: trend in mu and sigma", 0, [1, 7, 18]),
    "few units, each of great weight": ("gev: trend in mu and sigma", 1, [117, 213, 222, 381, 513]),
}


@tiers("case", CASES, slow=SLOW, exhaustive=CASES.keys() - {"weibull, plain", *SLOW})
def test_no_fit_is_beaten_and_no_limit_is_wrong(case):
    counts, faults = judge(*CASES[case], count=4, with_limits=1)
    assert counts["OK"] or case.startswith("kumaraswamy_frechet")
    assert counts["beaten"] + counts["false status"] + counts["wrong"] == 0, faults
    assert counts["NaN"] <= 0.01 * counts["limits"] + 1, faults


@tiers("case", HARD, exhaustive=HARD, slow=["a tilt as great as the fleet", "a shallow peak beside a pole"])
def test_hard_samples(case):
    name, seed, numbers = HARD[case]
    counts, faults = judge(name, "plain", count=50, with_limits=int(seed == 0), seed=seed, only=numbers)
    assert counts["fits"] == len(numbers) and not faults


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name", ["burr12", "exponentiated_frechet", "kumaraswamy_frechet", "modified Weibull"]
)
def test_a_window_gives_no_false_status_and_no_limit_made_of_rounding(name):
    counts, faults = judge(name, "truncated", count=10, with_limits=2)
    assert counts["beaten"] + counts["false status"] + counts["wrong"] == 0, faults


@pytest.mark.slow
def test_the_judge_sees_a_limit_that_is_too_near_or_too_far(monkeypatch):
    import hard_cases

    right = hard_cases.profile_ends
    for level in (0.93, 0.965):
        monkeypatch.setattr(
            hard_cases, "profile_ends", lambda *given, at=level: right(*given[:2], 0 * given[2] + at)
        )
        counts, _ = judge("weibull", "plain", count=4, with_limits=1)
        assert counts["wrong"] > 0.8 * counts["limits"]
