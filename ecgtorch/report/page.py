"""One self-contained HTML page, built block by block."""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd
from jinja2 import Environment, FileSystemLoader
from matplotlib.figure import Figure

from ecgtorch.files.atomic import PathLike, write_text
from ecgtorch.report.style import png_bytes, styled_figure
from ecgtorch.report.tables import ROWS_AT_FIRST, table_block
from ecgtorch.summary import Summary
from ecgtorch.version import __version__

_TEMPLATES = Environment(loader=FileSystemLoader(Path(__file__).with_name("assets")), autoescape=True, trim_blocks=True)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
# In inches. A figure of this width or more gets a row of its own.
_WIDE_FROM = 7.0


class Place(NamedTuple):
    """A page's ``row``, counted from 1, in the ``table`` at that address. The ``script`` gives that table's rows."""

    row: int
    table: str
    script: str


class Page:
    """A title, the finding in a plain sentence, and then the evidence. Whatever is added is escaped.

    Attributes:
        finding: What the page says, for a reader who reads nothing else.
        cautions: Reasons to doubt the finding. They stand right under it.
        opening: The summary that those two came from, if any.
        kind: Marks the page for its style sheet, and for a command that must know it again whatever its title.
        place: Makes it one of a batch's pages, with links to the table of all and to its neighbours there.
    """

    def __init__(self, title: str, subtitle: str = "", finding: str = "", kind: str = "") -> None:
        self.title, self.subtitle, self.finding, self.kind = title, subtitle, finding, kind
        self.cautions: list[str] = []
        self.opening = Summary()
        self.place: Place | None = None
        self.blocks: list[dict[str, Any]] = []

    def open_with(self, summary: Summary) -> Self:
        self.opening, self.finding, self.cautions = summary, summary.text, summary.cautions
        return self

    def summary(self, summary: Summary) -> None:
        """Add it to the body of the page."""
        if summary.text:
            self.text(summary.text)
        self.notes(summary.cautions)

    def heading(self, text: str, anchor: str = "") -> None:
        self.blocks.append({"kind": "heading", "text": text, "anchor": anchor})

    def text(self, text: str) -> None:
        self.blocks.append({"kind": "text", "text": text})

    def lead(self, text: str) -> None:
        """The finding of one section."""
        self.blocks.append({"kind": "lead", "text": text})

    def notes(self, notes: Iterable[str]) -> None:
        self.blocks += [{"kind": "note", "text": note} for note in notes]

    def code(self, text: str) -> None:
        self.blocks.append({"kind": "code", "text": text})

    @contextmanager
    def folded(self, title: str, is_open: bool = False) -> Iterator[None]:
        """What is added meanwhile shows when the reader opens the ``title``."""
        self.blocks.append({"kind": "fold", "text": title, "is_open": is_open})
        yield
        self.blocks.append({"kind": "end of fold"})

    def terms(self, meanings: Mapping[str, str]) -> None:
        """Explain the terms of the table or figure above."""
        self.blocks.append({"kind": "terms", "terms": list(meanings.items())})

    def table(
        self, table: pd.DataFrame, sortable: bool = False, codes: Sequence[str] = (), rows_at_first: int = ROWS_AT_FIRST
    ) -> None:
        """A sortable table may be of any length, since it shows its rows a part at a time.

        Its filter takes the ``codes`` only as whole words.
        """
        self.blocks.append(table_block(table, sortable, codes) | {"step": rows_at_first})

    def viewer(self, caption: str, content: dict[str, Any]) -> None:
        """From :func:`ecgtorch.report.viewer.block.viewer_content`."""
        self.blocks.append({"kind": "viewer", "caption": caption, "content": content})

    @contextmanager
    def figure(self, caption: str, width: float = 4.6, height: float = 3.4) -> Iterator[Figure]:
        """Yield a figure of this size in inches to draw on.

        Narrow figures in a row stand side by side where there is room.
        """
        with styled_figure(width, height) as figure:
            yield figure
            image: dict[str, Any] = {"png": base64.b64encode(png_bytes(figure)).decode(), "caption": caption}
        image["wide"] = width >= _WIDE_FROM
        if not self.blocks or self.blocks[-1]["kind"] != "figures":
            self.blocks.append({"kind": "figures", "images": []})
        self.blocks[-1]["images"].append(image)

    def html(self) -> str:
        needs = {
            "table/table.js": any(block.get("ordering") for block in self.blocks),
            "table/stepping.js": self.place is not None,
            "viewer/viewer.js": any(block["kind"] == "viewer" for block in self.blocks),
        }
        scripts = [script for script, is_needed in needs.items() if is_needed]
        return _TEMPLATES.get_template("page.html").render(page=self, scripts=scripts, version=__version__)

    def write(self, path: PathLike) -> None:
        write_text(path, self.html())
