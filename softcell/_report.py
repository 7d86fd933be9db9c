"""A report, as a notebook shows it."""

import html
from dataclasses import dataclass, field
from pathlib import Path

from services.page.document import write_document
from softcell._arguments import PathLike

HEIGHT_PX = 800


@dataclass(frozen=True)
class Report:
    """One page that holds its own scripts and data. It shows as a notebook cell's value."""

    html: str = field(repr=False)

    def save(self, path: PathLike) -> None:
        write_document(Path(path), self.html)

    def _repr_html_(self) -> str:
        # In a frame of its own, its styles and the notebook's stay apart. Without the base, links lead to the notebook.
        page = html.escape(self.html.replace("<head>", '<head><base href="about:srcdoc">', 1))
        style = f"width: 100%; height: {HEIGHT_PX}px; border: 0"
        return f'<iframe title="softcell report" style="{style}" srcdoc="{page}"></iframe>'
