import pytest

import frechet_jax as fj

CLEAN = 'title = "Étude"\nseed = 3\n[grid]\nshape = 2.5\nn = [10, 20]\n'


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r"),
        f"```toml\n{CLEAN}```\n",
        CLEAN.replace(" =", "\xa0="),
        CLEAN.replace('"Étude"', "“Étude”"),
        CLEAN.replace("2.5", '"2.5"').replace("10", '"10"').replace("3", "'3'"),
    ],
)
def test_a_file_saved_otherwise_is_the_same_study(tmp_path, text):
    (file := tmp_path / "s.toml").write_bytes(text.encode())
    study = fj.Study.from_toml(file)
    assert study.conditions == [{"shape": 2.5, "n": 10}, {"shape": 2.5, "n": 20}]
    assert (study._checked.title, study._checked.seed) == ("Étude", 3)
