import jax.numpy as jnp
import numpy as np
from helpers import close

from frechet_jax.data.ranks import spread_over_ranks


def test_sums_over_the_ranks_of_repeats():
    counts = np.array([1, 0, 5000, 48, 49, 3, 700])
    ranks, shares = map(np.asarray, spread_over_ranks(jnp.asarray(counts, float)))
    total = counts.sum() + 1
    for f in (lambda r: -np.log(-np.log(r / total)), lambda r: 1 / (r * (total - r))):
        blocks = np.split(f(np.arange(1.0, total)), np.cumsum(counts)[:-1])
        close((shares * f(ranks)).sum(axis=1), [block.sum() for block in blocks], 1e-7)
