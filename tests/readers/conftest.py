import io

import pytest

from frechet_jax.cli.common import as_flag
from frechet_jax.readers.caller import Caller
from frechet_jax.readers.options import checked_options
from frechet_jax.readers.readings import read_table


@pytest.fixture
def read():
    """Read text, bytes or a DataFrame with the command's options. The remarks are left in `read.said`."""

    def run(content, **options):
        content = content.encode() if isinstance(content, str) else content
        run.said = []
        caller = Caller(run.said.append, as_flag)
        source = io.BytesIO(content) if isinstance(content, bytes) else content
        return read_table(source, checked_options(options, caller), caller)

    return run
