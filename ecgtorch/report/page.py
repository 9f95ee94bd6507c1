"""One self-contained HTML page, built block by block."""

import base64
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import pandas as pd
from jinja2 import Environment, FileSystemLoader
from matplotlib.figure import Figure

from ecgtorch.files.atomic import PathLike, write_text
from ecgtorch.report.style import png_bytes, styled_figure
from ecgtorch.report.tables import Cell, table_block
from ecgtorch.summary import Summary
from ecgtorch.version import __version__

_TEMPLATES = Environment(loader=FileSystemLoader(Path(__file__).with_name("assets")), autoescape=True, trim_blocks=True)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
# In inches. A figure of this width or more gets a row of its own.
_WIDE_FROM = 7.0


class Page:
    """A title, the finding in a plain sentence, and then the evidence. Whatever is added is escaped.

    Attributes:
        finding: What the page says, for a reader who reads nothing else.
        cautions: Reasons to doubt the finding. They stand right under it.
        opening: The summary that those two came from, if any.
        kind: Marks the page for its style sheet, and for a command that must know it again whatever its title.
    """

    def __init__(self, title: str, subtitle: str = "", finding: str = "", kind: str = "") -> None:
        self.title, self.subtitle, self.finding, self.kind = title, subtitle, finding, kind
        self.cautions: list[str] = []
        self.opening = Summary()
        self.blocks: list[dict[str, Any]] = []

    def open_with(self, summary: Summary) -> Self:
        self.opening, self.finding, self.cautions = summary, summary.text, summary.cautions
        return self

    def summary(self, summary: Summary) -> None:
        """Add it to the body of the page."""
        if summary.text:
            self.text(summary.text)
        self.notes(summary.cautions)

    def heading(self, text: str) -> None:
        self.blocks.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self.blocks.append({"kind": "text", "text": text})

    def notes(self, notes: Iterable[str]) -> None:
        self.blocks += [{"kind": "note", "text": note} for note in notes]

    def link(self, text: str, target: str) -> None:
        self.blocks.append({"kind": "link", "link": Cell(text, target)})

    def folded(self, summary: str, text: str) -> None:
        self.blocks.append({"kind": "folded", "summary": summary, "text": text})

    def terms(self, meanings: Mapping[str, str]) -> None:
        """Explain the terms of the table or figure above."""
        self.blocks.append({"kind": "terms", "terms": list(meanings.items())})

    def table(self, table: pd.DataFrame, sortable: bool = False) -> None:
        """A sortable table may be of any length, since it shows its rows a part at a time."""
        self.blocks.append(table_block(table, sortable))

    def viewer(self, caption: str, content: dict[str, Any]) -> None:
        """From :func:`ecgtorch.report.viewer.viewer_content`."""
        self.blocks.append({"kind": "viewer", "caption": caption, "content": content})

    @contextmanager
    def figure(self, caption: str, width: float = 4.6, height: float = 3.4, to_scale: bool = False) -> Iterator[Figure]:
        """Yield a figure of this size in inches to draw on.

        Narrow figures in a row stand side by side where there is room. One that is ``to_scale`` keeps its size.
        """
        with styled_figure(width, height) as figure:
            yield figure
            image: dict[str, Any] = {"png": base64.b64encode(png_bytes(figure)).decode(), "caption": caption}
        image["wide"] = to_scale or width >= _WIDE_FROM
        image["inches"] = round(width, 2) if to_scale else None
        if not self.blocks or self.blocks[-1]["kind"] != "figures":
            self.blocks.append({"kind": "figures", "images": []})
        self.blocks[-1]["images"].append(image)

    def html(self) -> str:
        scripts = []
        if any(block.get("sortable") for block in self.blocks):
            scripts.append("table.js")
        if any(block["kind"] == "viewer" for block in self.blocks):
            scripts.append("viewer.js")
        return _TEMPLATES.get_template("page.html").render(page=self, scripts=scripts, version=__version__)

    def write(self, path: PathLike) -> None:
        write_text(path, self.html())
