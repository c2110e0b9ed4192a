"""The manual's code, the examples and the docstrings all run."""

import doctest
import importlib
import pkgutil
import re
import runpy

import pytest
from helpers import ROOT

import frechet_jax as fj

pytestmark = pytest.mark.usefixtures("unoptimised")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def _as_a_user_would():
    import jax

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@pytest.mark.parametrize("case", [page.name for page in PAGES])
def test_page(case, tmp_path, monkeypatch):
    [page] = [page for page in PAGES if page.name == case]
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "__main__"})
    for text in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(text)
        assert fj.Study.from_toml("study.toml").conditions
    for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
        assert (page.parent / link).exists()


@pytest.mark.parametrize("case", [path.name for path in sorted((ROOT / "examples").glob("*.py"))])
def test_example(case, capsys):
    """Each one asserts that it found the truth."""
    runpy.run_path(str(ROOT / "examples" / case), run_name="__main__")
    assert capsys.readouterr().out


def test_example_studies_are_valid():
    assert all(fj.Study.from_toml(path).conditions for path in (ROOT / "examples").glob("*.toml"))


def test_docstrings():
    names = [
        module.name
        for module in pkgutil.walk_packages(fj.__path__, "frechet_jax.")
        if "__main__" not in module.name
    ]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 5
    assert not any(result.failed for result in results)


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in fj.__all__ if f"`{name}" not in manual] == []
