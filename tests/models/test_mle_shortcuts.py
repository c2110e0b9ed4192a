"""Each shortcut ends where Newton's method does, on derivatives by autodiff."""

import jax
import numpy as np
import pytest
from helpers import close, draw, estimates, failures_expected

import frechet_jax as fj
from frechet_jax.data.observations import observe
from frechet_jax.data.sample import Sample
from frechet_jax.models.frechet.mle import LikelihoodPath, shortcut
from frechet_jax.models.frechet.problem import Known, pose
from frechet_jax.numerics.newton import minimize


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "detail", "shape"),
    [("complete", None, None), ("complete", None, 2.0), ("type1", 2.5, None), ("type2", 9.0, 2.0)],
)
def test_a_shortcut_finds_the_general_answer(scheme, detail, shape):
    method = LikelihoodPath()

    def both(x, detail, known):
        problem = pose(observe(Sample(x, detail, scheme=scheme)), known)
        return shortcut(problem, method.starts), minimize(
            problem.negative_log_likelihood, problem.safe_start(), problem.domain
        )

    given = (None if detail is None else np.array([detail]), Known(shape, None, 0.0, None))
    quick, general = jax.jit(jax.vmap(both, (0, None, None)))(draw((200, 15)), *given)
    assert not np.any([quick.status, general.status])
    close(quick.x, general.x, 1e-9, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("known", [{}, {"shape": 2.0}, {"scale": 1.5}])
def test_right_censoring_agrees_with_the_same_bounds_as_intervals(known):
    """From no censoring to all but one, where the search without backtracking must hand over."""
    rng = np.random.default_rng(0)
    x, flags = draw((300, 12)) ** rng.uniform(0.2, 3, (300, 1)), rng.random((300, 12)) < rng.random((300, 1))
    x[:20, 0] *= 10 ** rng.uniform(-12, 12, 20)
    with failures_expected():
        quick = fj.fit(fj.Censored.right(x, flags), **known)
        general = fj.fit(fj.Censored(x, np.where(flags, np.inf, x)), **known)
    close(quick.status, general.status, 0)
    close(estimates(quick)[quick.ok], estimates(general)[general.ok], 1e-9)
