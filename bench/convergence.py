"""Statuses of every method on 100,000 samples a setting, and a search with SciPy for better optima."""

import itertools
import sys
import warnings
from pathlib import Path

import jax
import numpy as np

import frechet_jax as fj
from frechet_jax.estimators.table import METHODS

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import oracles

SEARCHED = ("mle", "percentile", "lse", "wlse", "mps", "cramer_von_mises", "anderson_darling")
CHECKED = 50  # of each of the six settings


def is_beaten(method, x, shape, scale):
    best, _ = oracles.search(
        lambda *p: oracles.criterion(method, x, *p), [*oracles.spread_of_starts(x), (shape, scale)]
    )
    # Under a heavy tail, the last bit of the scale moves the percentile loss by this much.
    rounding = (1e-13 * x.max()) ** 2 if method == "percentile" else 0
    return oracles.criterion(method, x, shape, scale) > best + 1e-8 * abs(best) + rounding


jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")
for method in METHODS:
    counts, beaten = np.zeros(len(fj.Status), int), 0
    for seed, (n, shape) in enumerate(itertools.product((10, 100), (0.3, 1, 5))):
        x = np.random.default_rng(seed).exponential(size=(100_000, n)) ** (-1 / shape)
        fit = fj.fit(x, method)
        counts += np.bincount(fit.status, minlength=len(counts))
        if method in SEARCHED:
            rows = zip(x[:CHECKED], np.asarray(fit.shape), np.asarray(fit.scale), strict=False)
            beaten += sum(is_beaten(method, *row) for row in rows)
    statuses = {status.name: int(count) for status, count in zip(fj.Status, counts, strict=True) if count}
    print(method, statuses, f"beaten in {beaten} of {6 * CHECKED}" if method in SEARCHED else "", flush=True)
