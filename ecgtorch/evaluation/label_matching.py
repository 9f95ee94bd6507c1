"""Data under a model's labels, where another hospital calls them otherwise."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ecgtorch.data import EcgData
from ecgtorch.data.snomed import codes_of
from ecgtorch.english import listed
from ecgtorch.errors import EcgError
from ecgtorch.io.tables.sheet import column_key
from ecgtorch.io.text import find_delimiter, split_cells, table_text

#: For each of a model's labels, those of the data of which any makes it true.
LabelMap = dict[str, list[str]]
# Where a row is, and its cells.
_Row = tuple[str, Sequence[str]]
_MOST_NAMED = 8


def _rows_in(path: Path) -> list[_Row]:
    try:
        delimiter, text = find_delimiter(table_text(path, None))
        return [(f"{path}: line {line}", cells) for line, cells in split_cells(text, delimiter) if cells[0][:2] != "# "]
    except OSError as error:
        raise EcgError(f"{path}: {error.strerror}") from error
    except EcgError as error:
        raise EcgError(f"{path}: {error}") from error


def _under_header(rows: list[_Row]) -> list[_Row]:
    """The columns ``model`` and ``data`` where a header names them, and otherwise all the rows as they are."""
    for number, (_, header) in enumerate(rows):
        keys = [column_key(cell) for cell in header]
        if "model" in keys and "data" in keys:
            body = ((place, dict(zip(keys, cells, strict=False))) for place, cells in rows[number + 1 :])
            return [(place, [cells.get("model", ""), cells.get("data", "")]) for place, cells in body]
    return rows


def read_label_map(source: str, labels: Sequence[str]) -> LabelMap:
    """From text such as ``AFIB=AF,AFLT=AFL``, or from a table whose rows hold a model's label and then the data's."""
    is_text = "=" in source and not Path(source).is_file()
    rows: list[_Row] = [("--map", x.split("=")) for x in source.split(",")] if is_text else _rows_in(Path(source))
    spellings = {column_key(label): label for label in labels}
    mapping: LabelMap = {}
    for place, (label, *cells) in _under_header(rows):
        if column_key(label) not in spellings:
            order = "its own go first" if is_text else "its own go first or under a header model,data"
            raise EcgError(f"{place}: the model has no label {label!r}; {order}, and are {', '.join(labels)}")
        if not (names := [name.strip() for cell in cells for name in re.split("[;|]", cell) if name.strip()]):
            raise EcgError(f"{place}: {label} needs the name that it has in the data")
        own = mapping.setdefault(spellings[column_key(label)], [])
        own += [name for name in names if name not in own]
    if not mapping:
        raise EcgError(f"{source}: maps no label")
    return mapping


def _same_in(label: str, known: Sequence[str]) -> list[str]:
    """The data's labels that have this name, or else its SNOMED CT codes."""
    for key in (str, lambda name: column_key(name.removeprefix("scp_"))):
        if named := [name for name in known if key(name) == key(label)]:
            return named[:1]
    codes = codes_of(label)
    return [x for x in known if codes_of(x) & codes]


def _some(names: Sequence[str]) -> str:
    return listed(names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"])


def _listed(build: Callable[[Sequence[str] | str], EcgData], labels: Sequence[str]) -> EcgData:
    data = build(labels)
    if data.provides == "labels":
        data.entries  # noqa: B018  # A label that the data lack shows when they are listed.
    return data


def matched_data(
    build: Callable[[Sequence[str] | str], EcgData],
    labels: Sequence[str],
    given: Mapping[str, list[str]],
    needs_all: bool,
) -> EcgData:
    """Data whose labels are a model's: by their names, by the ``given`` map, or by their SNOMED CT codes.

    Args:
        build: Gives the data for a list of their own labels, or for ``"all"``.
        labels: The model's labels that are wanted.
        given: The user's map, which outranks the names and the codes.
        needs_all: Whether a label that the data lack is an error. Otherwise it is left out, with a note.
    """
    refusal = None
    if not given:
        try:
            return _listed(build, labels)
        except EcgError as error:
            refusal = error
    try:
        known = build("all").known_labels()
    except EcgError as error:
        raise (refusal or error) from None
    mapping = {label: names for label in labels if (names := given.get(label) or _same_in(label, known))}
    lacking = [label for label in labels if label not in mapping]
    if lacking and (needs_all or not mapping):
        cause = refusal or f"the data have no label {lacking[0]!r}; they have {_some(known)}"
        raise EcgError(f"{cause}. If they call it otherwise, say so with --map {lacking[0]}=NAME")
    data = _listed(build, list(dict.fromkeys(name for names in mapping.values() for name in names)))
    data.relabel(mapping)
    if renamed := [f"{label} is {listed(names, 'or')}" for label, names in mapping.items() if names != [label]]:
        data.notes.append(f"In these data, {'; '.join(renamed)}.")
    if lacking:
        data.notes.append(f"These data have no label for {_some(lacking)}. With --map you can name one.")
    return data
