"""Decoding text files and splitting them into cells, as people and spreadsheets save them."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_memory
from ecgtorch.io.workbook import workbook_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATOR_HINT = re.compile(r'\A"?sep=(.)"?\n', re.IGNORECASE)
_DELIMITERS = ("\t", ";", "|", ",")
#: Enough of a file to tell what kind of table it is.
HEAD_BYTES = 2**14
_HEAD_ROWS = 60
# The delimiter is chosen by no more of a text than this.
_SAMPLE_CHARACTERS, _SAMPLE_ROWS = 100_000, 200
# A compressed file is inflated in pieces, so that its size is checked as it grows.
_PIECE_BYTES = 2**20
# The memory that is allowed for parsing each byte of text.
_BYTES_TO_PARSE_ONE = 8
# In UTF-16, every other byte of Latin text is zero. Without a byte-order mark, this share in the first bytes shows it.
_UTF16_ZEROS, _UTF16_BYTES = 0.6, 400


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_UTF16_BYTES]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > _UTF16_ZEROS * len(zeros):
            return encoding
    return None


def decode(data: bytes, encoding: str | None = None, fallback: str | None = None) -> str:
    """Text with ``\\n`` line ends. A byte-order mark decides the encoding; else ``encoding``, UTF-8 or ``fallback``."""
    chosen = _marked_encoding(data) or encoding
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError as error:
        raise EcgError(f"{encoding!r} is no known encoding") from error
    except UnicodeDecodeError as error:
        if chosen is not None or fallback is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise EcgError(
                f"line {line} is not valid {chosen or 'UTF-8'}; save the file as UTF-8, "
                "or name its code page with encoding, such as cp1252"
            ) from error
        # Byte by byte, so that one stray byte does not spoil the rest of a UTF-8 file.
        strays = {0xDC00 + byte: bytes([byte]).decode(fallback, "replace") for byte in range(128, 256)}
        text = data.decode("utf-8", "surrogateescape").translate(strays)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def clean(cell: str) -> str:
    return cell.replace("\u200b", "").replace("\ufeff", "").strip()


def split_cells(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row that holds anything."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [clean(cell) for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise EcgError(f"line {reader.line_num} is not valid CSV ({error})") from error


def find_delimiter(text: str, sample: str | None = None) -> tuple[str, str]:
    """The delimiter, and the text with Excel's ``sep=`` line blanked.

    The first of tab, semicolon, bar and comma that splits most rows of ``sample`` (by default the text) wins: where
    commas stand beside another, they are decimal marks or prose.
    """
    hint = _SEPARATOR_HINT.match(text)
    if hint and hint[1] not in '" ':
        return hint[1], text[hint.end() - 1 :]
    for delimiter in _DELIMITERS:
        rows = islice(split_cells(sample or text[:_SAMPLE_CHARACTERS], delimiter), _SAMPLE_ROWS)
        splits = Counter(len(cells) > 1 for _, cells in rows)
        if splits[True] >= max(splits[False], 1):
            return delimiter, text
    return ",", text


def suffix_of(path: Path) -> str:
    """In lower case, and with the one before ``.gz``."""
    suffix = path.suffix.lower()
    if suffix == ".gz":
        return path.with_suffix("").suffix.lower() + suffix
    return suffix


def _inflated(path: Path, size: int | None) -> bytes:
    content = bytearray()
    stored = path.stat().st_size
    try:
        with gzip.open(path) as file:
            while size is None or len(content) < size:
                piece = file.read(size or _PIECE_BYTES)
                if not piece:
                    break
                content += piece
                check_memory(_BYTES_TO_PARSE_ONE * len(content), stored)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise EcgError("is truncated" if isinstance(error, EOFError) else "is no valid gzip file") from error
    return bytes(content)


def table_text(path: Path, encoding: str | None = None, fallback: str | None = None, only_head: bool = False) -> str:
    """The text of a table, which may be compressed or a workbook."""
    if suffix_of(path) == ".xlsx":
        return workbook_text(path, _HEAD_ROWS if only_head else None)
    size = HEAD_BYTES if only_head else None
    if path.suffix.lower() == ".gz":
        return decode(_inflated(path, size), encoding, fallback)
    with path.open("rb") as file:
        return decode(file.read(size), encoding, fallback)
