"""Derivatives of every fit and interval, for a batch of one block and for one of a row more."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import CASES, own_loss
from helpers import KEY, close, draw, estimates

import frechet_jax as fj
from frechet_jax.engine import batching
from frechet_jax.engine.blocks import BLOCKS_AT_ONCE, block_rows

N, BLOCK = 12, 2
SAMPLES = np.stack([draw(N, 3.0, seed=seed, window=(0.8, 9)) for seed in (3, 5, 7)])
FLAGS = np.arange(N) % 4 == 1


def moved(value, h):
    """A power and a change of unit, which keep every value on its side of a bound."""
    return value ** (1 + h[0]) * jnp.exp(h[1])


def of_fit(data=lambda x, h: x, **options):
    def outputs(x, h):
        fixed = {
            name: value(h) if callable(value) and name != "method" else value
            for name, value in options.items()
        }
        fit = fj.fit(data(moved(x, h), h), **fixed)
        return fit.scale, fit.shape, fit.loc

    return outputs


def of_gev(**options):
    def outputs(x, h):
        fit = fj.fit_gev(moved(x, h), **options)
        return fit.sigma, fit.mu, fit.xi

    return outputs


def of_trend(x, h):
    fit = fj.fit(moved(x, h), covariates=2000 + np.arange(1.0, N + 1) ** (1 + h[1]))
    return fit.coef, fit.at(2005.0).scale, fit.shape


def of_interval(kind, **options):
    def outputs(x, h):
        return fj.interval(fj.fit(moved(x, h), **options), "scale", level=0.8, kind=kind, key=KEY, draws=19)

    return outputs


def of_two_fits(kind):
    def outputs(x, h):
        strength = fj.fit(1.5 * SAMPLES[0])
        return fj.stress_strength_interval(fj.fit(moved(x, h)), strength, 0.8, kind=kind, key=KEY, draws=19)

    return outputs


def log_moments(x):
    return 1.28 / jnp.log(x).std(), jnp.exp(jnp.log(x).mean())


def information(x, h):
    fit = fj.fit(moved(x, h))
    return fj.stderr(fit)[:, 1], fj.covariance(fit)[:, 0, 1], fj.information(fit)[:, 1, 1], fit.loglik


def bayes_rules(x, h):
    fit = fj.fit(moved(x, h), "bayes")
    level = fj.estimate(fit, fj.ReturnLevel(1e4)) / 100
    return level + fj.estimate(fit, fj.Reliability(2 + h[0]), loss=fj.GeneralEntropy(1)), fit.shape


def integrals(x, h):
    law = fj.Frechet(3.0, moved(x[:, 0], h))
    return law.std(), fj.kl_divergence(law, fj.Frechet(2.0, 1.0)), fj.log_likelihood(law, x)


OUTPUTS = {name: of_fit(**options) for name, options in CASES.items()} | {
    "own formula": of_fit(method=fj.CustomEstimator(log_moments)),
    "ragged own loss": of_fit(method=fj.MinimumLoss(own_loss), where=~FLAGS),
    "weights and fixed values": of_fit(
        weights=lambda h: 1.5 + h[0] * np.linspace(-1, 1, N), shape=lambda h: 3 + h[1], loc=lambda h: h[0] / 9
    ),
    "type1": of_fit(lambda x, h: fj.Censored.type1(x, moved(2.1, h))),
    "type2": of_fit(lambda x, h: fj.Censored.type2(x, 9)),
    "progressive": of_fit(lambda x, h: fj.Censored.progressive(x, FLAGS.astype(int))),
    "right": of_fit(lambda x, h: fj.Censored.right(x, FLAGS)),
    "left": of_fit(lambda x, h: fj.Censored.left(x, FLAGS)),
    "bounds": of_fit(lambda x, h: fj.Censored(x, x * np.where(FLAGS, 1.2, 1)[None])),
    "truncated": of_fit(truncation=lambda h: (moved(0.8, h), moved(9.0, h))),
    "free location": of_fit(loc=None, shape=3.0),
    "gev": of_gev(),
    "gev by lmoments": of_gev(method="lmoments"),
    "gev shift": of_gev(covariates=np.cos(np.arange(N)), xi=0.1),
    "gev scale": of_gev(covariates=np.cos(np.arange(N)), xi=0.0, trend="scale"),
    "covariate": of_trend,
    "late entry": of_fit(entry=lambda h: moved(0.7, h) * (1.0 * FLAGS)),
    "information": information,
    "integrals": integrals,
    **{kind: of_interval(kind) for kind in ("wald", "transformed", "profile", "exact", "bootstrap")},
    "credible": of_interval("credible", method="bayes", shape=3.0),
    "censored bayes": of_fit(lambda x, h: fj.Censored.right(x, FLAGS), method=fj.Bayes(1.0, 0.5)),
    "hpd": of_interval("hpd", method="bayes"),
    "bayes rules": bayes_rules,
    "censored mps": of_fit(lambda x, h: fj.Censored.right(x, FLAGS), method="mps"),
    "stress-strength": of_two_fits("transformed"),
}
QUICK = ("mle", "transformed")
SLOW = (
    "lse",
    "own loss",
    "type1",
    "truncated",
    "gev",
    "covariate",
    "late entry",
    "information",
    "exact",
)


def table():
    for case, rows, used in itertools.product(OUTPUTS, (BLOCK, BLOCK + 1), ("one", "all")):
        hardest = rows > BLOCK and used == "one" and case in QUICK + SLOW
        marks = [] if hardest and case in QUICK else [pytest.mark.slow if hardest else pytest.mark.exhaustive]
        yield pytest.param(case, rows, used, marks=marks)


@pytest.mark.parametrize(("case", "rows", "used"), list(table()))
def test_derivatives_match_differences(case, rows, used, monkeypatch):
    """Blocks are shrunk to two rows, which puts the threshold of every kernel at one place."""
    monkeypatch.setattr(batching, "block_rows", lambda width: BLOCK)
    monkeypatch.setattr("frechet_jax.engine.blocks.BLOCKS_AT_ONCE", 1)

    def total(h):
        found = OUTPUTS[case](SAMPLES[:rows], h)
        return sum(part.sum() for part in (found if used == "all" else found[:1]))

    # jacfwd is jvp in each direction, and jacfwd of grad is hessian: one program gives all three.
    derivatives = jax.jit(jax.jacfwd(lambda h: (jax.value_and_grad(total)(h),) * 2, has_aux=True))
    (forward, hessian), (_, gradient) = derivatives(np.zeros(2))
    for i, step in enumerate(1e-5 * np.eye(2)):
        (above, slope_above), (below, slope_below) = derivatives(step)[1], derivatives(-step)[1]
        close([gradient[i], forward[i]], (above - below) / 2e-5, 1e-5, atol=1e-7)
        close(hessian[i], (slope_above - slope_below) / 2e-5, 1e-4, atol=1e-6)
    jax.clear_caches()


@pytest.mark.slow
def test_an_eager_hessian_past_a_block():
    """Under x -> exp(c) x ** p, the shape is divided by p, and the scale is exp(c) scale ** p."""
    x = draw((block_rows(100) + 1, 100))
    shape, scale = estimates(fj.fit(x)).T
    found = jax.hessian(lambda h: (lambda fit: fit.shape.sum() + fit.scale.sum())(fj.fit(moved(x, h))))(
        np.zeros(2)
    )
    mixed = np.sum(scale * np.log(scale))
    close(found, [[np.sum(2 * shape + scale * np.log(scale) ** 2), mixed], [mixed, scale.sum()]], 1e-9)


@pytest.mark.parametrize("rows", [block_rows(100), block_rows(100) + 1, BLOCKS_AT_ONCE * block_rows(100) + 1])
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_the_gradient_in_the_data_at_the_real_block(rows, transform):
    """The shape is unmoved by a change of unit, and divided by a power."""
    x = draw((rows, 100))
    gradient = np.asarray(transform(jax.grad(lambda x: fj.fit(x).shape.sum()))(x))
    close(np.sum(gradient * x, axis=1), 0, 0, atol=1e-11)
    close(np.sum(gradient * x * np.log(x), axis=1), -np.asarray(fj.fit(x).shape), 1e-10)


@pytest.mark.slow
def test_transformations_in_any_order_past_a_block():
    x = draw((2, block_rows(100) + 1, 100))
    x[1, 5] = -1

    def total(power, x):
        fit = fj.fit(jnp.sign(x) * jnp.abs(x) ** power)
        return jnp.where(fit.ok, fit.shape, 0).sum()

    each = np.array([jax.jit(total)(1.0, part) for part in x])
    close(jax.vmap(jax.grad(jax.jit(total)), (None, 0))(1.0, x), -each, 1e-9)
    close(jax.grad(lambda p: jax.vmap(total, (None, 0))(p, x).sum())(1.0), -each.sum(), 1e-9)
    close(jax.grad(jax.grad(jax.checkpoint(total)))(1.0, x[1]), 2 * each[1], 1e-9)
