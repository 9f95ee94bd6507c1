"""One self-contained HTML page, built block by block."""

import base64
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader
from matplotlib.figure import Figure

from ecgtorch._files import PathLike, write_text
from ecgtorch._version import __version__
from ecgtorch.report.style import png_bytes, styled_figure

_TEMPLATES = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True)
_WIDE_FROM = 7.0


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return "–" if math.isnan(value) else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return str(value)


class Page:
    """Whatever is added is escaped, so users' text stays text."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self.blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self.blocks.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self.blocks.append({"kind": "text", "text": text})

    def notes(self, notes: Iterable[str]) -> None:
        self.blocks += [{"kind": "note", "text": note} for note in notes]

    def folded(self, summary: str, text: str) -> None:
        self.blocks.append({"kind": "folded", "summary": summary, "text": text})

    def table(self, table: pd.DataFrame) -> None:
        rows = [[cell_text(value) for value in row] for row in table.itertuples(index=False)]
        self.blocks.append({"kind": "table", "header": list(table.columns), "rows": rows})

    @contextmanager
    def figure(self, caption: str, width: float = 4.6, height: float = 3.4) -> Iterator[Figure]:
        """Yield a figure to draw on. Narrow figures in a row stand side by side where there is room."""
        with styled_figure(width, height) as figure:
            yield figure
            image = {"png": base64.b64encode(png_bytes(figure)).decode(), "caption": caption}
        if not self.blocks or self.blocks[-1]["kind"] != "figures":
            self.blocks.append({"kind": "figures", "images": []})
        self.blocks[-1]["images"].append(image | {"wide": width >= _WIDE_FROM})

    def write(self, path: PathLike) -> None:
        write_text(path, _TEMPLATES.get_template("page.html").render(page=self, version=__version__))
