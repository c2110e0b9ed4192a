"""Self-contained HTML pages, in which all text is escaped."""

import dataclasses
from collections.abc import Sequence

from frechet_jax import __version__
from frechet_jax.report.tables import Table


@dataclasses.dataclass
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    pictures: Sequence[tuple[str, str]] = ()  # a description and a data URI
    tables: Sequence[Table] = ()


def render(title: str, lead: str, notes: Sequence[str], sections: Sequence[Section]) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("frechet_jax.report"), autoescape=True, trim_blocks=True
    )
    page = environment.get_template("page.html")
    return page.render(title=title, lead=lead, notes=notes, sections=sections, version=__version__)
