"""The result of a fit."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.observations import observe
from frechet_jax.data.sample import Sample
from frechet_jax.estimators.likelihood import log_likelihood
from frechet_jax.estimators.problem import Known
from frechet_jax.fitting.batching import map_rows
from frechet_jax.fitting.row import PARAMETERS, Estimate, Setup, make_dist
from frechet_jax.numerics.arrays import is_traced, record, replace, static, with_rank
from frechet_jax.numerics.implicit import gate
from frechet_jax.numerics.status import Status

_COPIED_BYTES = 2**24


class FitWarning(UserWarning):
    """Some samples of a batch have no estimate, or no interval."""


@record
class Fit:
    """Estimates with the batch's shape, and the data they came from. A failed sample's estimates are NaN."""

    shape: Array
    scale: Array
    loc: Array
    _window: Any
    status: Array
    iterations: Array
    _sample: Sample
    _setup: Setup = static()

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
    def loglik(self) -> Array:
        """The log-likelihood at the estimate, whatever the method."""
        return map_fit(_loglik, None, self)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={getattr(self, name)}" for name in (*PARAMETERS, "status"))
        return f"Fit(method={self._setup.estimator.name!r}, {fields})"


def as_fit(estimate: Estimate, sample: Sample, setup: Setup) -> Fit:
    shape, scale, loc, window, status, iterations = estimate
    return Fit(shape, scale, loc, window, status, iterations, sample, setup)


def _loglik(_: None, row: Fit) -> Array:
    return log_likelihood(row.dist, observe(row._sample))


def known_of(fit: Fit) -> Known:
    """What a refit in the manner of this one holds fixed."""
    fixed = [None if name in fit.free else getattr(fit, name) for name in PARAMETERS]
    return Known(fixed[0], fixed[1], fixed[2], None if fit._setup.window_from_sample else fit._window)


def _probe(sample: Sample) -> list[bytes]:
    large = [leaf for leaf in jax.tree.leaves(sample) if isinstance(leaf, np.ndarray)]
    return [leaf.flat[:: max(1, leaf.size // 1021)].tobytes() for leaf in large]


def keeping_data(fit: Fit) -> Fit:
    """Guard against the caller's NumPy arrays changing later: copy small ones, spot-check large ones."""
    leaves, structure = jax.tree.flatten(fit._sample)
    if all(leaf.nbytes <= _COPIED_BYTES for leaf in leaves if isinstance(leaf, np.ndarray)):
        copies = [leaf.copy() if isinstance(leaf, np.ndarray) else leaf for leaf in leaves]
        return replace(fit, _sample=jax.tree.unflatten(structure, copies))
    return replace(fit, _probed=_probe(fit._sample))


def with_sample(fit: Fit, sample: Any) -> Fit:
    """The same estimates with their data in another form, or with none for kernels that need none."""
    return Fit(fit.shape, fit.scale, fit.loc, fit._window, fit.status, fit.iterations, sample, fit._setup)


def checked(fit: Any, name: str = "fit") -> Fit:
    if not isinstance(fit, Fit):
        raise ValueError(f"{name} must be the result of fit(), not {type(fit).__name__}")
    if "_probed" in vars(fit) and vars(fit)["_probed"] != _probe(fit._sample):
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
        batch = np.broadcast_shapes(own, *shapes)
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


def first_index(flags: np.ndarray) -> tuple[tuple[int, ...], str]:
    index = tuple(int(i) for i in np.unravel_index(np.argmax(flags), flags.shape))
    return index, str(index[0] if len(index) == 1 else index)


def warn_of_failures(status: Array) -> None:
    if is_traced(status):
        return
    codes = np.asarray(status)
    if not codes.any():
        return
    index, place = first_index(codes != 0)
    cause = Status(int(codes[index]))
    counts = ", ".join(
        f"{n} {Status(code).name}" for code, n in enumerate(np.bincount(codes.ravel())) if code and n
    )
    summary = f"{np.count_nonzero(codes)} of {codes.size} fits failed"
    where = f" ({counts}). The first, at index {place}, is" if codes.ndim else ":"
    warnings.warn(f"{summary}{where} {cause.name}. {cause.message}", FitWarning, stacklevel=3)
