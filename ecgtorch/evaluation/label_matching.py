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
_MOST_NAMED = 8


def _rows_in(path: Path) -> list[tuple[str, Sequence[str]]]:
    try:
        delimiter, text = find_delimiter(table_text(path, None))
        return [(f"{path}: line {line}", cells) for line, cells in split_cells(text, delimiter) if cells[0][:2] != "# "]
    except OSError as error:
        raise EcgError(f"{path}: {error.strerror}") from error
    except EcgError as error:
        raise EcgError(f"{path}: {error}") from error


def read_label_map(source: str, labels: Sequence[str]) -> LabelMap:
    """From text such as ``AFIB=AF,AFLT=AFL``, or from a table whose rows hold a model's label and then the data's."""
    is_text = "=" in source and not Path(source).is_file()
    rows = [("--map", pair.split("=")) for pair in source.split(",")] if is_text else _rows_in(Path(source))
    spellings = {column_key(label): label for label in labels}
    # A header, or a title, names no label of the model.
    first = next((number for number, (_, cells) in enumerate(rows) if column_key(cells[0]) in spellings), 0)
    mapping: LabelMap = {}
    for place, (label, *cells) in rows[0 if is_text or first > 2 else first :]:
        if column_key(label) not in spellings:
            raise EcgError(f"{place}: the model has no label {label!r}; its own go first, and are {', '.join(labels)}")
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
