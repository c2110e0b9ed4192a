import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close, python

import frechet_jax as fj
from frechet_jax.engine.disk_cache import NotOurs, signature
from frechet_jax.engine.fingerprint import fingerprint

SCRIPT = """
import json, sys, jax, jax.numpy as jnp, frechet_jax as fj
jax.config.update("jax_enable_x64", True)
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
fj.enable_cache()
power = float(sys.argv[1])
cdf = lambda x, scale: 1 - jnp.exp(-((x / scale) ** power))
mine = fj.Family("mine", cdf, parameters={"scale": (0, jnp.inf)})
fit = fj.fit([1.0, 2.0, 7.0], law=mine)
assert fit.dist.family is mine
found = [float(fit.scale), fj.stderr(fit).tolist()[0]]
print(json.dumps([found, sum(event.endswith("compile_duration") for event in events)]))
"""


def test_a_second_script_compiles_nothing_unless_its_family_has_changed(tmp_path):
    env, counts = {"XDG_CACHE_HOME": str(tmp_path), "FRECHET_NO_CACHE": "0"}, []
    for power in (2, 2, 3):
        found, compiled = json.loads(python("-c", SCRIPT, power, env=env).stdout)
        scale = np.mean(np.array([1.0, 2.0, 7.0]) ** power) ** (1 / power)
        close(found, [scale, scale / power / 3**0.5], 1e-9)
        counts.append(compiled)
    assert counts[1] == 0 < counts[0] == counts[2]


def cdf(x, scale):
    return 1 - jnp.exp(-x / scale)


@pytest.fixture
def family(monkeypatch):
    monkeypatch.setattr("frechet_jax.distributions.families.family.check_distribution", lambda *_: None)
    return lambda function=cdf, **options: fj.Family(
        "mine", function, **{"parameters": {"scale": (0, np.inf)}} | options
    )


def test_all_that_defines_a_family_is_in_its_key(family):
    table = np.linspace(0, 1, 5000)
    nudged = table + 1e-13 * (np.arange(5000) == 2500)
    families = [
        family(),
        family(parameters={"scale": (1e-9, np.inf)}),
        family(parameters={"scale": (1.0000001e-9, np.inf)}),
        family(support=(0, 1e9)),
        family(logpdf=lambda x, scale: -x / scale - jnp.log(scale)),
        family(ppf=lambda p, scale: -scale * jnp.log1p(-p)),
        family(start=lambda x: {"scale": x.mean()}),
        family(start=lambda x: {"scale": x.mean() if len(x) < 100 else x.max()}),
        family(lambda x, scale: cdf(x, scale * (2 if x.dtype == np.float32 else 1))),
        family(lambda x, scale: cdf(x, scale * 1)),
        family(lambda x, scale: jnp.interp(cdf(x, scale), table, table)),
        family(lambda x, scale: jnp.interp(cdf(x, scale), table, nudged)),
        fj.families.exponentiated(family()),
        fj.families.exponentiated(family(support=(0, 1e9))),
    ]
    assert len(set(map(signature, families))) == len(families)
    assert signature(family(lambda x, scale: cdf(x, scale))) == signature(families[0])


def test_a_family_that_calls_back_into_python_is_never_stored(family):
    with pytest.raises(NotOurs):
        signature(family(lambda x, scale: jax.pure_callback(np.tanh, x, x / scale)))


def test_a_rule_for_a_derivative_is_in_the_fingerprint():
    def with_rule(factor):
        function = jax.custom_jvp(jnp.sin)
        function.defjvps(lambda tangent, _, x: factor * tangent * function(x + np.pi / 2))
        return fingerprint(function, np.ones(()))

    assert with_rule(1.0) == with_rule(1.0) != with_rule(2.0)
