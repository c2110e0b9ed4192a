"""Compare the truncated and free-location searches with another checkout's, on 10,000 seeded samples each.

Usage: python bench/searches.py OTHER_CHECKOUT [METHOD...]. A loss is judged by plain NumPy formulas.
"""

import sys
import tempfile
import warnings

import numpy as np
from measure import process

ROWS, SIZE = 10_000, 128
WORK = ("mle", "lse", "wlse", "cramer_von_mises", "percentile", "free location")


def data(seed=0):
    """Lengths from 3 to 128, shapes from 0.2 to 20, and windows of any width. A fifth are mixtures."""
    rng = np.random.default_rng(seed)
    where = np.arange(SIZE) < rng.choice([3, 5, 8, 10, 15, 20, 30, 50, 100, SIZE], (ROWS, 1))
    shape, low = (
        10 ** rng.uniform(-0.7, 1.3, (ROWS, 1)),
        rng.choice([0, 0.01, 0.05, 0.1, 0.5, 0.9], (ROWS, 1)),
    )
    high = low + (1 - low) * rng.choice([0.1, 0.5, 0.9, 0.95, 0.99, 1], (ROWS, 1))
    u = rng.random((ROWS, SIZE))
    clumped = (rng.random((ROWS, 1)) < 0.2) & (rng.random((ROWS, SIZE)) < rng.random((ROWS, 1)))
    u = np.where(clumped, rng.uniform(0, 0.95, (ROWS, 1)) + u / 20, u)

    def quantile(p):
        return 1.5 * np.abs(np.log(p)) ** (-1 / shape)

    return quantile(low + u * (high - low)), where, (quantile(low)[:, 0], quantile(high)[:, 0]), quantile(u)


def solve(work, out):
    """Run as a child, in either checkout."""
    import jax

    import frechet_jax as fj

    jax.config.update("jax_enable_x64", True)
    cut, where, window, whole = data()
    free = work == "free location"
    fit = fj.fit(whole, where=where, loc=None) if free else fj.fit(cut, work, where=where, truncation=window)
    np.save(out, [fit.status, fit.shape, fit.scale, fit.loglik])


def loss(work, shape, scale, loglik):
    if work in ("mle", "free location"):
        return -loglik
    x, where, window, _ = data()
    x, n, rank = np.sort(np.where(where, x, np.inf)), where.sum(1, keepdims=True), np.arange(1, SIZE + 1)
    shape, scale, p = shape[:, None].astype(np.longdouble), scale[:, None], rank / (n + 1)
    low, high = ((end[:, None] / scale) ** -shape for end in window)
    if work == "percentile":
        fitted = scale * (high - np.log1p((1 - p) * np.expm1(high - low))) ** (-1 / shape)
        return np.sum(
            ((x - fitted) / np.max(x, 1, keepdims=True, where=where, initial=0)) ** 2, 1, where=where
        )
    cdf = 1 - np.expm1(high - (x / scale) ** -shape) / np.expm1(high - low)
    miss = cdf - ((rank - 0.5) / n if work == "cramer_von_mises" else p)
    return np.sum(miss**2 / (p * (1 - p) if work == "wlse" else 1), axis=1, where=where)


def main(other, *chosen):
    print(f"{'':20}{'OK there':>10}{'OK here':>10}{'lost':>10}{'worse':>10}{'better':>10}")
    for work in chosen or WORK:
        with tempfile.TemporaryDirectory() as folder:
            process(__file__, "--solve", work, f"{folder}/there.npy", PYTHONPATH=other)
            solve(work, f"{folder}/here.npy")
            there, here = (np.load(f"{folder}/{name}.npy") for name in ("there", "here"))
        before, after = loss(work, *there[1:]), loss(work, *here[1:])
        excess = (after - before) / (np.abs(before) + 1e-9)
        counts = (
            there[0] == 0,
            here[0] == 0,
            (there[0] == 0) & (here[0] != 0),
            excess > 1e-7,
            excess < -1e-7,
        )
        print(f"{work:20}" + "".join(f"{np.sum(count):10}" for count in counts), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    solve(*sys.argv[2:]) if sys.argv[1] == "--solve" else main(*sys.argv[1:])
