"""Each shortcut ends where the general search does."""

import jax
import numpy as np
import pytest
from helpers import close, draw

from frechet_jax.data.observations import observe
from frechet_jax.data.sample import Sample
from frechet_jax.estimators.base import Minimizer
from frechet_jax.estimators.mle import MaximumLikelihood
from frechet_jax.estimators.mle_shortcuts import shortcut
from frechet_jax.estimators.problem import Known, pose


@pytest.mark.parametrize(
    ("scheme", "detail", "shape"),
    [("complete", None, None), ("complete", None, 2.0), ("type1", 2.5, None), ("type2", 9.0, 2.0)],
)
@pytest.mark.usefixtures("unoptimised")
def test_a_shortcut_finds_the_general_answer(scheme, detail, shape):
    method = MaximumLikelihood()

    def both(x, detail, known):
        problem = pose(observe(Sample(x, detail, scheme=scheme)), known)
        return shortcut(problem, method.starts), Minimizer.solve(method, problem, None)

    given = (None if detail is None else np.array([detail]), Known(shape, None, 0.0, None))
    quick, general = jax.jit(jax.vmap(both, (0, None, None)))(draw((200, 15)), *given)
    assert not np.any([quick.status, general.status])
    close(quick.x, general.x, 1e-9, atol=1e-10)
