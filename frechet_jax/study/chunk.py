"""Simulate and analyse one chunk of replications."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.stress_strength import probability
from frechet_jax.fitting.batching import map_rows
from frechet_jax.fitting.fit import fit_sample
from frechet_jax.fitting.result import Fit, lead, map_fit
from frechet_jax.inference.information import local_covariance, sensitivity, standard_error
from frechet_jax.inference.intervals import interval_ends
from frechet_jax.inference.stress import delta_ends, delta_method, stress_ends
from frechet_jax.inference.targets import as_target
from frechet_jax.inference.wald import FROM_INFORMATION, critical_value
from frechet_jax.numerics.arrays import replace
from frechet_jax.study.analyses import Method
from frechet_jax.study.conditions import Population
from frechet_jax.study.simulate import simulate, true_law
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


def _target_values(_: None, laws: tuple[Law, ...], targets: tuple) -> Array:
    if len(laws) == 2:
        return probability(*laws)[None]
    return jnp.stack([target(laws[0]) for target in targets])


def _from_information(kinds: tuple[str, ...], row: Fit, targets: tuple, levels: Array) -> tuple[Array, list]:
    """Standard errors and every interval that needs only the information, from one pass over the data."""
    covariance, z = local_covariance(row), critical_value(levels)
    errors = [standard_error(sensitivity(target, row.dist, row.free)[1], covariance) for target in targets]
    ends = [
        [FROM_INFORMATION[kind](row, t, covariance, z[i]) for t in targets] for i, kind in enumerate(kinds)
    ]
    return jnp.stack(errors), [jnp.asarray(pairs) for pairs in ends]


def _from_both(kinds: tuple[str, ...], rows: tuple[Fit, Fit], levels: Array) -> tuple[Array, list]:
    odds, error = delta_method(*rows)
    ends = [delta_ends(kind, odds, error, levels[i])[None] for i, kind in enumerate(kinds)]
    return (error * jax.nn.sigmoid(odds) * jax.nn.sigmoid(-odds))[None], ends


@dataclasses.dataclass
class Chunk:
    """Use it inside `precision`."""

    spec: Spec
    task: Task

    def __post_init__(self) -> None:
        spec = self.spec
        self.condition = spec.conditions[self.task.condition]
        self.numbers = np.arange(self.task.start, self.task.stop, dtype=np.uint32)
        self.targets = tuple(as_target(aim.target, np.dtype(spec.dtype)) for aim in spec.aims if aim.target)
        self.samples = [
            simulate(
                population, self._stream(f"sample {i}"), self.numbers, spec.width(population), spec.dtype
            )
            for i, population in enumerate(self.condition.populations)
        ]

    def _stream(self, purpose: str) -> np.ndarray:
        return self.condition.stream(self.spec.seed, purpose)

    def truth(self) -> np.ndarray:
        laws = tuple(true_law(population, self.spec.dtype) for population in self.condition.populations)
        return self._values(lead(laws, 1), 1)[:, 0]

    def _values(self, laws: tuple[Law, ...], count: int) -> np.ndarray:
        width = _QUADRATURE_WIDTH if self.spec.two_sample else 64
        return np.asarray(map_rows(_target_values, None, laws, (count,), width, self.targets), float).T

    def _fit(self, method: Method, population: Population, sample: Sample) -> Fit:
        if self.spec.is_unpadded(population) or not method.estimator.takes_masks:
            sample = unpadded(sample, population.n)
        sample = method.view(sample) if method.view else sample
        return fit_sample(sample, method.estimator, self.spec.given(population), method.solver)

    def analyse(self, method: Method) -> Outcome:
        spec, count = self.spec, len(self.numbers)
        fits = [
            self._fit(method, *pair) for pair in zip(self.condition.populations, self.samples, strict=True)
        ]
        first, last = np.asarray(fits[0].status), np.asarray(fits[-1].status)
        status = np.where(first != 0, first, last)
        wanted = [interval for interval in spec.intervals if spec.applies(interval, method, self.condition)]
        errors, ends = None, {}
        if method.estimator.name == "mle":
            quick = [interval for interval in wanted if interval.kind in FROM_INFORMATION]
            kinds, levels = tuple(i.kind for i in quick), np.asarray([i.level for i in quick], spec.dtype)
            if spec.two_sample:
                errors, found = map_rows(_from_both, kinds, tuple(fits), (count,), _QUADRATURE_WIDTH, levels)
            else:
                errors, found = map_fit(_from_information, kinds, fits[0], shared=(self.targets, levels))
            errors = np.asarray(errors, float).T
            ends = {
                interval: np.asarray(pairs, float).T for interval, pairs in zip(quick, found, strict=True)
            }
        for interval in wanted:
            if interval not in ends:
                request: Any = (
                    interval.kind,
                    np.asarray(interval.level, spec.dtype),
                    self._stream(interval.kind),
                )
                request += (interval.draws, self.numbers)
                pairs = [] if spec.two_sample else interval_ends(fits[0], self.targets, *request)
                ends[interval] = np.asarray(
                    pairs or [stress_ends(fits[0], fits[1], *request)], float
                ).swapaxes(0, 1)
        estimates = np.where(status == 0, self._values(tuple(fit.dist for fit in fits), count), np.nan)
        return Outcome(status, estimates, errors, [ends.get(interval) for interval in spec.intervals])


def unpadded(sample: Sample, n: int) -> Sample:
    def trimmed(leaf: Any) -> Any:
        return leaf if leaf.shape[-1] <= n else np.asarray(leaf)[:, :n]

    return jax.tree.map(trimmed, replace(sample, where=None))


def precision(spec: Spec) -> Any:
    """A context for the study's float type, which leaves other threads and later code as they were."""
    return jax.enable_x64(spec.dtype == "float64")
