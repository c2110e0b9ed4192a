"""A checked study, and how its work is cut up."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from frechet_jax.distributions.law import Law
from frechet_jax.estimators.losses import Loss
from frechet_jax.fitting.own_code import has_own_code
from frechet_jax.fitting.recipe import make_recipe
from frechet_jax.inference.credible import has_no_estimate, loss_of
from frechet_jax.inference.intervals import why_not
from frechet_jax.inference.stress import STRESS_KINDS
from frechet_jax.inference.targets import Function
from frechet_jax.inference.wald import FROM_INFORMATION
from frechet_jax.models.fitted import Recipe
from frechet_jax.models.model import Model
from frechet_jax.models.table import choose_gev, choose_model
from frechet_jax.numerics.inputs import Numbers
from frechet_jax.study.define.conditions import Condition, Population
from frechet_jax.study.define.methods import Interval, Method, StudyTarget
from frechet_jax.study.define.plugins import source_hash

MAX_REPLICATIONS = 4_000_000_000
MEDIAN_REPLICATIONS = 100_000
_FEW_SAMPLES = 100_000
_CHUNK_VALUES = 2**21
_WORTH_ITS_OWN_KERNEL = 10**7


@dataclasses.dataclass(frozen=True)
class CheckedStudy:
    """A `Study`'s arguments, parsed. This is what is run, stored and sent to workers."""

    title: str
    seed: int
    replications: int
    conditions: tuple[Condition, ...]
    methods: tuple[Method, ...]
    targets: tuple[StudyTarget, ...]
    intervals: tuple[Interval, ...]
    known: tuple[str, ...]
    window_from_sample: bool
    dtype: str
    chunk_size: int | None
    raw: bool
    states_dtype: bool = True
    law: str = "frechet"  # the one that is fitted
    losses: tuple[Loss, ...] = ()  # to rank by, besides the squared error

    @property
    def two_sample(self) -> bool:
        return len(self.conditions[0].populations) == 2

    @property
    def has_own_code(self) -> bool:
        own_target = any(isinstance(target.measure, Function) for target in self.targets)
        return (
            own_target
            or bool(self.generators)
            or any(has_own_code(method.estimator, method.solver) for method in self.methods)
        )

    @property
    def populations(self) -> list[Population]:
        return [population for condition in self.conditions for population in condition.populations]

    @functools.cached_property
    def generators(self) -> list[Population]:
        """A population for each way in which a generator is called."""
        return list(
            {(p.generator, p.n, tuple(p.parameters)): p for p in self.populations if p.generator}.values()
        )

    @functools.cached_property
    def censors(self) -> bool:
        return any(population.design.kind != "complete" for population in self.populations)

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for condition in self.conditions for key in condition.values))

    @property
    def definition(self) -> dict[str, Any]:
        """All that decides a replication's results. The number of replications and the chunks do not."""
        later = {  # absent unless they are used, as in the first folders
            "law": None if self.law == "frechet" else self.law,
            "losses": [loss.label for loss in self.losses],
            "generators": {
                p.generator.label: source_hash(p.generator.function) for p in self.generators if p.generator
            },
        }
        return {
            "seed": self.seed,
            "conditions": sorted(condition.text for condition in self.conditions),
            "methods": [[method.label, method.definition] for method in self.methods],
            "targets": [[target.label, target.definition] for target in self.targets],
            "intervals": [dataclasses.asdict(interval) for interval in self.intervals],
            "known": sorted(self.known),
            "truncation": "sample" if self.window_from_sample else "known",
            "dtype": self.dtype,
        } | {key: value for key, value in later.items() if value}

    def with_default_dtype(self, stored: str | None, platform: Callable[[], str]) -> "CheckedStudy":
        """If the study states none: its folder's, or float64 except on a TPU, which only emulates that."""
        if self.states_dtype:
            return self
        return dataclasses.replace(self, dtype=stored or ("float32" if platform() == "tpu" else "float64"))

    @property
    def dtype_remark(self) -> str | None:
        if self.states_dtype or self.dtype == "float64":
            return None
        return (
            "The study states no dtype and runs in float32, the default for one begun on a TPU or stored so. "
            'For float64, set dtype = "float64" and use a new folder.'
        )

    def model(self, population: Population) -> tuple[Model, dict[str, Numbers]]:
        """What the methods fit, and the values that they are told."""
        if self.law != "frechet":
            told = population.as_gev.xi if "xi" in self.known else None
            return choose_gev(0.0 if self.law == "gumbel" else told)
        shape, scale = (
            population.parameters[name] if name in self.known else None for name in ("shape", "scale")
        )
        window = "sample" if population.window and self.window_from_sample else population.window
        return choose_model(shape, scale, 0.0, window)

    def true_law(self, population: Population) -> Law | None:
        """In the terms of the law that is fitted, if it can be."""
        return population.law if self.law == "frechet" else population.as_gev

    def recipe(self, method: Method, population: Population) -> Recipe:
        """The same for every loss, since only the estimates differ."""
        estimator = method.estimator.without_rule()
        return make_recipe(self.model(population)[0], estimator, population.design.scheme, method.solver)

    def loss(self, method: Method) -> Loss | None:
        """That of its estimates, unless they are those of its fitted law."""
        if not method.estimator.has_posterior or self.two_sample:
            return None
        return loss_of(self.model(self.conditions[0].populations[0])[0], method.estimator.rule)

    def estimates(self, method: Method, target: StudyTarget) -> bool:
        """A Bayes rule may be infinite whatever the sample."""
        model = self.model(self.conditions[0].populations[0])[0]
        return not (target.measure and has_no_estimate(model, target.measure, self.loss(method)))

    def is_unpadded(self, population: Population) -> bool:
        """Whether the work dwarfs a compilation for this very sample size."""
        return population.n * self.replications >= _WORTH_ITS_OWN_KERNEL

    @functools.cached_property
    def _has_quadrature(self) -> bool:
        return any(map(self.loss, self.methods))

    @functools.cached_property
    def _common_size(self) -> int:
        """In a study so small and simple that compiling is most of its time, all samples share one size."""
        populations = self.populations
        largest = max(population.size for population in populations)
        slow = (
            any(p.window for p in populations)
            or self._has_quadrature
            or any(i.kind not in FROM_INFORMATION for i in self.intervals)
        )
        small = largest <= 256 and len(populations) * self.replications <= _FEW_SAMPLES
        return largest if small and not slow else 0

    def width(self, population: Population) -> int:
        """Samples are padded to a few sizes, to share compilations."""
        n = population.size
        if self.is_unpadded(population):
            return n
        n, least = max(n, self._common_size), 64 if self._has_quadrature else 128
        return 32 if n <= 32 else max(least, 1 << (n - 1).bit_length())

    def chunk_rows(self, condition: Condition) -> int:
        if self.chunk_size:
            return self.chunk_size
        values = max(32, sum(map(self.width, condition.populations)), self.values_out)
        # Slow analyses get short chunks, so that little is lost with one.
        effort = max([1] + [(i.draws or 0) // 32 for i in self.intervals if i.kind == "bootstrap"])
        effort = max(effort, 8 if self._has_quadrature else 1)
        return 1 << max(0, (_CHUNK_VALUES // (values * effort)).bit_length() - 1)

    @property
    def values_out(self) -> int:
        return len(self.methods) * len(self.targets) * (2 + 2 * len(self.intervals))

    def applies(self, interval: Interval, method: Method, condition: Condition) -> bool:
        population = condition.populations[0]
        recipe = self.recipe(method, population)
        if self.two_sample and interval.kind not in STRESS_KINDS:
            return False
        return not why_not(interval.kind, recipe, population.design.kind)
