"""Samples in a Parquet file."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import Channel, Hints, Recording
from ecgtorch.io.channels.metadata import Stated, stated_by
from ecgtorch.io.channels.names import names_an_ecg
from ecgtorch.io.channels.sidecars import stated_beside
from ecgtorch.io.limits import check_memory, check_size
from ecgtorch.io.tables.columns import recording_of
from ecgtorch.io.tables.long_form import may_be_key
from ecgtorch.io.tables.numbers import clock_times
from ecgtorch.io.tables.table import Table
from ecgtorch.io.tables.time_axis import unwrapped
from ecgtorch.io.tables.titles import is_time, parse_title

# A number is held by Arrow and by NumPy, in 8 bytes each, where the limits count samples of 4.
_SAMPLES_A_CELL = 4


def _stated(schema: Any) -> Stated:
    """From the file's own keys, and the ``attrs`` of a data frame."""
    content = {key.decode(): value.decode(errors="replace") for key, value in (schema.metadata or {}).items()}
    return stated_by(content | json.loads(content.get("PANDAS_ATTRS", "{}")))._replace(columns=())


def _column(file: Any, field: Any) -> tuple[Channel, np.ndarray, list[str]]:
    """With the texts that its values number, if it says whose sample each row holds."""
    from pyarrow import types

    # pandas stores an index without a name under such a title, and numbers columns that have none.
    is_untitled = field.name.startswith("__index_level_") or field.name.isdecimal()
    name, unit = ("", None) if is_untitled else parse_title(field.name)
    is_clock = types.is_timestamp(field.type) or types.is_duration(field.type)
    is_text = types.is_string(field.type) or types.is_large_string(field.type) or types.is_dictionary(field.type)
    is_number = types.is_integer(field.type) or types.is_floating(field.type)
    if not (is_clock or is_number or (is_text and (is_time(name) or may_be_key(name)))):
        return Channel(name, role="no signal"), np.zeros(0), []
    cells = file.read([field.name]).column(0)
    if is_clock:
        return Channel("time", field.type.unit), cells.cast("int64").to_numpy().astype(float), []
    if is_number:
        return Channel(name, unit), cells.to_numpy().astype(float), []
    texts = [str(text or "") for text in cells.to_pylist()]
    if is_time(name):
        return Channel("time", "s"), unwrapped(clock_times(texts, range(1, len(texts) + 1))), []
    codes: dict[str, int] = {}
    values = np.array([codes.setdefault(text, len(codes)) for text in texts], float)
    return Channel(name, role="no signal"), values, list(codes)


def _holds_lists_of_samples(field: Any) -> bool:
    from pyarrow import types

    return types.is_nested(field.type) and (names_an_ecg(field.name) or field.name in ("samples", "signal", "values"))


def column_names(path: Path) -> list[str]:
    """Nothing for a file that cannot be read: reading it as a record will report the cause."""
    from pyarrow import ArrowException, parquet

    try:
        with path.open("rb") as stream:
            return parquet.read_schema(stream).names
    except (ArrowException, OSError, ValueError):
        return []


def read_parquet(path: Path, hints: Hints) -> Recording:
    from pyarrow import ArrowException, parquet

    stored = path.stat().st_size
    try:
        with path.open("rb") as stream:
            file = parquet.ParquetFile(stream)
            groups = [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]
            check_size(len(file.schema_arrow), _SAMPLES_A_CELL * sum(group.num_rows for group in groups), stored)
            check_memory(sum(group.total_byte_size for group in groups), stored)
            if lists := [field.name for field in file.schema_arrow if _holds_lists_of_samples(field)]:
                raise EcgError(f"its column {lists[0]} holds lists; give each sample a row, as pandas' explode does")
            columns = [_column(file, field) for field in file.schema_arrow]
            stated = _stated(file.schema_arrow)
    except EcgError:
        raise
    except (ArrowException, OSError, ValueError, TypeError) as error:
        raise EcgError(f"is no readable Parquet file ({type(error).__name__})") from error
    channels = [channel for channel, *_ in columns]
    values = [row for _, row, _ in columns]
    table = Table(channels, values, lambda n: f"row {n + 1}", {p: x for p, (*_, x) in enumerate(columns) if x})
    return recording_of(table, stated.or_else(stated_beside(path)), hints, stored)
