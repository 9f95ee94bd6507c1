"""From the names of classes in a table's cells to an array (record, label), with NaN for unknown."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Sequence

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.subjects import spelling_key
from ecgtorch.io.tables.cells import is_unknown

_LOOSE_SEPARATOR = re.compile(r"[,+/&]| and ")


def _parts(cell: str, known: Container[str]) -> list[str]:
    """A comma or a space may also lie inside one name, so those separate only names that are ``known`` on their own."""
    cell = re.sub(r"^\[(.*)\]$", lambda match: match[1].replace(",", ";"), cell.strip())
    parts = []
    for part in filter(None, (text.strip(" '\"") for text in re.split(r"[;|\n]", cell))):
        listed, words = [name.strip() for name in _LOOSE_SEPARATOR.split(part) if name.strip()], part.split()
        if len(listed) > 1 and any(spelling_key(name) in known for name in listed):
            parts += listed
        else:
            parts += words if all(spelling_key(word) in known for word in words) else [part]
    return parts


def classes_of(cells: Sequence[str], labels: Sequence[str] = ()) -> list[list[str] | None]:
    """The classes that each cell lists, or None where it is unknown.

    Names that differ only in case or spacing are one class, under its spelling in ``labels`` or else its commonest.
    Names that ``labels`` has are kept as they are.
    """
    counts = Counter(cell.strip() for cell in cells if not is_unknown(cell))
    asked = {spelling_key(label): label for label in labels}
    known = {*asked, *(spelling_key(part) for cell in counts for part in _parts(cell, ()))}
    parts = {cell: [cell] if spelling_key(cell) in asked else _parts(cell, known) for cell in counts}
    spellings = Counter(part for cell in counts.elements() for part in parts[cell])
    usual = {spelling_key(name): name for name, _ in reversed(spellings.most_common())} | asked
    names = {name: name if name in labels else usual[spelling_key(name)] for name in spellings}
    listed = {cell: list(dict.fromkeys(map(names.__getitem__, own))) for cell, own in parts.items()}
    return [listed.get(cell.strip()) for cell in cells]


def count_classes(classes: Iterable[list[str] | None]) -> dict[str, int]:
    """How many records have each class, in the order of the names. Whole numbers sort as numbers."""
    counts = Counter(name for own in classes for name in own or ())
    return {name: counts[name] for name in sorted(counts, key=lambda x: (0, int(x), x) if x.isdecimal() else (1, 0, x))}


def classes_in(cells: Sequence[str]) -> list[str]:
    return list(count_classes(classes_of(cells)))


def from_classes(classes: Sequence[list[str] | None], labels: Sequence[str]) -> np.ndarray:
    """From what :func:`classes_of` gives. A record with none of ``labels`` gets a row of zeros."""
    found = list(count_classes(classes))
    absent = [label for label in labels if label not in found]
    if absent and set(found) - set(labels):
        raise EcgError(f"no record has the class {absent[0]!r}; the classes are {', '.join(found[:20])}")
    # Records that have the same classes share a list, and a million records have few kinds of them.
    kinds = {id(own): own for own in classes}
    rows = np.array(
        [[np.nan if own is None else label in own for label in labels] for own in kinds.values()], np.float32
    )
    places = {kind: place for place, kind in enumerate(kinds)}
    return rows[[places[id(own)] for own in classes]]
