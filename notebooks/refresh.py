"""Run the notebooks on the real recordings and store their outputs, kept small."""

import argparse
import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode
from PIL import Image

# A palette of this size makes a plot several times smaller, and is still enough for a colour scale.
COLOURS = 128
LARGEST_BYTES = 150_000
# Every notebook prints this when it falls back to simulated ECGs.
FALLBACK = "so this run uses simulated ECGs"
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


class NotStoredError(Exception):
    """The notebook ran, but its outputs are not fit to be stored."""


def with_palette(png: str) -> str:
    """The same picture in fewer colours. Both are in base64."""
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    reduced = picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1)
    buffer = io.BytesIO()
    reduced.save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def tidy(cell: NotebookNode) -> None:
    """Shrink a cell's pictures. Its warnings and logs go to the terminal, and are not stored."""
    kept = []
    for output in cell.outputs:
        if output.get("name") == "stderr":
            print(output.text, end="", file=sys.stderr)
            continue
        if FALLBACK in output.get("text", ""):
            raise NotStoredError("its recordings are not in ECGTORCH_DATA; its first cell says how to get them")
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = with_palette(output.data["image/png"])
        kept.append(output)
    cell.outputs = kept


def execute(notebook: NotebookNode) -> None:
    """Run all cells in an empty folder, so that the files they write are not left behind."""
    data = Path(os.environ.get("ECGTORCH_DATA") or "data").expanduser().resolve()
    client = NotebookClient(notebook, kernel_name="python3", record_timing=False, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            "ECGTORCH_DATA": str(data),
            "ECGTORCH_CACHE": str(Path(folder) / "cache"),
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        }
        client.execute(cwd=folder, env=os.environ | settings)


def refresh(path: Path) -> None:
    """Replace the notebook's outputs. If anything goes wrong, the file stays as it was."""
    notebook = nbformat.read(path, as_version=4)
    execute(notebook)
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata.clear()
        if cell.cell_type == "code":
            tidy(cell)
    content = f"{nbformat.writes(notebook)}\n".encode()
    if len(content) >= LARGEST_BYTES:
        raise NotStoredError(f"it would take {len(content) // 1000} kB, and must stay under {LARGEST_BYTES // 1000}")
    scratch = path.with_name(f".{path.name}.part")
    scratch.write_bytes(content)
    scratch.replace(path)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of them")
    paths = parser.parse_args(arguments).notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    exit_code = 0
    for path in paths:
        try:
            refresh(path)
        except (OSError, CellExecutionError, NotStoredError) as error:
            print(f"{path.name} is unchanged: {error}", file=sys.stderr)
            exit_code = 1
        else:
            print(f"{path.name}: {path.stat().st_size // 1000} kB")
    return exit_code


if __name__ == "__main__":
    sys.exit(main())
