"""The stored answers against SciPy, and the command against right and wrong devices."""

import json

import jax
import numpy as np
import pytest
from dense_posterior import DensePosterior
from helpers import ROOT, close, frechet, python, tiers
from scipy import optimize, stats

from frechet_jax.check import cases, trial
from frechet_jax.check.cases import CASES, CUTOFF, ENTRY, WINDOW, N, Z
from frechet_jax.cli import check_command
from frechet_jax.engine.blocks import WIDE_BLOCK

F, G = stats.invweibull, stats.genextreme
GAINS = {
    "Fréchet": lambda x, a, s: F.logpdf(x, a, 0, s),
    "Fréchet, censored": lambda x, a, s: np.where(x < CUTOFF, F.logpdf(x, a, 0, s), F.logsf(CUTOFF, a, 0, s)),
    "Fréchet, lse": lambda x, a, s: -((F.cdf(np.sort(x), a, 0, s) - np.arange(1, N + 1) / (N + 1)) ** 2),
    "Fréchet, truncated": lambda x, a, s: F.logpdf(x, a, 0, s) - np.log(np.ptp(F.cdf(WINDOW, a, 0, s))),
    "Fréchet, free location": lambda x, a, s, m: F.logpdf(x, a, m, s),
    "Fréchet, trend and late entry": lambda x, a, s, b: (
        F.logpdf(x, a, 0, s * np.exp(b * Z)) - F.logsf(ENTRY, a, 0, s * np.exp(b * Z))
    ),
    "GEV": lambda x, m, s, xi: G.logpdf(x, -xi, m, s),
    "GEV, trend": lambda x, m, s, xi, b: G.logpdf(x, -xi, m + b * Z, s),
    "GEV, mps": lambda x, m, s, xi: np.log(np.diff(np.r_[0, G.cdf(np.sort(x), -xi, m, s), 1])),
}


def stored(name):
    return zip(CASES[name].draw(cases.uniforms()), trial.stored_answers()[name], strict=True)


@pytest.mark.parametrize("name", GAINS)
def test_each_stored_answer_is_scipys_optimum(name):
    for x, answer in stored(name):
        steps = 1e-4 * np.eye(len(answer))

        def slope(p, x=x, steps=steps):
            sides = [[GAINS[name](x, *(p + k * h)).sum() for h in steps] for k in (1, -1, 2, -2)]
            return np.array([8, -8, -1, 1]) @ sides / 12e-4

        curvature = optimize.approx_fprime(answer, slope, 1e-5)
        assert np.linalg.eigvalsh(curvature).max() < 0
        close(np.linalg.solve(curvature, slope(answer)), 0, 0, atol=2e-7)


def test_the_stored_posterior_medians_halve_a_dense_integration():
    assert {*CASES} - {*GAINS} == {"Fréchet, Bayes"}
    for x, (shape, scale) in stored("Fréchet, Bayes"):
        dense = DensePosterior(x, lines=400)
        close([dense.shape_below(shape), dense.cdf_above(scale, np.exp(-1))], 0.5, 1e-6)


@tiers("dtype", ["float64", "float32"], slow=["float64"], exhaustive=["float32"])
def test_this_machine_passes(dtype):
    printed = frechet("check", "--dtype", dtype).stdout
    assert printed.startswith("Device: 1 × cpu.")
    assert printed.count(" right") == len(CASES)
    assert "Every model passed" in printed


@tiers("name", CASES, slow=["Fréchet, lse"], exhaustive=CASES.keys() - {"Fréchet, lse"})
def test_an_accelerators_wide_block_gives_the_stored_answers(monkeypatch, name):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    copies = (WIDE_BLOCK // cases.SAMPLES, 1)
    fit = CASES[name].fit(np.tile(CASES[name].draw(cases.uniforms()), copies))
    close(cases.estimates(fit), np.tile(trial.stored_answers()[name], copies), 1e-6, atol=1e-6)


@pytest.mark.parametrize("fault", ["estimate", "lost", "invented"])
def test_one_wrong_sample_fails_the_check(monkeypatch, fault):
    answers = trial.stored_answers()["Fréchet"].copy()
    answers[5] *= {"estimate": 1 + 3e-6, "lost": 1, "invented": np.nan}[fault]
    spoilt = np.where(np.arange(cases.SAMPLES)[:, None] == 5, np.nan if fault == "lost" else 1, 1)
    case = CASES["Fréchet"]._replace(draw=lambda u: spoilt * cases._frechet(u))
    monkeypatch.setattr(trial, "stored_answers", lambda: {"Fréchet": answers})
    for module in (trial, check_command):
        monkeypatch.setattr(module, "CASES", {"Fréchet": case})
    printed = frechet("check", code=1).stdout
    assert "WRONG in 3.12%" in printed
    assert "Do not trust this device in float64" in printed


def test_an_unknown_precision_is_refused():
    assert "float32" in frechet("check", "--dtype", "half", code=2).stderr


@pytest.mark.slow
def test_the_benchmark_for_a_card_runs_on_a_cpu(tmp_path):
    python(ROOT / "bench/card.py", "--out", tmp_path, "--rows", 4000, env={"JAX_PLATFORMS": "cpu"})
    lines = map(json.loads, (tmp_path / "card.jsonl").read_text("utf-8").splitlines())
    found = {line.pop("name"): line for line in lines}
    for name in ("SciPy's fit", "fit: GEV", "interval: profile", "gradient", "study"):
        assert found[f"{name}, float64"]["passed"] and found[f"{name}, float32"]["passed"]
    assert all(found[name]["per_second"] > 0 for name in ("MLE", "MLE from NumPy", "study", "GEV", "family"))
    assert "skipped" in found["CUDA kernel"] and found["all"]["passed"]
