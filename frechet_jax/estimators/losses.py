"""Loss functions: what a Bayes estimate minimises, and what a study can rank by."""

import dataclasses
import math
import numbers
import re

import jax.numpy as jnp
import numpy as np
from jax import Array


@dataclasses.dataclass(frozen=True)
class Loss:
    @property
    def label(self) -> str:
        """As a study file or the command spells it."""
        raise NotImplementedError

    def incurred(self, estimate: Array, truth: Array) -> Array:
        raise NotImplementedError


class Squared(Loss):
    label = "squared"

    def incurred(self, estimate: Array, truth: Array) -> Array:
        return (estimate - truth) ** 2


class Absolute(Loss):
    label = "absolute"

    def incurred(self, estimate: Array, truth: Array) -> Array:
        return jnp.abs(estimate - truth)


@dataclasses.dataclass(frozen=True)
class _Asymmetric(Loss):
    k: float

    def __post_init__(self) -> None:
        k = self.k.item() if isinstance(self.k, np.ndarray) and not self.k.ndim else self.k
        if isinstance(k, bool) or not isinstance(k, numbers.Real) or not math.isfinite(k) or k == 0:
            raise ValueError(
                f"the k of a {type(self).__name__} loss must be a number other than 0, not {k!r}"
            )
        vars(self).update(k=float(k))

    def _of_gap(self, gap: Array) -> Array:
        return jnp.where(jnp.isinf(gap), jnp.inf, jnp.expm1(self.k * gap) - self.k * gap)


class Linex(_Asymmetric):
    """The loss exp(k d) - k d - 1, for d = estimate - truth. Its Bayes rule is -log E exp(-k θ) / k.

    Args:
        k: not 0. Above 0, too high an estimate costs more than too low a one.

    >>> import frechet_jax as fj
    >>> fit = fj.fit([1.0, 2.0], "bayes", shape=1.0)
    >>> print(f"{fj.estimate(fit, 'rate', loss=fj.Linex(1.5)):.3f}")  # 2 log 2 / 1.5
    0.924
    """

    @property
    def label(self) -> str:
        return f"linex({self.k:.15g})"

    def incurred(self, estimate: Array, truth: Array) -> Array:
        return self._of_gap(estimate - truth)


class GeneralEntropy(_Asymmetric):
    """The loss r ** k - k log r - 1, for r = estimate / truth. Its Bayes rule is E[θ ** -k] ** (-1 / k).

    Args:
        k: not 0. Above 0, too high an estimate costs more than too low a one. -1 gives the mean.

    >>> import frechet_jax as fj
    >>> fit = fj.fit([1.0, 2.0], "bayes", shape=1.0)
    >>> print(f"{fj.estimate(fit, 'rate', loss=fj.GeneralEntropy(1)):.3f}")  # (2 - 1) / 1.5
    0.667
    """

    @property
    def label(self) -> str:
        return f"entropy({self.k:.15g})"

    def incurred(self, estimate: Array, truth: Array) -> Array:
        return self._of_gap(jnp.log(estimate / truth))


_PLAIN = {loss.label: loss for loss in (Squared(), Absolute())}
_WITH_K = {"linex": Linex, "entropy": GeneralEntropy, "generalentropy": GeneralEntropy}


def as_loss(given: object, name: str = "loss") -> Loss:
    if isinstance(given, Loss):
        return given
    text = re.sub(r"[\s_]", "", given).lower() if isinstance(given, str) else ""
    if text in _PLAIN:
        return _PLAIN[text]
    call = re.fullmatch(r"([a-z]+)\((?:k=)?([-+]?\d*\.?\d+(?:e[-+]?\d+)?)\)", text)
    if call and call[1] in _WITH_K:
        return _WITH_K[call[1]](float(call[2]))
    raise ValueError(f'{name} must be "squared", "absolute", "linex(k)" or "entropy(k)", not {given!r}')


def has_no_moments(loss: Loss) -> bool:
    """Whether its rule is infinite for the scale and the quantiles, whenever the shape is unknown."""
    return isinstance(loss, Squared | GeneralEntropy) or (isinstance(loss, Linex) and loss.k < 0)
