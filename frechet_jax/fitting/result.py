"""The result of a fit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.observations import observe
from frechet_jax.data.sample import Sample
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.meshes import beside
from frechet_jax.engine.precision import KeepsPrecision, in_own_precision
from frechet_jax.estimators.likelihood import log_likelihood
from frechet_jax.estimators.problem import Known
from frechet_jax.fitting.row import PARAMETERS, Estimate, Setup, make_dist
from frechet_jax.numerics.arrays import broadcast_shapes, compact, is_traced, with_batch, with_rank
from frechet_jax.numerics.buffers import has_changed, hold
from frechet_jax.numerics.implicit import gate
from frechet_jax.numerics.records import record, replace, static


class FitWarning(UserWarning):
    """Some samples of a batch have no estimate, no interval, or a tail too heavy for the method."""


@record
class Fit(KeepsPrecision):
    """Estimates with the batch's shape, and the data they came from. A failed sample's estimates are NaN."""

    shape: Array
    scale: Array
    loc: Array
    _window: Any
    status: Array
    iterations: Array
    _sample: Sample
    _setup: Setup = static()
    _heaviness: Array | None = None

    @property
    def ok(self) -> Array:
        return self.status == 0

    @property
    def free(self) -> tuple[str, ...]:
        """The estimated parameters, in the order of `information`, `covariance` and `stderr`."""
        return self._setup.free

    @property
    def dist(self) -> Any:
        """The fitted `Frechet` or `TruncatedFrechet`."""
        return make_dist(self.shape, self.scale, self.loc, self._window)

    @property
    @in_own_precision
    def loglik(self) -> Array:
        """The log-likelihood at the estimate, whatever the method."""
        return map_fit(_loglik, None, self)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={getattr(self, name)}" for name in (*PARAMETERS, "status"))
        return f"Fit(method={self._setup.estimator.name!r}, {fields})"


def as_fit(estimate: Estimate, sample: Sample, setup: Setup) -> Fit:
    shape, scale, loc, window, status, iterations, heaviness = estimate
    return Fit(shape, scale, loc, window, status, iterations, sample, setup, heaviness)


def _loglik(_: None, row: Fit) -> Array:
    return log_likelihood(row.dist, observe(row._sample))


def known_of(fit: Fit) -> Known:
    """What a refit in the manner of this one holds fixed."""
    fixed = [None if name in fit.free else getattr(fit, name) for name in PARAMETERS]
    return Known(fixed[0], fixed[1], fixed[2], None if fit._setup.window_from_sample else fit._window)


def keeping_data(fit: Fit) -> Fit:
    """The fit as its caller gets it: guarded against changes to the data, and ready for `vmap`."""
    batch, sample = fit.status.shape, fit._sample
    if not batch:  # the cost of a call is all that a lone sample has
        held = {name: hold(part) for name, part in vars(sample).items() if isinstance(part, np.ndarray)}
        return with_sample(fit, replace(sample, **held))

    def kept(leaf: Any) -> Any:
        whole = with_batch(hold(compact(leaf, len(batch))), batch)
        # Refits need the weights concrete.
        stays = leaf is sample.weights and is_traced(fit.status)
        return whole if stays else beside(whole, fit.status, len(batch))

    return with_sample(fit, jax.tree.map(kept, sample))


def with_sample(fit: Fit, sample: Any) -> Fit:
    """The same estimates with their data in another form, or with none for kernels that need none."""
    return replace(fit, _sample=sample)


def checked(fit: Any, name: str = "fit") -> Fit:
    if not isinstance(fit, Fit):
        raise ValueError(f"{name} must be the result of fit(), not {type(fit).__name__}")
    if any(map(has_changed, jax.tree.leaves(fit._sample))):
        raise ValueError("the data array was modified after the fit: fit again, or fit a copy")
    return fit


def _only_if_ok(config: tuple, rows: tuple, *shared: Any) -> Any:
    (kernel, inner), ok = config, rows[0].ok
    result = kernel(inner, *gate(ok, rows), *shared)
    return jax.tree.map(lambda leaf: jnp.where(ok, leaf, jnp.nan), result)


def map_fit(kernel: Any, config: Any, fit: Fit, *extras: Any, shared: tuple = (), width: int = 0) -> Any:
    """`kernel(config, row, *extras, *shared)` for each sample of a fit, and NaN for the failed ones.

    The extras are scalars for each row. Their shapes broadcast with the batch, and may extend it.
    """
    own = np.shape(checked(fit).status)
    shapes = [leaf.shape for leaf in jax.tree.leaves(extras)]
    try:
        batch = broadcast_shapes(own, *shapes)
    except ValueError:
        raise ValueError(
            f"arrays of shapes {shapes} do not broadcast with the batch, of shape {own}: "
            "for several values for each sample, give them leading axes, as in periods[:, None]"
        ) from None

    rows = (lead(fit, len(batch) - len(own)), *jax.tree.map(lambda leaf: with_rank(leaf, len(batch)), extras))
    return map_rows(_only_if_ok, (kernel, config), rows, batch, width or fit._sample.size, *shared)


def lead(tree: Any, axes: int) -> Any:
    """The tree with some more leading axes of length one."""
    return jax.tree.map(lambda leaf: with_rank(leaf, leaf.ndim + axes), tree) if axes else tree
