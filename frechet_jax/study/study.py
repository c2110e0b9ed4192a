"""`Study`: a simulation study, from Python or from a TOML file."""

import contextlib
import inspect
import logging
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from frechet_jax.data.censored import Censored
from frechet_jax.engine.blocks import platform
from frechet_jax.estimators.table import unknown_choice
from frechet_jax.study.analyses import STRESS_STRENGTH, read_aims, read_interval, read_method
from frechet_jax.study.checks import known_keys, listed, whole
from frechet_jax.study.chunk import precision
from frechet_jax.study.conditions import expand, make_condition
from frechet_jax.study.result import StudyResult
from frechet_jax.study.run import run_study
from frechet_jax.study.simulate import Source
from frechet_jax.study.spec import MAX_REPLICATIONS, Spec

FORMAT = 1
_log = logging.getLogger("frechet_jax")


def _choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise unknown_choice(f"value of {name}:", value, choices)
    return value


def _decoded(content: bytes, path: Path) -> str:
    wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    with contextlib.suppress(UnicodeError):
        return content.decode("utf-16" if wide else "utf-8-sig")
    if not wide and b"\0" not in content:
        with contextlib.suppress(UnicodeError):
            text = content.decode("cp1252")
            _log.warning(
                f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."
            )
            return text
    raise ValueError("the file is not text in a known encoding: save it as UTF-8")


class Study:
    """A simulation study. The arguments are the keys of a study file, and are all checked at once."""

    def __init__(
        self,
        *,
        grid: Any = None,
        cases: Any = None,
        seed: int = 0,
        replications: int = 1000,
        methods: Any = ("mle",),
        targets: Any = None,
        intervals: Any = (),
        known: Any = (),
        truncation: str = "known",
        dtype: str | None = None,
        chunk_size: int | None = None,
        raw: bool = False,
        title: str = "Simulation study",
        _folder: Path | None = None,
    ) -> None:
        conditions = expand(grid, cases)
        fixed = tuple(_choice(name, "known", ("shape", "scale")) for name in listed(known, "known", True))
        free = [name for name in ("shape", "scale") if name not in fixed]
        if not free:
            raise ValueError("known lists both shape and scale, which leaves nothing to estimate")
        if targets is None:
            targets = [STRESS_STRENGTH] if len(conditions[0].populations) == 2 else free
        if not isinstance(raw, bool):
            raise ValueError(f"raw must be true or false, not {raw!r}")
        self._spec = Spec(
            title=str(title),
            seed=whole(seed, "seed", 0, 2**63 - 1),
            replications=whole(replications, "replications", 1, MAX_REPLICATIONS),
            conditions=conditions,
            methods=tuple(read_method(method, _folder) for method in listed(methods, "methods")),
            aims=tuple(aim for target in listed(targets, "targets") for aim in read_aims(target, _folder)),
            intervals=tuple(map(read_interval, listed(intervals, "intervals", True))),
            known=fixed,
            window_from_sample=_choice(truncation, "truncation", ("known", "sample")) == "sample",
            dtype="float64" if dtype is None else _choice(dtype, "dtype", ("float64", "float32")),
            states_dtype=dtype is not None,
            chunk_size=None if chunk_size is None else whole(chunk_size, "chunk_size", 1, MAX_REPLICATIONS),
            raw=raw,
        )
        self._spec.check()
        self._last_dtype: str | None = None

    @classmethod
    def from_toml(cls, path: Any, **overrides: Any) -> "Study":
        """Read a study file. Keyword arguments replace its values."""
        path = Path(path)
        content = path.read_bytes()
        try:
            table = tomllib.loads(_decoded(content, path))
            if table.pop("format", FORMAT) != FORMAT:
                raise ValueError(f"this release reads study files of format = {FORMAT}")
            keys = [name for name in inspect.signature(cls).parameters if not name.startswith("_")]
            misplaced = [key for key in keys if isinstance(table.get("grid"), dict) and key in table["grid"]]
            if misplaced:
                raise ValueError(f"{misplaced[0]} stands under [grid]: move it to the top of the file")
            return cls(
                **known_keys({"title": path.stem} | table | overrides, keys, "the study"), _folder=path.parent
            )
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def conditions(self) -> list[dict[str, Any]]:
        return [dict(condition.values) for condition in self._spec.conditions]

    def run(self, out: Any = None, *, client: Any = None, progress: bool = False) -> StudyResult:
        """Run the study or, if `out` holds part of it, finish it.

        Args:
            out: a folder for the tables and for finished chunks.
            client: a Dask `Client`, or a scheduler's address.
            progress: whether to draw a progress bar on standard error.
        """
        result = run_study(self._spec, None if out is None else Path(out), client, progress)
        self._last_dtype = result._spec.dtype
        return result

    def sample(self, condition: int | Mapping[str, Any], replication: int) -> Any:
        """Replay one replication, counted from 0, of a condition given by its index or its values.

        Returns an array or a `Censored`, or the stress's and the strength's as a pair.
        """
        spec = self._spec.with_default_dtype(self._last_dtype, platform)
        if isinstance(condition, Mapping):
            chosen = make_condition(condition)
            if all(chosen.text != other.text for other in spec.conditions):
                raise ValueError(f"the study has no condition {dict(condition)}")
        else:
            chosen = spec.conditions[whole(condition, "condition", 0, len(spec.conditions) - 1)]
        numbers = np.array([whole(replication, "replication", 0, MAX_REPLICATIONS)], np.uint32)
        found = []
        for i, population in enumerate(chosen.populations):
            source = Source.of(population, chosen.stream(spec.seed, f"sample {i}"), population.n, spec.dtype)
            with precision(spec):
                sample = source.many(numbers, population.n)
                x = np.array(sample.values)[0]
                detail = np.array(sample.detail)[0] if sample.scheme == "right" else population.censoring
            found.append(x if sample.scheme == "complete" else getattr(Censored, sample.scheme)(x, detail))
        return tuple(found) if spec.two_sample else found[0]
