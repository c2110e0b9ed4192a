"""The laws of a `Family`, against mpmath; and what is refused as no distribution."""

import pickle

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from family_oracles import POSITIVE, TEXTBOOK, mine
from helpers import KEY, close, tiers
from jax.scipy.special import betainc, gammainc
from scipy import integrate, special, stats

import frechet_jax as fj

QUICK = ["exponentiated_frechet", "weibull"]
each_family = tiers("case", TEXTBOOK, slow=[name for name in TEXTBOOK if name not in QUICK])


def logs_of(cdf, x, parameters):
    """The density, the cdf and the survival function, in enough digits for both tails."""
    with mp.workdps(900):
        x, h = mp.mpf(float(x)), mp.mpf(10) ** -200
        p, further = (cdf(at, *map(mp.mpf, parameters)) for at in (x, x + h))
        return [float(mp.log(value)) for value in ((further - p) / h, p, 1 - p)]


@jax.jit
def evaluated(law, small):
    x = jnp.concatenate([law.ppf(small), law.isf(small)])
    return x, jnp.stack([law.logpdf(x), law.logcdf(x), law.logsf(x)], -1)


def check_both_tails(law, cdf, parameters, small=(1e-250, 1e-40, 1e-9, 0.01, 0.4), rtol=1e-10):
    x, found = evaluated(law, np.array(small))
    expected = np.array([logs_of(cdf, one, parameters) for one in x])
    close(found, expected, rtol)
    close([expected[: len(small), 1], expected[len(small) :, 2]], np.log([small, small]), rtol)


@each_family
def test_a_built_in_family_is_right_in_both_tails(case):
    cdf, parameters = TEXTBOOK[case]
    check_both_tails(getattr(fj.families, case)(*parameters), cdf, parameters)


def test_a_plain_cdf_keeps_its_digits_where_floats_would_lose_them_all():
    def cdf(x, shape, rate, power):
        return 1 - (1 - mp.exp(-rate * x**-shape)) ** power

    for parameters in ((2.0, 1.5, 2.5), (0.11, 28.0, 7e10)):
        check_both_tails(mine()(*parameters), cdf, parameters)


@pytest.mark.slow
def test_generators_go_past_underflow_and_through_their_special_points():
    f, x = fj.families, np.array([0.01, 1.0, 1e200])
    plain = np.array(fj.Frechet(2.0, 1.5).logcdf(x)), np.array(fj.Frechet(2.0, 1.5).logsf(x))
    close(f.exponentiated_frechet(2.0, 1.5, 3.0).logcdf(x)[0], plain[0][0] + np.log(3), 1e-14)
    close(f.transmuted_frechet(2.0, 1.5, -1.0).logcdf(x)[:2], 2 * plain[0][:2], 1e-13)
    close(f.transmuted_frechet(2.0, 1.5, 1.0).logsf(x)[1:], 2 * plain[1][1:], 1e-13)
    close(f.alpha_power_frechet(2.0, 1.5, 1.0).logsf(x)[1:], plain[1][1:], 1e-13)
    g = np.exp(plain[0][1])
    close(jax.grad(lambda c: f.alpha_power_frechet(2.0, 1.5, c).cdf(1.0))(1.0), g * (g - 1) / 2, 1e-12)
    close(jax.grad(lambda lam: f.transmuted_frechet(2.0, 1.5, lam).cdf(1.0))(1.0), g * (1 - g), 1e-12)
    close(f.gpd(2.0, [0.0, -0.5, -0.5]).sf([1.0, 3.0, 5.0]), [np.exp(-0.5), 1 / 16, 0], 1e-13)


@pytest.mark.slow
def test_a_generator_takes_any_base():
    family = fj.families.marshall_olkin(fj.families.exponentiated(mine()))
    assert family.parameters == ("shape", "rate", "power", "power2", "tilt")

    def cdf(x, shape, rate, power, again, tilt):
        above = (1 - mp.exp(-rate * x**-shape)) ** (power * again)
        return (1 - above) / (1 - above + tilt * above)

    check_both_tails(family(2.0, 1.5, 0.7, 3.0, 0.2), cdf, (2.0, 1.5, 0.7, 3.0, 0.2))
    assert fj.families.exponentiated("weibull") == fj.families.exponentiated(fj.families.weibull)
    with pytest.raises(ValueError, match="a base must be a Family"):
        fj.families.transmuted(fj.Frechet)


def test_a_gamma_law_with_a_tiny_shape_keeps_both_tails():
    shape, x = np.meshgrid([1e-30, 1e-9, 1e-4, 0.005, 0.02, 0.3], [1e-100, 1e-3, 0.4, 1.0, 1.2, 9.0])
    law = fj.families.gamma(shape, 1.0)
    close(law.sf(x), special.gammaincc(shape, x), 1e-6)
    close(law.cdf(x), special.gammainc(shape, x), 1e-12)


