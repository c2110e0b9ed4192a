import numpy as np
from helpers import draw

from frechet_jax.readers.readings import Readings
from frechet_jax.tables.fit_table import batches


def test_one_huge_group_does_not_pad_the_others():
    group = np.r_[np.repeat(np.arange(1000), 20), [1000] * 200_000]
    values = draw(len(group))
    found = list(batches(Readings("x", values, values, None, group, list(range(1001)), {})))
    assert sorted(batch.sample.values.shape for batch in found) == [(1, 262_144), (1000, 32)]
