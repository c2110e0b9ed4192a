"""A study file's table, however an editor has saved it."""

import contextlib
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

_log = logging.getLogger("frechet_jax")
_NUMERIC_KEYS = ("format", "seed", "replications", "chunk_size", "grid", "cases")
_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*(\.\d+)?([eE][-+]?\d+)?|inf)", re.ASCII)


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


def _mended(text: str) -> str:
    """Without what pasting from a page adds: a code fence, other spaces and curled quotation marks."""
    text = re.sub(r"(?m)^```\w*$", "", text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00"))
    return re.sub("[“”]", '"', re.sub("[\xa0\u2009\u202f\u3000]", " ", text))


def _with_numbers(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_with_numbers, value))
    if isinstance(value, dict):
        return {key: _with_numbers(part) for key, part in value.items()}
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        with contextlib.suppress(ValueError):
            return int(value)
        return float(value)
    return value


def read_toml(path: Path) -> dict[str, Any]:
    """Valid TOML is read as it stands, except that a number may be in quotation marks."""
    text = _decoded(path.read_bytes(), path)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        table = tomllib.loads(_mended(text))
    return table | {key: _with_numbers(table[key]) for key in _NUMERIC_KEYS if key in table}
