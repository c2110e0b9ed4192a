"""A checked study, and the limits on its size."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from frechet_jax.distributions.law import Law
from frechet_jax.fitting.own_code import has_own_code
from frechet_jax.fitting.recipe import make_recipe
from frechet_jax.inference.intervals import check_kind, why_not
from frechet_jax.inference.stress import STRESS_KINDS
from frechet_jax.inference.targets import Function, Parameter
from frechet_jax.inference.wald import FROM_INFORMATION
from frechet_jax.models.fitted import Recipe
from frechet_jax.models.model import Model
from frechet_jax.models.table import choose_gev, choose_model
from frechet_jax.numerics.inputs import Numbers
from frechet_jax.study.checks import distinct
from frechet_jax.study.conditions import Condition, Population
from frechet_jax.study.methods import STRESS_STRENGTH, Interval, Method, StudyTarget

MAX_REPLICATIONS = 4_000_000_000
MAX_METHODS = 32
MAX_METHODS_TIMES_TARGETS = 256
MAX_CHUNK_BYTES = 2**30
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

    @property
    def two_sample(self) -> bool:
        return len(self.conditions[0].populations) == 2

    @property
    def has_own_code(self) -> bool:
        own_target = any(isinstance(target.measure, Function) for target in self.targets)
        return own_target or any(has_own_code(method.estimator, method.solver) for method in self.methods)

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for condition in self.conditions for key in condition.values))

    @property
    def definition(self) -> dict[str, Any]:
        """All that decides a replication's results. The number of replications and the chunks do not."""
        return {
            "seed": self.seed,
            "conditions": sorted(condition.text for condition in self.conditions),
            "methods": [[method.label, method.definition] for method in self.methods],
            "targets": [[target.label, target.definition] for target in self.targets],
            "intervals": [dataclasses.asdict(interval) for interval in self.intervals],
            "known": sorted(self.known),
            "truncation": "sample" if self.window_from_sample else "known",
            "dtype": self.dtype,
        } | ({} if self.law == "frechet" else {"law": self.law})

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

    def true_law(self, population: Population) -> Law:
        """In the terms of the law that is fitted, if it can be."""
        return population.law if self.law == "frechet" else population.as_gev

    def recipe(self, method: Method, population: Population) -> Recipe:
        return make_recipe(self.model(population)[0], method.estimator, population.scheme, method.solver)

    def is_unpadded(self, population: Population) -> bool:
        """Whether the work dwarfs a compilation for this very sample size."""
        return population.n * self.replications >= _WORTH_ITS_OWN_KERNEL

    @functools.cached_property
    def _common_size(self) -> int:
        """In a study so small and simple that compiling is most of its time, all samples share one size."""
        populations = [population for condition in self.conditions for population in condition.populations]
        largest = max(population.n for population in populations)
        slow = any(p.window for p in populations) or any(
            i.kind not in FROM_INFORMATION for i in self.intervals
        )
        small = largest <= 256 and len(populations) * self.replications <= _FEW_SAMPLES
        return largest if small and not slow else 0

    def width(self, population: Population) -> int:
        """Samples are padded to a few sizes, to share compilations."""
        n = population.n
        if self.is_unpadded(population):
            return n
        n = max(n, self._common_size)
        return 32 if n <= 32 else max(128, 1 << (n - 1).bit_length())

    def chunk_rows(self, condition: Condition) -> int:
        if self.chunk_size:
            return self.chunk_size
        values = max(32, sum(map(self.width, condition.populations)), self.values_out)
        # Slow analyses get short chunks, so that little is lost with one.
        effort = max([1] + [(i.draws or 0) // 32 for i in self.intervals if i.kind == "bootstrap"])
        return 1 << max(0, (_CHUNK_VALUES // (values * effort)).bit_length() - 1)

    @property
    def values_out(self) -> int:
        return len(self.methods) * len(self.targets) * (2 + 2 * len(self.intervals))

    def applies(self, interval: Interval, method: Method, condition: Condition) -> bool:
        population = condition.populations[0]
        recipe = self.recipe(method, population)
        if self.two_sample and interval.kind not in STRESS_KINDS:
            return False
        return not why_not(interval.kind, recipe, population.scheme)

    def check(self) -> None:
        distinct([repr(method.label) for method in self.methods], "methods (give one a label)")
        distinct([repr(target.label) for target in self.targets], "targets")
        distinct([(interval.kind, interval.level) for interval in self.intervals], "intervals")
        if len(self.methods) > MAX_METHODS:
            raise ValueError(f"the study has {len(self.methods)} methods, past the limit of {MAX_METHODS}")
        if len(self.methods) * len(self.targets) > MAX_METHODS_TIMES_TARGETS:
            raise ValueError(f"methods times targets is past the limit of {MAX_METHODS_TIMES_TARGETS}")
        self._check_law()
        for target in self.targets:
            if (target.measure is None) != self.two_sample:
                raise ValueError(
                    f"target {target.label!r} does not fit the design: {STRESS_STRENGTH} is the one target "
                    "of conditions with stress_shape and strength_shape, and needs them"
                )
            if isinstance(target.measure, Parameter) and target.measure.name in self.known:
                raise ValueError(f"target {target.label!r} is listed under known, so it is not estimated")
        if self.window_from_sample and not any(c.populations[0].window for c in self.conditions):
            raise ValueError('truncation = "sample" needs conditions with lower or upper')
        self._check_pairings()
        for condition in self.conditions:
            row = 8 * (sum(map(self.width, condition.populations)) + self.values_out)
            size = row * min(self.chunk_rows(condition), self.replications)
            if size > MAX_CHUNK_BYTES:
                raise ValueError(
                    f"a chunk would take {size / 2**20:,.0f} MiB, past the memory limit of "
                    f"{MAX_CHUNK_BYTES // 2**20:,} MiB a chunk: lower chunk_size"
                )

    def _check_law(self) -> None:
        populations = [population for condition in self.conditions for population in condition.populations]
        if self.law != "frechet" and (self.two_sample or any(p.window for p in populations)):
            raise ValueError(f'law = "{self.law}" takes no truncation and no stress-strength conditions')
        names = [t.measure.name for t in self.targets if isinstance(t.measure, Parameter)]
        if self.law == "frechet" and populations[0].is_gev and (names or self.known):
            raise ValueError(
                f'with law = "frechet", conditions with xi have no true {[*self.known, *names][0]}: '
                "leave out known, and list targets such as return_level(100)"
            )
        model = self.model(populations[0])[0]
        for name in (name for name in names if name not in (*model.estimated, *self.known)):
            raise ValueError(f'target {name!r} is not estimated under law = "{self.law}"')

    def _check_pairings(self) -> None:
        kinds = {
            (c.populations[0].scheme, c.populations[0].window is None): c for c in self.conditions
        }.values()
        for condition in kinds:
            population = condition.populations[0]
            for method in self.methods:
                if method.estimator.needs_shape and "shape" not in self.known:
                    raise ValueError(f'method {method.label!r} needs known = ["shape"]')
                recipe = self.recipe(method, population)
        for interval in self.intervals:
            if not any(self.applies(interval, method, c) for method in self.methods for c in kinds):
                check_kind(interval.kind, recipe, population.scheme)
                raise ValueError(f"a stress-strength study takes intervals of kind {', '.join(STRESS_KINDS)}")
