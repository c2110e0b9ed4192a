import contextlib
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from typer.testing import CliRunner

import frechet_jax as fj

ROOT = Path(__file__).parent.parent
# Computed with SciPy, mpmath and R, and good to the digits shown less one.
KNOWN = json.loads((ROOT / "tests/known_answers.json").read_text())
KEY = jax.random.key(0)
LEUKEMIA = np.array(KNOWN["leukemia"]["days"] + [210.0] * 18)


def close(actual, expected, rtol, atol=0.0):
    """Unlike NumPy's default, NaN on both sides is no match."""
    np.testing.assert_allclose(
        np.asarray(actual), np.asarray(expected), rtol=rtol, atol=atol, equal_nan=False
    )


def draw(size, shape=2.0, scale=1.5, seed=0, window=(0, np.inf)):
    with np.errstate(divide="ignore"):
        low, high = np.exp(-((np.array(window, float) / scale) ** -shape))
    return scale * (-np.log(np.random.default_rng(seed).uniform(low, high, size))) ** (-1 / shape)


def draw_gev(size, xi, seed=0):
    return np.expm1(xi * np.random.default_rng(seed).gumbel(size=size)) / xi


def tiers(name, cases, **marked):
    """Parametrise by the cases. Those under `slow` or `exhaustive` get that mark."""
    marks = {case: getattr(pytest.mark, tier) for tier, chosen in marked.items() for case in chosen}
    return pytest.mark.parametrize(name, [pytest.param(case, marks=marks.get(case, ())) for case in cases])


def estimates(fit):
    return np.stack([np.asarray(fit.shape), np.asarray(fit.scale)], axis=-1)


def law(parameters):
    return (fj.Frechet if len(parameters) < 4 else fj.TruncatedFrechet)(*parameters)


@contextlib.contextmanager
def failures_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fj.FitWarning)
        yield


def python(*arguments, check=True, env=None, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        **options,
    )
    assert not check or done.returncode == 0, done.stderr
    return done


def frechet(*arguments, code=0, **options):
    from frechet_jax.cli.app import app

    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == code, result.stderr
    return result
