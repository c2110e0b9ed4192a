"""How to speak to whoever asked for a table."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Iterable


def some(items: Iterable[object], most: int = 5) -> str:
    listed = [str(item) for item, _ in zip(items, range(most + 1), strict=False)]
    return ", ".join(listed[:most]) + " and more" * (len(listed) > most)


def _as_keyword(name: str, value: object = "") -> str:
    return f"{name}=" if value == "" else f"{name}={value!r}"


@dataclasses.dataclass(frozen=True)
class Caller:
    """`option(name)` or `option(name, value)` spells an option as the caller would write it."""

    remark: Callable[[str], None] = logging.getLogger("frechet_jax").warning
    option: Callable[..., str] = _as_keyword
    stage: Callable[[str], contextlib.AbstractContextManager] = contextlib.nullcontext  # around long work


class Doubts:
    """For a Python caller: what a command would warn of is gathered, and its other remarks are logged."""

    def __init__(self) -> None:
        self.caller, self._found = Caller(self._remark), dict[str, None]()

    def _remark(self, text: str) -> None:
        if text.startswith("Warning: "):
            self.add(text.removeprefix("Warning: "))
        else:
            logging.getLogger("frechet_jax").warning(text)

    def add(self, text: str | None) -> None:
        if text:
            self._found[text] = None

    @property
    def text(self) -> str:
        return " ".join(self._found)
