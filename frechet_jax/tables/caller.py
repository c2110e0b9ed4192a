"""How to speak to whoever asked for a table."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable


def _as_keyword(name: str, value: object = "") -> str:
    return f"{name}=" if value == "" else f"{name}={value!r}"


@dataclasses.dataclass(frozen=True)
class Caller:
    """`option(name)` or `option(name, value)` spells an option as the caller would write it."""

    remark: Callable[[str], None] = logging.getLogger("frechet_jax").warning
    option: Callable[..., str] = _as_keyword
    stage: Callable[[str], contextlib.AbstractContextManager] = contextlib.nullcontext  # around long work
