import numpy as np
import pytest
from helpers import draw

import frechet_jax as fj

LIMITS = [("moments", 2), ("lmoments", 1)]


@pytest.mark.parametrize(("case", "limit"), LIMITS)
def test_a_tail_too_heavy_for_the_method_is_told(case, limit):
    with pytest.warns(fj.FitWarning, match=f"The sample has a tail .* above {limit} whatever .* 'mle'"):
        fit = fj.fit(draw(100, 0.7 * limit), case)
    assert fit.ok
    assert fit.shape > limit


@pytest.mark.parametrize(("case", "limit"), LIMITS)
def test_chance_in_a_large_batch_is_no_alarm_but_one_heavy_row_is(case, limit):
    x = draw((20_000, 30), 1.5 * limit)
    assert fj.fit(x, case).ok.all()  # a warning would fail the test
    x[7], x[9] = draw(30, 0.2 * limit), np.nan
    with pytest.warns(
        fj.FitWarning, match="1 of 20000 fits failed.* 1 of 20000 samples, the first at index 7"
    ) as told:
        fj.fit(x, case)
    assert len(told) == 1


def test_a_known_shape_is_no_estimate():
    assert fj.fit(draw(100, 1.2), "moments", shape=1.2).ok


def test_a_warning_points_at_the_caller():
    with pytest.warns(fj.FitWarning) as told:
        fit = fj.fit(np.ones(20))
    assert (fit.status, [warning.filename for warning in told]) == (fj.Status.DEGENERATE, [__file__])
