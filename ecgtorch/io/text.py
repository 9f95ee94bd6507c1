"""Decoding text files and splitting them into cells, as people and spreadsheets save them."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from charset_normalizer import from_bytes

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_memory
from ecgtorch.io.workbook import workbook_text

# As Excel and Windows save text. With all code pages to choose from, the library takes "µV" for Chinese.
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_ENCODING_ADVICE = "save it as UTF-8, or for a table or EDF file give its encoding= (--encoding on the command line)"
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


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with ``\\n`` line ends, from ``encoding`` or else from UTF-8, UTF-16 with a byte-order mark, or cp1252."""
    try:
        if encoding:
            text = data.decode(encoding)
        # With empty chunks the first encoding that fits wins. The library's test for prose misjudges sound tables.
        elif matches := from_bytes(data, steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False):
            text = str(matches.best())
        else:
            raise EcgError(f"is not UTF-8, UTF-16 or cp1252 text; {_ENCODING_ADVICE}")
    except LookupError as error:
        raise EcgError(f"{encoding!r} is no known encoding") from error
    except UnicodeError as error:
        raise EcgError(f"is not {encoding} text; {_ENCODING_ADVICE}") from error
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def zero_bytes_advice(text: str) -> str:
    """For an error's end. UTF-32, and UTF-16 without a byte-order mark, decode as text that is full of zeros."""
    return f". It has zero bytes; {_ENCODING_ADVICE}" if "\0" in text else ""


def read_start(file: io.BufferedIOBase, size: int) -> bytes:
    """At most an even ``size`` of bytes. A character that is cut in two would make them all undecodable."""
    start = file.read(size)
    end = len(start)
    while len(start) == size and not start[end - 2 : end].isascii():
        end -= 2
    return start[:end]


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


def _inflated(file: io.BufferedIOBase, stored: int) -> bytes:
    content = bytearray()
    while piece := file.read(_PIECE_BYTES):
        content += piece
        check_memory(_BYTES_TO_PARSE_ONE * len(content), stored)
    return bytes(content)


def table_text(path: Path, encoding: str | None = None, only_head: bool = False) -> str:
    """The text of a table, which may be compressed or a workbook."""
    if suffix_of(path) == ".xlsx":
        return workbook_text(path, _HEAD_ROWS if only_head else None)
    is_compressed = path.suffix.lower() == ".gz"
    try:
        with gzip.open(path) if is_compressed else path.open("rb") as file:
            if only_head:
                return decode(read_start(file, HEAD_BYTES), encoding)
            return decode(_inflated(file, path.stat().st_size) if is_compressed else file.read(), encoding)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise EcgError("is truncated" if isinstance(error, EOFError) else "is no valid gzip file") from error
