import numpy as np
import pytest
from helpers import close

from frechet_jax.engine import compiler
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.cpu import rehearsal

X = np.arange(5.0)


def scaled(factor, x):
    return factor * x


def job():
    return map_rows(scaled, 2, X, X.shape, 1)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_rehearsal_gets_failures_once_and_its_own_programs_are_real(monkeypatch, cores):
    monkeypatch.setattr(rehearsal, "core_count", lambda: cores)
    compiler.forget_executables()
    seen = []

    def sequel(failed):
        seen.append((failed, job()))
        raise ValueError("left for the real sequel to raise")

    for _ in range(2):
        with rehearsal.rehearsed(job, sequel) as result:
            close(result, 2 * X, 0)
    assert len(seen) == cores - 1
    for failed, again in seen:
        assert np.isnan(failed).all()
        close(again, 2 * X, 0)
