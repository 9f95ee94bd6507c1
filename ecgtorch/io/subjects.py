"""Subjects' names, which people type in more than one way."""

import unicodedata
from collections.abc import Iterable

_NO_NAME = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null", "unknown", "missing", "?", "-", "-1", "-1.0")


def spelling_key(name: object) -> str:
    """The same for names that differ only in letter case, Unicode form, spaces or invisible characters."""
    if (text := str(name)).isascii():  # The same, and ten times as fast.
        return "".join(text.casefold().split())
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", str(name)).casefold())
    return "".join(letter for letter in folded if not letter.isspace() and unicodedata.category(letter) != "Cf")


def is_missing_subject(name: object) -> bool:
    return spelling_key(name) in _NO_NAME


def one_spelling_each(names: Iterable[str]) -> list[str]:
    """Each name as that subject was first spelled."""
    first: dict[str, str] = {}
    return [first.setdefault(spelling_key(name), name) for name in names]
