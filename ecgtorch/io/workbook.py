"""Spreadsheets as text."""

import csv
import io
import zipfile
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_memory

# About what a cell, and a byte of its XML or its text, come to as Python's objects. Empty cells count too.
_BYTES_A_CELL, _BYTES_A_CHARACTER = 128, 8


def _sheet_text(rows: Iterable[tuple[Any, ...]], stored: int) -> str:
    text = io.StringIO()
    cells = 0
    writer = csv.writer(text, "excel-tab", lineterminator="\n")
    for row in rows:
        cells += len(row) + 1
        characters = text.tell() + sum(len(cell) for cell in row if isinstance(cell, str))
        check_memory(_BYTES_A_CELL * cells + _BYTES_A_CHARACTER * characters, stored)
        writer.writerow(row)
    return text.getvalue()


def workbook_text(path: Path, rows: int | None = None) -> str:
    """The first sheet of an xlsx workbook that holds anything, as tab-separated text."""
    import openpyxl

    stored = path.stat().st_size
    try:
        with path.open("rb") as file:
            check_memory(_BYTES_A_CHARACTER * sum(part.file_size for part in zipfile.ZipFile(file).infolist()), stored)
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                # A sheet may declare far more cells than it holds.
                sheet.reset_dimensions()
                text = _sheet_text(islice(sheet.values, rows), stored)
                if text.strip():
                    return text
    except (EcgError, PermissionError):
        raise
    except Exception as error:  # The library raises whatever the damage leads it to.
        raise EcgError(f"is no readable xlsx workbook ({type(error).__name__})") from error
    return ""