@pytest.mark.exhaustive
def test_incomplete_gamma_and_beta_functions_have_their_derivatives():
    def cdf(x, a, b):
        return betainc(a, b, gammainc(a, x))

    def exact(x, a, b):
        return mp.betainc(a, b, 0, mp.gammainc(a, 0, x, regularized=True), regularized=True)

    family = fj.Family("beta-gamma", cdf=cdf, parameters={"a": POSITIVE, "b": POSITIVE})
    a, b, x = np.array([[0.05, 3.0, 0.01], [0.7, 0.2, 1.5], [2.0, 9.0, 0.6], [40.0, 25.0, 41.0]]).T
    close(family(a, b).cdf(x), [float(exact(*point)) for point in zip(x, a, b, strict=True)], 1e-9)
    bend = jax.hessian(lambda a: family(a, 9.0).cdf(0.6))(2.0)
    close(bend, float(mp.diff(lambda a: exact(0.6, a, 9), 2, 2)), 1e-8)


@pytest.mark.exhaustive
def test_summaries_match_closed_forms_and_are_infinite_where_the_tail_says_so():
    shapes = np.array([0.8, 1.0, 1.02, 2.0, 2.5, 4.0, 4.3, 30.0])
    ours, known = mine()(shapes, 1.5**shapes, 1.0), fj.Frechet(shapes, 1.5)
    for name in ("mean", "std", "skewness", "kurtosis", "mode", "median", "entropy"):
        np.testing.assert_allclose(getattr(ours, name)(), getattr(known, name)(), 1e-8, err_msg=name)
    close(ours.moment(np.array([[-1.0], [2.0]])), known.moment(np.array([[-1.0], [2.0]])), 1e-8)
    close(ours.cf(0.7), known.cf(0.7), 0, atol=1e-7)
    slope = jax.grad(lambda shape: mine()(shape, 1.0, 1.0).mean())(3.0)
    close(slope, jax.grad(lambda shape: fj.Frechet(shape).mean())(3.0), 1e-8)


@pytest.mark.exhaustive
def test_other_supports():
    def logistic(x, mean, scale):
        return jax.nn.sigmoid((x - mean) / scale)

    line = (-np.inf, np.inf)
    signed = fj.Family("logistic", logistic, parameters={"mean": line, "scale": POSITIVE}, support=line)(
        -3, 2
    )
    close([signed.mean(), signed.std(), signed.ppf(0.2)], [-3, 2 * np.pi / 3**0.5, -3 - 2 * np.log(4)], 1e-9)
    assert signed.params["mean"] == -3
    bounded = fj.families.gpd(1.0, np.array([-0.4, 0.0, 0.3]))
    close(bounded.mean(), 1 / (1 - bounded.xi), 1e-9)
    close(bounded.mode(), 0, 0)
    close(bounded.ppf(1.0), [2.5, np.inf, np.inf], 1e-15)


def test_draws_follow_the_law_and_have_a_gradient():
    family = mine()
    x = family(2.0, 1.0, 3.0).sample(KEY, 2000)
    assert stats.kstest(1 - (-np.expm1(-(np.asarray(x) ** -2))) ** 3, "uniform").pvalue > 0.05
    slope = jax.jit(jax.grad(lambda rate: family(2.0, rate, 3.0).sample(KEY, 2000).sum()))(1.0)
    close(slope, x.sum() / 2, 1e-11)


@pytest.mark.slow
def test_stress_and_strength_of_any_two_laws():
    weak, strong = fj.families.weibull(3.0, np.array([1.0, 1e-6])), fj.families.weibull(3.0, 2.0)
    close(fj.stress_strength(strong, weak), weak.scale**3 / (8 + weak.scale**3), 1e-9)
    gev = stats.genextreme(0.3, 1.0, 0.5)
    expected = integrate.quad(lambda x: gev.cdf(x) * stats.weibull_min.pdf(x, 3, 0, 2), 0, 9, points=[8 / 3])
    close(fj.stress_strength(fj.GEV(1.0, 0.5, -0.3), strong), expected[0], 1e-8)


def test_a_law_checks_its_parameters_and_survives_a_pickle():
    family = fj.families.transmuted_frechet
    with pytest.raises(ValueError, match=r"lam must lie in \[-1, 1\], not 1.5"):
        family(2.0, 1.0, 1.5)
    with pytest.raises(ValueError, match="takes shape, scale, lam: missing"):
        family(shape=2.0, scale=1.0)
    law = pickle.loads(pickle.dumps(family(2.0, 1.0, jnp.array([1.0, 1.5]))))
    assert law.family == family
    assert np.isnan(law.cdf(1.0)).tolist() == [False, True]


