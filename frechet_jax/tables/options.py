"""What a caller can say about a table and its fits."""

import dataclasses
from collections.abc import Mapping, Sequence


@dataclasses.dataclass(frozen=True)
class FileFormat:
    """None is worked out from the file's content."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None


@dataclasses.dataclass(frozen=True)
class FitOptions:
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)  # from a role to a column's name
    method: str = "mle"
    shape: float | None = None
    scale: float | None = None
    loc: float | None = 0.0
    truncation: tuple[float, float] | None = None
    targets: Mapping[str, Sequence[float]] = dataclasses.field(default_factory=dict)
    interval: str = "auto"
    level: float = 0.95
    test: str = "ad"
    draws: int | None = None
    seed: int = 0
