import numpy as np
import pandas as pd
import pytest
from helpers import close, frechet

import frechet_jax as fj
from frechet_jax.papers.catalogue import PAPERS
from frechet_jax.papers.findings import judge
from frechet_jax.study.define.checked import CheckedStudy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers")
    frechet("reproduce", "hamza2015", "abbas2019", "bayes-scale", "--out", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CheckedStudy, "width", lambda *_: 128)  # one size class: half the kernels
        frechet("reproduce", "abid2014", "abid2016", "--out", folder, "--replications", 4)
    return folder


def cells(out, key):
    return pd.read_csv(out / key / "comparison.csv")


def test_every_published_cell_has_a_verdict(out):
    assert sum(cells(out, key)["verdict"].count() for key in PAPERS) == 3920
    assert set(cells(out, "abid2014").query("table == 2")["verdict"]) == {"impossible"}


def test_likelihood_columns_agree(out):
    for key, method in (("hamza2015", "ML"), ("bayes-scale", "Mle")):
        rows = cells(out, key)
        assert (rows[rows["method"] == method]["verdict"] == "agrees").mean() >= 0.95
    assert set(cells(out, "bayes-scale").query("method == 'Mom' and shape <= 2")["verdict"]) == {"unstable"}


def test_variants_explain_what_was_printed(out):
    abbas, hamza = cells(out, "abbas2019"), cells(out, "hamza2015")
    assert (abbas["as_published_verdict"] == "agrees").mean() >= 0.9
    assert (abbas.query("cutoff == 3 and measure == 'mean'")["verdict"] == "differs").mean() > 0.9
    assert (hamza["as_published_verdict"].dropna() == "agrees").mean() >= 0.9
    leukemia = pd.read_csv(out / "abbas2019/leukemia.csv")[:2]
    close(leukemia[["ours", "as_published"]].T, [[1.24889, 1.5236], [2.0397, 0.9659]], 1e-4)


def test_the_report_labels_our_choices(out):
    assert "inferred" in (out / "bayes-scale/report.html").read_text("utf-8")
    assert "our choice" in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("printed", "changes", "verdict"),
    [
        ("0.542", {}, "agrees"),
        ("0.544", {}, "differs"),
        ("0.542", {"used": 10}, "differs"),
        ("0.6", {"value": 0.56, "mcse": 1e-9}, "agrees"),
        ("0.60", {"value": 0.56, "mcse": 1e-9}, "differs"),
        ("-0.1", {}, "impossible"),
        ("0.5", {"failed": 200}, "unstable"),
        ("0.5", {"estimator": "moments"}, "unstable"),
    ],
)
def test_verdicts_allow_for_both_errors_and_rounding(printed, changes, verdict):
    ours = {
        "value": 0.5,
        "mcse": 0.01,
        "used": 1000,
        "failed": 0,
        "shape": 2,
        "estimator": "mle",
        "unreliable": False,
    }
    assert judge({"value": printed, "measure": "mse", "target": "scale"}, ours | changes, 1000)[0] == verdict


def test_compilations_do_not_grow_with_conditions_or_sizes(compilations):
    def count(methods, **grid):
        with compilations() as seen:
            fj.Study(grid=grid, replications=600, known=["scale"], methods=methods).run()
        return len(seen)

    assert 0 < count(["regression"], shape=2, n=[10, 100]) <= 8
    assert count(["regression"], shape=np.linspace(1, 3, 5), scale=[1, 2], n=[5, 17, 32, 33, 90, 128]) == 0
    assert count(["regression", "lse"], shape=[1, 2], n=[7, 20, 50, 120]) == 2  # its fit, and the tally