def test_a_family_is_fixed_when_it_is_defined():
    power = [2]

    def define():
        return fj.Family(
            "f", cumhazard=lambda x, scale: (x / scale) ** power[0], parameters={"scale": POSITIVE}
        )

    first, same = define(), define()
    power[0] = 3
    assert first == same != define()
    close([first(1.0).cumhazard(2.0), define()(1.0).cumhazard(2.0)], [4, 8], 1e-14)


def rising(x, a):
    return 1 - jnp.exp(-a * x)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"cdf": lambda x, a: jnp.exp(-a * x)}, r"with a=1.01, F falls from .* at x = "),
        ({"cdf": lambda x, a: 2 * rising(x, a)}, r"F\(1\) = 1.2716, which is not between 0 and 1"),
        ({"cdf": lambda x, a: 0.9 * rising(x, a)}, "= 0.9, where it should have reached 1"),
        ({"cdf": lambda x, a: rising(jnp.sqrt(x - 3), a)}, "is NaN .* support="),
        ({"cdf": lambda x, a: rising(jnp.floor(x), a)}, "F jumps from"),
        ({"cdf": rising, "logpdf": lambda x, a: -a * x}, "its density at x = .* but F has slope"),
        ({"cdf": rising, "ppf": lambda p, a: -jnp.log(p) / a}, "but its ppf there gives"),
        ({"cdf": lambda x, a: 1 - np.exp(-a * x)}, "must use jax.numpy"),
        ({"cdf": lambda x, b: x}, "called with a by name, failed with TypeError"),
        ({"cdf": rising, "logsf": rising}, "exactly one of cdf, logcdf, logsf, cumhazard, and has 2"),
        ({"cdf": rising, "parameters": {"a": (1, 0)}}, "the range of a must be"),
        ({"cdf": rising, "parameters": {"n": POSITIVE}}, "cannot be called 'n'"),
        ({"cdf": rising, "start": lambda x: {"b": 1.0}}, "'b' is not one of the parameters"),
    ],
)
def test_what_is_no_distribution_is_refused_with_the_point_that_shows_it(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        fj.Family("bad", **{"parameters": {"a": POSITIVE}} | options)


@pytest.mark.exhaustive
def test_roots_and_integrals_work_under_shard_map():
    split = jax.sharding.PartitionSpec("rows")

    def local(shape):
        law = fj.families.gamma(shape[0], 2.0)
        return jnp.stack([law.ppf(shape[0] / 10), law.mean()])

    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), ("rows",))
    found = jax.jit(jax.shard_map(local, mesh=mesh, in_specs=split, out_specs=split))(np.array([3.0]))
    close(found, [stats.gamma.ppf(0.3, 3, 0, 2), 6], 1e-9)


@pytest.mark.slow
def test_a_sine_keeps_its_upper_tail():
    sine = fj.Family(
        "sine",
        lambda x, shape: jnp.sin(jnp.pi / 2 * jnp.exp(-((1 / x) ** shape))),
        parameters={"shape": POSITIVE},
    )
    close([sine(1.0).mean(), sine(2.0).var()], [1.548383, 0.3476], 2e-4)
    check_both_tails(
        sine(2.0), lambda x, shape: mp.sin(mp.pi / 2 * mp.exp(-(x**-shape))), [2.0], (1e-250, 1e-40, 0.3)
    )
    close(sine(2.0).hazard(np.array([3e4, 1e12])), [4 / 3e4, 4e-12], 1e-6)


@pytest.mark.slow
def test_a_mixture_s_distant_mode_and_far_tail_are_not_lost():
    def cdf(x, far):
        return 0.01 * jax.scipy.stats.norm.cdf(x) + 0.99 * jax.scipy.stats.norm.cdf(x, far)

    law = fj.Family("mixture", cdf, parameters={"far": POSITIVE}, support=(-np.inf, np.inf))(1000.0)
    close([law.mean(), law.var()], [990, 9901], 1e-8)
    close(
        law.hazard(1000.0 + np.array([2, 7, 12])),
        stats.norm.pdf([2, 7, 12]) / stats.norm.sf([2, 7, 12]),
        1e-6,
    )


def test_a_formula_that_is_zero_over_zero_at_one_point_is_accepted():
    law = fj.Family(
        "power", lambda x, alpha: (alpha ** jnp.exp(-1 / x) - 1) / (alpha - 1), parameters={"alpha": POSITIVE}
    )
    close(law(3.0).cdf(2.0), (3 ** np.exp(-0.5) - 1) / 2, 1e-13)
