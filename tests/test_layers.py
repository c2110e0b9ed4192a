"""The check on private names, and the layout that the manual describes."""

import re

import pytest
from helpers import ROOT, python

CHECK = ROOT / ".ci/privacy.py"
LOWER = 'class Method:\n    name = "mle"\n    _kept: int\n\n    def _hook(self):\n        return self._kept\n'


def test_the_source_keeps_to_its_layers():
    assert python(CHECK, ROOT / "frechet_jax").stderr == ""


@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        ("method._kept", "_kept is not upper's"),
        ("getattr(method, '_kept')", "_kept is not upper's"),
        ("replace(method, _kept=1)", "_kept is not upper's"),
        ("class Own(Method):\n    def run(self):\n        self._hook()", "_hook is not upper's"),
        ("class Own:\n    _kept = 1\nmethod._kept", "_kept is not upper's"),
        ("from lower.part import _helper", "_helper is private"),
        ("method.name in ('mle', 'lse')", "not if it is 'mle'"),
        ("class Own:\n    _mine = 1\nOwn._mine, pair._replace(a=1), method.__class__", None),
    ],
)
def test_what_the_check_refuses(code, complaint, tmp_path):
    for layer, text in (("lower", LOWER), ("upper", code)):
        (tmp_path / layer).mkdir()
        (tmp_path / layer / "part.py").write_text(text)
    done = python(CHECK, tmp_path, check=False)
    assert done.returncode == (complaint is not None)
    assert (complaint or "") in done.stderr


def test_every_layer_has_its_tests_and_its_line_in_the_manual():
    layers = {path.parent.name for path in ROOT.glob("frechet_jax/*/__init__.py")}
    assert layers == {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    assert layers == set(re.findall(r"`(\w+)/`", page.split("\n## ")[0]))
