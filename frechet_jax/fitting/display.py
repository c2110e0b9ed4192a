"""A batch of fits as a few lines of text, and as a table."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from frechet_jax.distributions.trend import at_zero, centred
from frechet_jax.fitting.remarks import is_readable
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.shapes import EitherArray
from frechet_jax.numerics.status import Status

if TYPE_CHECKING:
    from pandas import DataFrame


def _spread(values: np.ndarray) -> str:
    low, middle, high = np.quantile(values, [0, 0.5, 1], method="nearest")
    return f"{low:.6g}" if low == high else f"median {middle:.4g}, from {low:.4g} to {high:.4g}"


def _slopes(fitted: Fitted) -> dict[str, np.ndarray]:
    names = fitted.model.names[len(fitted.model.free) :]
    return {name: np.asarray(fitted.law.coef)[..., j] for j, name in enumerate(names)}


def summary(fitted: Fitted) -> str:
    model, head = (
        fitted.model,
        f"Fit of {type(centred(fitted.law)).__name__} by {fitted.recipe.estimator.name}",
    )
    shown = (fitted.law, fitted.status)
    if not all(
        isinstance(leaf, jax.Array | np.ndarray | np.generic) for leaf in jax.tree.leaves(shown)
    ) or not is_readable(shown):
        return f"{head}: status {fitted.status!r}"
    status = np.asarray(fitted.status)
    codes, counts = np.unique(status, return_counts=True)
    if not set(codes.tolist()) <= set(Status):  # a derivative, or some other map of the leaves
        return f"{head}: batch {status.shape}"
    if status.ndim:
        tally = ", ".join(f"{count:,} {Status(code).name}" for code, count in zip(codes, counts, strict=True))
        lines = [f"{head}: batch {status.shape}" + f", {tally}" * bool(tally)]
    else:
        lines = [f"{head}: {Status(codes[0]).name}" + (f". {fitted.explain()}" if status else "")]
    if (ok := status == 0).any():
        law = at_zero(fitted.law)
        found = {name: np.asarray(getattr(law, name)) for name in model.parameters} | _slopes(fitted)
        width = 1 + max(5, *map(len, found))
        for name, values in found.items():
            lines.append(f"  {name:{width}}{_spread(values[ok])}{'' if name in model.names else ' (fixed)'}")
    return "\n".join(lines)


def as_frame(fitted: Fitted, loglik: EitherArray, labels: Any) -> "DataFrame":
    import pandas as pd

    if not is_readable((fitted.law, fitted.status)):
        raise ValueError("to_frame() needs the values: call it outside jit, vmap and grad")
    law = at_zero(fitted.law)
    columns = {name: getattr(law, name) for name in fitted.model.parameters} | {"loglik": loglik}
    columns["status"] = np.array([status.name for status in Status], object)[np.ravel(fitted.status)]
    columns["iterations"] = fitted.iterations
    columns |= _slopes(fitted)
    if len(fitted.batch) > 1:
        labels = pd.MultiIndex.from_product(list(map(range, fitted.batch)))
    return pd.DataFrame({name: np.array(values).ravel() for name, values in columns.items()}, index=labels)
