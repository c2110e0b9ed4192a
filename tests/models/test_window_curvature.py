"""The hand-derived terms against autodiff, inside the parameter space and on its edges."""

import jax
import numpy as np
import pytest
from helpers import close, draw

from frechet_jax.data.observations import observe
from frechet_jax.data.sample import Sample
from frechet_jax.estimators.table import METHODS
from frechet_jax.models.frechet.known_location import path_of
from frechet_jax.models.frechet.problem import Known, pose
from frechet_jax.numerics.linalg import second_order

X, INF = draw(20, window=(0.9, 6)), np.inf
# The window, then a and the rate. The likelihood changes to a series near a = 0.01.
POINTS = [
    *((0.9, 6, a, rate) for a in (0, 1e-6, 0.007, 0.012, 0.3, 1.3, 9) for rate in (0, 1e-5, 0.7, 30)),
    *((0.9, INF, a, rate) for a in (0.05, 1.3) for rate in (0, 0.7)),
    *((0, 6, a, rate) for a in (1e-3, 1.3) for rate in (0.1, 3)),
    (0, INF, 1.3, 0.7),
    (1e-9, 1e9, 1.3, 0.7),
]


@pytest.mark.parametrize(
    ("case", "shape", "scale"),
    [*((name, None, None) for name in ("mle", "lse", "percentile")), ("mle", 2.0, None), ("lse", None, 1.5)],
)
@pytest.mark.slow
def test_terms_match_autodiff(case, shape, scale):
    method = path_of(METHODS[case])(METHODS[case])

    def both(point):
        zero = 0 * point[2]
        sample = Sample(jax.numpy.asarray(X), where=jax.numpy.arange(20) != 3)
        problem = pose(
            observe(sample, method.estimator.ordered),
            Known(shape and shape + zero, scale and scale + zero, zero, (point[0], point[1])),
        )
        x = point[3:] if shape else point[2:3] + 0.01 if scale else point[2:]
        return method.derivatives(problem)(x), second_order(method.objective(problem), x)

    for ours, expected in zip(*jax.jit(jax.vmap(both))(np.array(POINTS, float)), strict=True):
        size = np.abs(expected).reshape(len(POINTS), -1).max(axis=1) + 1e-3
        close((np.asarray(ours) - np.asarray(expected)).T / size, 0, 0, atol=1e-7)
