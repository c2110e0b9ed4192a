import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import close, draw

import frechet_jax as fj
from frechet_jax.study.execute import identity

X, SETTINGS = draw(9), {"value": 2.0}


@pytest.fixture(autouse=True)
def _settings_as_at_first():
    SETTINGS["value"] = 2.0


def formula(x):
    return SETTINGS["value"], x.mean()


def study(**keys):
    return fj.Study(**{"grid": {"shape": 2, "n": 9}, "replications": 8, "targets": ["shape"]} | keys)


def mean(result):
    return result.summary.query("measure == 'mean'")["value"].item()


def closing_over(middle):
    weights = jnp.ones(2001).at[1000].set(middle)  # too long for its repr to show the middle
    return lambda x: (jax.jit(lambda: weights.mean())(), x.mean())


@pytest.mark.parametrize(
    ("make", "first", "second"),
    [
        (closing_over, 1.0, 1 + 1e-12),
        (lambda rate: {"name": "mle", "solver": optax.adam(rate)}, 0.1, 1e-6),
    ],
    ids=["array", "optimiser"],
)
def test_a_folder_resumes_only_for_the_same_code(tmp_path, make, first, second):
    expected = mean(study(methods=[make(first)]).run(tmp_path))
    with pytest.raises(ValueError, match=r"different study: its method .* computed something else"):
        study(methods=[make(second)]).run(tmp_path)
    assert mean(study(methods=[make(first)]).run(tmp_path)) == expected


@pytest.mark.parametrize("age", ["no fingerprints", "other libraries"])
def test_an_older_folder_is_checked_against_its_own_results(tmp_path, monkeypatch, age):
    study(methods=[formula]).run(tmp_path)
    manifest = json.loads((tmp_path / "study.json").read_text())
    if age == "no fingerprints":
        del manifest["code"]
    else:
        manifest["code"]["fingerprints"] = dict.fromkeys(manifest["code"]["fingerprints"], "traced otherwise")
        monkeypatch.setattr(identity, "_environment", lambda: "newer")
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    SETTINGS["value"] = 2.001
    with pytest.raises(ValueError, match="do not give its stored results"):
        study(methods=[formula]).run(tmp_path)
    SETTINGS["value"] = 2.0
    assert set(study(methods=[formula], replications=12).run(tmp_path).summary["used"]) == {0, 12}


def test_what_cannot_be_fingerprinted_is_never_taken_for_the_same(tmp_path):
    def hidden(x):
        two = jax.pure_callback(
            lambda: np.float32(2), jax.ShapeDtypeStruct((), np.float32), vmap_method="sequential"
        )
        return two, x.mean()

    close(mean(study(methods=[hidden]).run(tmp_path)), 2, 1e-12)
    with pytest.raises(ValueError, match="calls back into Python"):
        study(methods=[hidden]).run(tmp_path)


def test_files_beside_a_study_are_its_own_and_are_read_again(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    first.mkdir()
    (first / "mine.py").write_text("import constants\n\ndef fixed(x):\n    return constants.SHAPE, 1.0\n")
    (first / "s.toml").write_text(
        'replications = 8\nmethods = ["mine:fixed"]\ntargets = "shape"\n[grid]\nshape = 2\nn = 9'
    )
    shutil.copytree(first, second)
    for folder, shape in ((first, 2.5), (second, 3.5), (first, 4.5)):
        (folder / "constants.py").write_text(f"SHAPE = {shape}\n")
        close(mean(fj.Study.from_toml(folder / "s.toml").run(tmp_path / str(shape))), shape, 1e-12)
    with pytest.raises(ValueError, match="different study"):
        fj.Study.from_toml(first / "s.toml").run(tmp_path / "2.5")
