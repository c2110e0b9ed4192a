"""Studies that draw from any family and fit any; relative errors and summed ranks."""

import numpy as np
import pandas as pd
import pytest
from helpers import close
from scipy import stats

import frechet_jax as fj

LAW = """
import frechet_jax as fj
Mine = fj.Family("mine", cumhazard=lambda x, size: (x / size) ** {}, parameters={{"size": "(0, inf)"}})
"""


def value(result, measure, **keys):
    rows = result.summary.query(
        " and ".join(f"{k} == {v!r}" for k, v in {"measure": measure, **keys}.items())
    )
    return rows["value"].to_numpy(), rows["mcse"].to_numpy()


def test_relative_errors_and_summed_ranks_follow_from_the_raw_estimates(tmp_path):
    methods = ["mle", "regression", "lmoments"]
    result = fj.Study(grid={"shape": 3, "scale": 2, "n": 20}, methods=methods, raw=True, chunk_size=300).run(
        tmp_path
    )
    raw, sums = pd.read_parquet(tmp_path / "estimates"), 0
    for target, truth in (("shape", 3), ("scale", 2)):
        errors = np.array([raw[f"{target}_estimate"][raw["method"] == m] / truth - 1 for m in methods])
        close(value(result, "mean_relative_error", target=target)[0], np.abs(errors).mean(1), 1e-12)
        close(value(result, "mean_ratio", target=target)[0], 1 + errors.mean(1), 1e-12)
        sums += sum(map(stats.rankdata, (abs(errors.mean(1)), (errors**2).mean(1), abs(errors).mean(1))))
    close(pd.read_csv(tmp_path / "ranks.csv")[["sum", "rank"]].T, [sums, stats.rankdata(sums)], 0)
    fj.write_report(result, tmp_path)
    assert f"{sums[0]:g} ({stats.rankdata(sums)[0]:g})" in (tmp_path / "summary.tex").read_text()


@pytest.mark.slow
def test_an_own_family_under_censoring_has_its_exact_law_and_resumes_only_unchanged(tmp_path):
    (tmp_path / "laws.py").write_text(LAW.format(2))
    (tmp_path / "s.toml").write_text(
        'law = "laws:Mine"\nreplications = 4000\n[grid]\nsize = 3\nn = 12\nfailures = 6\nremovals = "even"'
    )
    study = fj.Study.from_toml(tmp_path / "s.toml")
    result = study.run(tmp_path / "out")
    found, error = value(result, "mean_ratio")
    close(found, stats.nakagami.mean(6), 0, atol=3 * error[0])
    assert study.sample(study.conditions[0], 0).scheme == "progressive"
    close(
        fj.Study.from_toml(tmp_path / "s.toml").run(tmp_path / "out").summary["value"],
        result.summary["value"],
        0,
    )
    (tmp_path / "laws.py").write_text(LAW.format(3))
    with pytest.raises(ValueError, match="holds a different study"):
        fj.Study.from_toml(tmp_path / "s.toml").run(tmp_path / "out")


@pytest.mark.slow
def test_one_law_is_fitted_to_draws_from_others():
    cases = [{"family": "weibull", "shape": 2}, {"family": "lognormal", "median": 2, "sigma": 0.5}]
    study = fj.Study(law="frechet", grid={"n": 500}, cases=cases, targets="quantile(0.5)", replications=20)
    result = study.run()
    close(value(result, "mean")[0] - value(result, "bias")[0], [np.sqrt(np.log(2)), 2], 1e-12)
    x = np.ravel([study.sample(cases[1] | {"n": 500}, replication) for replication in range(20)])
    assert stats.kstest(x, stats.lognorm(0.5, 0, 2).cdf).pvalue > 0.05
    assert result.failures["family"].tolist() == ["weibull", "lognormal"]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_stress_and_strength_of_a_family():
    grid = {"stress_scale": 1, "strength_scale": 3, "n": 40}
    result = fj.Study(law="exponential", grid=grid, intervals="transformed", replications=500).run()
    close(value(result, "mean")[0] - value(result, "bias")[0], 0.75, 1e-9)
    close(value(result, "coverage")[0], 0.95, 0, atol=0.03)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"law": "burr12", "grid": {"shape": 2, "n": 9}}, "needs the key power"),
        ({"law": "weibull", "grid": {"shape": 2, "xi": 1, "n": 9}}, "xi does not go with a Weibull law"),
        (
            {"grid": {"family": "transmuted_frechet", "shape": 2, "lam": 3, "n": 9}},
            r"lam must lie in \[-1, 1\]",
        ),
        ({"law": "frechet", "grid": {"family": "weibull", "shape": 2, "n": 9}}, "weibull have no true shape"),
        ({"grid": {"family": "weibul", "shape": 2, "n": 9}}, "unknown family 'weibul'. Did you mean"),
    ],
)
def test_a_wrong_condition_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        fj.Study(**options)
