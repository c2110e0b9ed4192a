"""The log-likelihood of a batch, as a loss for gradient descent."""

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.core.arrays import Batched, cast, in_own_precision, working_dtype
from frechet_jax.core.inputs import Numbers, as_array
from frechet_jax.data.censored import Censored
from frechet_jax.data.observations import observe
from frechet_jax.data.sample import Sample, common_batch, gather_sample
from frechet_jax.data.schemes import as_signed
from frechet_jax.distributions.law import Law
from frechet_jax.engine.axes import with_rank
from frechet_jax.engine.batching import map_rows
from frechet_jax.models.model import Model
from frechet_jax.models.table import model_of
from frechet_jax.numerics.implicit import gate


def _row(model: Model, row: tuple[Law, Sample]) -> Array:
    def evaluate(row: tuple[Law, Sample]) -> Array:
        return model.loglik(row[0], observe(as_signed(row[1]) if model.signed else row[1]))

    return evaluate(gate(jnp.isfinite(evaluate(jax.lax.stop_gradient(row))), row))


@in_own_precision
def log_likelihood(
    dist: Law,
    data: Numbers | Censored,
    *,
    weights: Numbers | None = None,
    where: Numbers | None = None,
) -> Batched:
    """Σ w log f(x) for each sample, with a censored value's probability in place of its density.

    Args:
        dist: a law, such as a `Frechet` or a fit's `dist`, which broadcasts over the batch. To give every
            value its own law, make each value a sample of one: `data[:, None]`.
        data, weights, where: as for `fit`.

    Returns:
        Shape (...,) for data of shape (..., n). A value outside the support gives -inf.

    >>> import frechet_jax as fj
    >>> print(f"{fj.log_likelihood(fj.Frechet(1.0), [1.0, 1.0], weights=[1, 2]):.3f}")
    -3.000
    """
    if not isinstance(dist, Law):
        raise ValueError("dist must be a Frechet, a TruncatedFrechet or a GEV (of a fit, pass its .dist)")
    data = data if isinstance(data, Censored) else as_array(data, "data")
    values = jax.tree.leaves(data)[0]
    with jax.numpy_dtype_promotion("standard"):
        dtype = working_dtype(jnp.result_type(values, *jax.tree.leaves(dist), float))
    sample = gather_sample(data, weights, where, dtype)
    batch = common_batch(sample.batch_shapes | {"dist": dist.batch_shape})
    rows = (
        jax.tree.map(lambda leaf: with_rank(cast(leaf, dtype), len(batch)), dist),
        jax.tree.map(lambda leaf: with_rank(leaf, len(batch) + 1), sample),
    )
    return map_rows(_row, model_of(dist), rows, batch, sample.size)
