"""The true value of each target under a condition."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from frechet_jax.engine.axes import lead
from frechet_jax.engine.batching import map_rows
from frechet_jax.inference.targets import Quantile, Reliability, ReturnLevel, Target
from frechet_jax.numerics.shapes import Code, Stream, Values
from frechet_jax.numerics.streams import substream
from frechet_jax.study.define.checked import CheckedStudy
from frechet_jax.study.define.conditions import Condition
from frechet_jax.study.define.generators import Generator
from frechet_jax.study.execute.analyse import target_values

GENERATED_VALUES = 2**23


def _draws(generator: Generator, number: Code, stream: Stream) -> Values:
    return generator(substream(stream, number), None)


@functools.lru_cache(maxsize=64)
def _measured(generator: Generator, seed: int, wanted: tuple[tuple[type, float], ...]) -> list[float]:
    numbers = np.arange(-(-GENERATED_VALUES // generator.n), dtype=np.uint32)
    stream = Condition({"generator": generator.label}, ()).stream(seed, "truth")
    x = np.asarray(map_rows(_draws, generator, numbers, numbers.shape, generator.n, stream))
    if np.isnan(x).any():
        raise ValueError(f"generator {generator.label!r} gave NaN, so the targets have no true value")
    measures: dict[type, Callable] = {
        Reliability: lambda t: np.mean(x > t),
        Quantile: lambda p: np.quantile(x, p),
        ReturnLevel: lambda period: np.quantile(x, 1 - 1 / period),
    }
    return [float(measures[kind](value)) for kind, value in wanted]


def true_values(study: CheckedStudy, condition: Condition, targets: tuple[Target, ...]) -> np.ndarray:
    """From the condition's law or, if it has none, from many draws of its generator."""
    first = condition.populations[0]
    if first.generator and not first.parameters:
        wanted: tuple = tuple((type(t.measure), float(*vars(t.measure).values())) for t in study.targets)
        return np.array(_measured(first.generator.prepared(first.n, study.dtype, None), study.seed, wanted))
    laws = tuple(map(study.true_law, condition.populations))
    laws = lead(jax.tree.map(lambda value: np.asarray(value, study.dtype), laws), 1)
    return np.asarray(target_values(laws, (1,), targets), float)[0]
