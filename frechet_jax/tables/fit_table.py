"""`fit_table`: what `frechet fit` does, from Python."""

import logging
import warnings
from typing import TYPE_CHECKING

import jax

from frechet_jax.engine.meshes import without_mesh
from frechet_jax.fitting.remarks import FitWarning
from frechet_jax.readers.caller import Doubts
from frechet_jax.readers.formats.sources import Source
from frechet_jax.readers.options import checked_options
from frechet_jax.readers.readings import account, read_table
from frechet_jax.tables.fits import GroupFits

if TYPE_CHECKING:
    from pandas import DataFrame

_log = logging.getLogger("frechet_jax")


def fit_table(source: Source, **options: object) -> "DataFrame":
    """Fit one series, or every group or column of a table, with intervals and a test of fit, in float64.

    Args:
        source: a DataFrame or a Series; or a path or an open file, in any format that `frechet fit` reads.
        options: those of `frechet fit`, with underscores for dashes. The commonest are `column`, `by`,
            `event`, `missing`, `annual_maxima`, `law`, `method`, `covariate` and `return_period`. Where
            the command repeats an option, pass a list; `at` takes a dict.

    Returns:
        The table that `frechet fit --csv` prints: a row for each group. A group without an estimate has NaN,
        a `status` and a `message`, and one `FitWarning` says so. So does whatever the command warns of. Its
        other remarks go to the logger "frechet_jax".

    Raises:
        ValueError: for a table that cannot be read, or can be read in two ways, with the row and the cause.

    >>> import pandas as pd
    >>> import frechet_jax as fj
    >>> frame = pd.DataFrame({"site": ["a", "a", "b", "b"], "peak": [1.0, 2.0, 3.0, 6.0]})
    >>> fj.fit_table(frame, by="site", interval="none", test="none")["scale"].round(3).tolist()
    [1.191, 3.574]
    """
    import pandas as pd

    doubts = Doubts()
    checked, caller = checked_options(options, doubts.caller), doubts.caller
    with jax.enable_x64(True), without_mesh():
        fits = GroupFits(checked, caller)
        readings = read_table(source, checked, caller)
        _log.info(account(readings))
        table = pd.DataFrame(fits.run(readings)).infer_objects()
    if len(failed := table.index[table["status"] != "OK"]):
        title, first = readings.title(failed[0]), table.loc[failed[0]]
        place = f" The first, {title!r}, is" if title else " It is"
        doubts.add(f"{len(failed)} of {len(table)} fits failed.{place} {first['status']}: {first['message']}")
    if doubts.text:
        warnings.warn(doubts.text, FitWarning, stacklevel=2)
    return table
