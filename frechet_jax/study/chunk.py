"""Simulate and analyse one chunk of replications."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import Law
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.meshes import without_mesh
from frechet_jax.fitting.fit import fit_sample, fixed_arrays, make_setup
from frechet_jax.fitting.own_code import stamped
from frechet_jax.fitting.result import Fit, lead, map_fit
from frechet_jax.inference.intervals import interval_ends
from frechet_jax.inference.stress import stress_ends
from frechet_jax.inference.targets import as_target
from frechet_jax.inference.wald import FROM_INFORMATION
from frechet_jax.numerics.records import replace
from frechet_jax.study import kernels
from frechet_jax.study.analyses import Interval, Method
from frechet_jax.study.conditions import Population
from frechet_jax.study.simulate import Source
from frechet_jax.study.spec import Spec

_QUADRATURE_WIDTH = 1024


class Task(NamedTuple):
    condition: int
    start: int
    stop: int


class Outcome(NamedTuple):
    """One method's results, with the replications on the last axis. What does not apply is None."""

    status: np.ndarray
    estimates: np.ndarray  # (targets, replications)
    errors: np.ndarray | None  # standard errors, like the estimates
    ends: list[np.ndarray | None]  # for each interval, (2, targets, replications)


@contextlib.contextmanager
def precision(spec: Spec) -> Iterator[None]:
    """A context for the study's float type, which leaves other threads and later code as they were."""
    with jax.enable_x64(spec.dtype == "float64"), without_mesh():
        yield


class Chunk:
    """Use it inside `precision`."""

    def __init__(self, spec: Spec, task: Task) -> None:
        self.spec, self.condition = spec, spec.conditions[task.condition]
        self.populations, self.batch = self.condition.populations, (task.stop - task.start,)
        self.numbers = np.arange(task.start, task.stop, dtype=np.uint32)
        self.truncated = self.populations[0].window is not None
        self.targets = tuple(
            as_target(aim.target, np.dtype(spec.dtype), self.truncated) for aim in spec.aims if aim.target
        )
        self.sources = [
            Source.of(
                population,
                self.condition.stream(spec.seed, f"sample {i}"),
                spec.width(population),
                spec.dtype,
            )
            for i, population in enumerate(self.populations)
        ]

    @functools.cached_property
    def samples(self) -> list[Sample]:
        return [
            source.many(self.numbers, p.n) for source, p in zip(self.sources, self.populations, strict=True)
        ]

    def truth(self) -> np.ndarray:
        return np.asarray(self._values(lead(tuple(source.dist for source in self.sources), 1), (1,)), float)[
            0
        ]

    def _values(self, laws: tuple[Law, ...], batch: tuple[int]) -> Any:
        width = _QUADRATURE_WIDTH if self.spec.two_sample else 64
        return map_rows(kernels.target_values, None, laws, batch, width, self.targets)

    def _fit(self, method: Method, population: Population, sample: Sample) -> Fit:
        if self.spec.is_unpadded(population) or not method.estimator.takes_masks:
            sample = jax.tree.map(
                lambda leaf: np.asarray(leaf)[:, : population.n], replace(sample, where=None)
            )
        sample = method.view(sample) if method.view else sample
        return fit_sample(sample, method.estimator, self.spec.given(population), method.solver)

    def _in_one_kernel(self, method: Method, kinds: kernels.Kinds, levels: np.ndarray) -> tuple:
        source, given = self.sources[0], self.spec.given(self.populations[0])
        setup = make_setup(method.estimator, source.scheme, given, method.solver)
        setup = stamped(setup, source.width, self.spec.dtype, self.truncated)
        shared = (source, fixed_arrays(given, setup, np.dtype(self.spec.dtype)), self.targets, levels)
        return map_rows(
            kernels.start_to_finish, (setup, kinds), self.numbers, self.batch, source.width, *shared
        )

    def _in_stages(self, fits: list[Fit], kinds: kernels.Kinds, levels: np.ndarray) -> tuple:
        """The same results from kernels that methods and studies share, which compiles less."""
        first, last, inferred = np.asarray(fits[0].status), np.asarray(fits[-1].status), None
        if fits[0]._setup.estimator.name == "mle" and self.spec.two_sample:
            inferred = map_rows(
                kernels.from_both_informations, kinds, tuple(fits), self.batch, _QUADRATURE_WIDTH, levels
            )
        elif fits[0]._setup.estimator.name == "mle":
            inferred = map_fit(kernels.from_information, kinds, fits[0], shared=(self.targets, levels))
        return (
            np.where(first != 0, first, last),
            self._values(tuple(f.dist for f in fits), self.batch),
            inferred,
        )

    def _other_interval(self, fits: list[Fit], interval: Interval) -> np.ndarray:
        level, stream = (
            np.asarray(interval.level, self.spec.dtype),
            self.condition.stream(self.spec.seed, interval.kind),
        )
        request = (interval.kind, level, stream, interval.draws, self.numbers)
        if self.spec.two_sample:
            return np.asarray(stress_ends(fits[0], fits[1], *request), float)[:, None]
        return np.asarray(interval_ends(fits[0], self.targets, *request), float).swapaxes(0, 1)

    def analyse(self, method: Method) -> Outcome:
        spec = self.spec
        wanted = [interval for interval in spec.intervals if spec.applies(interval, method, self.condition)]
        quick = [interval for interval in wanted if interval.kind in FROM_INFORMATION]
        kinds, levels = tuple(i.kind for i in quick), np.asarray([i.level for i in quick], spec.dtype)
        if spec.is_unpadded(self.populations[0]) and wanted == quick and not (spec.two_sample or method.view):
            (status, values, inferred), ends = self._in_one_kernel(method, kinds, levels), {}
        else:
            fits = [self._fit(method, *pair) for pair in zip(self.populations, self.samples, strict=True)]
            status, values, inferred = self._in_stages(fits, kinds, levels)
            ends = {
                interval: self._other_interval(fits, interval) for interval in wanted if interval not in quick
            }
        status = np.asarray(status)
        estimates, inferred = jax.tree.map(
            lambda a: np.where(status == 0, np.asarray(a, float).T, np.nan), (values, inferred)
        )
        errors, found = inferred or (None, [])
        ends |= dict(zip(quick, found, strict=True))
        return Outcome(status, estimates, errors, [ends.get(interval) for interval in spec.intervals])
