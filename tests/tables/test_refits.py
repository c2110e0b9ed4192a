"""A small job's refits run in the fit's own program, and a large one's in one kernel with its draws."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, draw, failures_expected, tiers

import frechet_jax as fj
from frechet_jax.engine import batching, compiler
from frechet_jax.inference import resampling

X = np.r_[draw(20), draw(24, seed=1), [3.5] * 3]
TABLE = pd.DataFrame({"site": np.repeat([*"abc"], [20, 24, 3]), "x": X, "year": np.arange(47)})
CUT = TABLE.assign(x=np.minimum(X, 3), censored=X >= 3)
CASES = {
    "exact": (TABLE, {}),
    "bootstrap": (CUT, {"censored": "censored", "interval": "bootstrap"}),
    "prior": (TABLE, {"method": "bayes", "prior": (2, 0.5), "shape_prior": (3, 1), "interval": "bootstrap"}),
    "trend": (TABLE, {"covariate": "year", "interval": "bootstrap"}),
    "gev": (TABLE, {"law": "gev", "method": "lmoments"}),
}


@tiers("case", CASES, slow=["exact", "bootstrap"], exhaustive=["prior", "trend", "gev"])
def test_both_ways_give_one_answer(case, monkeypatch):
    def run():
        source, options = CASES[case]
        with failures_expected():
            found = fj.fit_table(source, column="x", by="site", draws=199, **options)
        # A proper prior needs no spread.
        assert (found["status"] == "OK").tolist() == [True, True, case == "prior"]
        return found.filter(regex="lower|upper|pvalue|statistic")[:2]

    compiler.forget_executables()
    small = run()
    assert sum("solve_row" in repr(call.static) for call in compiler._kept) == 1 + (case == "trend")
    monkeypatch.setattr(batching, "MOST_STORED_VALUES", 0)
    close(small, run(), 1e-8)


@pytest.mark.slow
def test_a_bootstrap_and_a_test_share_their_refits(monkeypatch):
    calls, solve = [], resampling.solve_rows
    monkeypatch.setattr(resampling, "solve_rows", lambda *given: calls.append(given) or solve(*given))
    options = {"law": "gumbel", "method": "lmoments", "draws": 99}
    alone = [
        fj.fit_table(TABLE["x"][:20], **options, **one)[column]
        for one, column in (({"test": "none"}, "mu_lower"), ({"interval": "none"}, "pvalue"))
    ]
    calls.clear()
    other, both = (fj.fit_table(x, **options) for x in (TABLE["x"][20:40], TABLE["x"][:20]))
    assert len(calls) == 2
    close([both["mu_lower"], both["pvalue"]], alone, 0)
    assert other["mu_lower"][0] != both["mu_lower"][0]
