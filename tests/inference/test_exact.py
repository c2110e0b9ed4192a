import numpy as np
import pytest
from helpers import KEY, draw

import frechet_jax as fj

TARGETS = {
    "shape": 2.0,
    "scale": 1.5,
    "rate": 2.25,
    fj.ReturnLevel(100): 1.5 / np.sqrt(-np.log(0.99)),
    fj.Reliability(3): 1 - np.exp(-0.25),
}


def coverage(ends, truth):
    return np.mean((np.asarray(ends[0]) <= truth) & (truth <= np.asarray(ends[1])))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (lambda x: x, {}),
        (lambda x: fj.Censored.type2(x, 6), {}),
        (lambda x: x, {"method": "regression", "where": np.arange(10) < np.tile([5, 10], 10_000)[:, None]}),
    ],
    ids=["complete", "type2", "ragged"],
)
def test_exact_intervals_cover_at_n_10(data, options):
    fit = fj.fit(data(draw((20_000, 10))), **options)
    for target, truth in TARGETS.items():
        assert (
            abs(coverage(fj.interval(fit, target, kind="exact", key=KEY, draws=50_000), truth) - 0.95) < 0.006
        )


@pytest.mark.slow
def test_exact_intervals_cover_under_progressive_censoring():
    rng, removed, rows = np.random.default_rng(0), np.array([3, 0, 2, 0, 1]), 8000
    alive, times = draw((rows, 11)), []
    for count in removed:
        alive = np.sort(alive, axis=1)
        times.append(alive[:, 0])
        alive = rng.permuted(alive[:, 1:], axis=1)[:, count:]
    fit = fj.fit(fj.Censored.progressive(np.stack(times, axis=1), removed))
    for name in ("shape", "scale"):
        assert abs(coverage(fj.interval(fit, name, kind="exact", key=KEY), TARGETS[name]) - 0.95) < 0.009
