"""Simulate and analyse one chunk of replications."""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from frechet_jax.data.sample import Sample
from frechet_jax.engine.axes import lead
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.meshes import without_mesh
from frechet_jax.fitting.batch import known_arrays
from frechet_jax.fitting.own_code import stamped
from frechet_jax.inference.intervals import interval_ends
from frechet_jax.inference.stress import stress_ends
from frechet_jax.inference.targets import as_target
from frechet_jax.inference.wald import FROM_INFORMATION
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.records import replace
from frechet_jax.study.analyse import Kinds, Measured, analyse, draw_and_analyse, target_values
from frechet_jax.study.checked import CheckedStudy
from frechet_jax.study.conditions import Population
from frechet_jax.study.methods import Interval, Method
from frechet_jax.study.simulate import Sampler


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
def precision(study: CheckedStudy) -> Iterator[None]:
    """A context for the study's float type, which leaves other threads and later code as they were."""
    with jax.enable_x64(study.dtype == "float64"), without_mesh():
        yield


class Chunk:
    """Use it inside `precision`."""

    def __init__(self, study: CheckedStudy, task: Task) -> None:
        self.study, self.condition = study, study.conditions[task.condition]
        self.populations, self.dtype = self.condition.populations, np.dtype(study.dtype)
        self.numbers = np.arange(task.start, task.stop, dtype=np.uint32)
        models, known = zip(*map(study.model, self.populations), strict=True)
        self.known = [known_arrays(models[0], values, self.dtype) for values in known]
        self.targets = tuple(as_target(t.measure, models[0], self.dtype) for t in study.targets if t.measure)
        self.samplers = [
            Sampler.of(p, self.condition.stream(study.seed, f"sample {i}"), study.width(p), study.dtype)
            for i, p in enumerate(self.populations)
        ]

    @functools.cached_property
    def samples(self) -> list[Sample]:
        pairs = zip(self.samplers, self.populations, strict=True)
        return [sampler.many(self.numbers, population.n) for sampler, population in pairs]

    def truth(self) -> np.ndarray:
        laws = tuple(map(self.study.true_law, self.populations))
        laws = lead(jax.tree.map(lambda value: np.asarray(value, self.dtype), laws), 1)
        return np.asarray(target_values(laws, (1,), self.targets), float)[0]

    def _as_seen(self, method: Method, population: Population, sample: Sample) -> Sample:
        if self.study.is_unpadded(population) or not method.estimator.takes_masks:
            unmasked = replace(sample, where=None)
            sample = jax.tree.map(lambda leaf: np.asarray(leaf)[:, : population.n], unmasked)
        return method.view(sample) if method.view else sample

    def _analysed(
        self, method: Method, kinds: Kinds, levels: np.ndarray, needs_fits: bool
    ) -> tuple[tuple[Fitted, ...], Measured]:
        """Large work is worth one kernel for all its steps. Other work shares each step's kernel."""
        study, first, sampler = self.study, self.populations[0], self.samplers[0]
        recipe, shared = study.recipe(method, first), (self.known, self.targets, levels)
        if study.is_unpadded(first) and not (needs_fits or study.two_sample or method.view):
            config, batch = (stamped(recipe, first.n, self.dtype), kinds), self.numbers.shape
            return (), map_rows(draw_and_analyse, config, self.numbers, batch, first.n, sampler, *shared)
        samples = [self._as_seen(method, *pair) for pair in zip(self.populations, self.samples, strict=True)]
        return analyse(recipe, kinds, samples, *shared)

    def _other_interval(self, fits: tuple[Fitted, ...], interval: Interval) -> np.ndarray:
        level = np.asarray(interval.level, self.dtype)
        stream = self.condition.stream(self.study.seed, interval.kind)
        options = (interval.kind, level, stream, interval.draws, self.numbers)
        if self.study.two_sample:
            return np.asarray(stress_ends(fits[0], fits[1], *options), float)[:, None]
        return np.asarray(interval_ends(fits[0], self.targets, *options), float).swapaxes(0, 1)

    def outcome(self, method: Method) -> Outcome:
        wanted = [i for i in self.study.intervals if self.study.applies(i, method, self.condition)]
        quick = [interval for interval in wanted if interval.kind in FROM_INFORMATION]
        kinds, levels = tuple(i.kind for i in quick), np.asarray([i.level for i in quick], self.dtype)
        fits, measured = self._analysed(method, kinds, levels, needs_fits=wanted != quick)
        first, last = np.asarray(measured.statuses[0]), np.asarray(measured.statuses[-1])
        status = np.where(first != 0, first, last)
        estimates, inferred = jax.tree.map(
            lambda a: np.where(status == 0, np.asarray(a, float).T, np.nan), measured[1:]
        )
        errors, found = inferred or (None, [])
        ends = dict(zip(quick, found, strict=True))
        ends |= {
            interval: self._other_interval(fits, interval) for interval in wanted if interval not in quick
        }
        return Outcome(status, estimates, errors, [ends.get(interval) for interval in self.study.intervals])
