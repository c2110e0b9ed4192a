"""What `frechet fit` was asked to do."""

import dataclasses
import math


@dataclasses.dataclass(frozen=True)
class FileFormat:
    """What the user said about the file. None is worked out from its content."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be . or , and not {self.decimal!r}")


@dataclasses.dataclass(frozen=True)
class FitRequest:
    columns: dict[str, str]  # from the option's name to the column's
    method: str
    shape: float | None
    scale: float | None
    loc: float | None
    truncation: tuple[float, float] | None
    targets: dict[str, list[float]]
    interval: str
    level: float
    test: str
    draws: int | None
    seed: int

    def __post_init__(self) -> None:
        given = self.columns.keys()
        if ("lower" in given) != ("upper" in given):
            raise ValueError("--lower and --upper go together")
        if "lower" in given and given & {"column", "event"}:
            raise ValueError("--lower and --upper take the place of --column and --event")

    @staticmethod
    def location(text: str) -> float | None:
        try:
            if text.lower() == "free" or math.isfinite(float(text)):
                return None if text.lower() == "free" else float(text)
        except ValueError:
            pass
        raise ValueError(f"--loc must be a number or 'free', not {text!r}")
