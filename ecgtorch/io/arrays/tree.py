"""The values of a nested file, each with the names that lead to it, and which of them describe which."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.io.channels.metadata import key_of
from ecgtorch.io.channels.names import names_another_signal

#: Fewer numbers than this are settings, not a signal.
SHORTEST = 16


class Leaf(NamedTuple):
    """``path`` has a name for each struct or field, and a number from 1 for each place in a list."""

    path: tuple[str | int, ...]
    value: np.ndarray

    @property
    def names(self) -> list[str]:
        return [part for part in self.path if isinstance(part, str)]

    @property
    def key(self) -> str:
        return key_of(self.names[-1]) if self.names else ""

    @property
    def title(self) -> str:
        return ".".join(map(str, self.path))

    @property
    def is_text(self) -> bool:
        return self.value.dtype.kind in "US"

    @property
    def is_numeric(self) -> bool:
        return self.value.dtype.kind in "iuf" and self.value.size > 0

    def texts(self) -> list[str]:
        cells = self.value.ravel().tolist()
        return [(cell.decode(errors="replace") if isinstance(cell, bytes) else cell).strip("\0 ") for cell in cells]


def _is_about_a_channel(item: Any) -> bool:
    return isinstance(item, dict) and all(isinstance(x, dict | list) or np.size(x) < SHORTEST for x in item.values())


def leaves(content: Any, path: tuple[str | int, ...] = ()) -> Iterator[Leaf]:
    if isinstance(content, np.ndarray) and content.dtype == object:
        content = content.ravel().tolist()
    if isinstance(content, dict):
        for name, value in content.items():
            yield from leaves(value, (*path, str(name)))
    elif not isinstance(content, list):
        if isinstance(content, str | int | float | np.ndarray | np.generic):
            yield Leaf(path, np.squeeze(content))
    elif all(isinstance(item, str) for item in content):
        yield Leaf(path, np.array([item[:200] for item in content], str))
    elif all(isinstance(item, int | float) for item in content):
        yield Leaf(path, np.array(content))
    elif all(map(_is_about_a_channel, content)) and not any(isinstance(x, dict) for x in content[0].values()):
        # A struct for each channel, as in EEGLAB's chanlocs, becomes a list for each field.
        yield from leaves({name: [item.get(name) for item in content] for name in content[0]}, path)
    else:
        for number, item in enumerate(content, 1):
            yield from leaves(item, (*path, number))


def _shared_depth(leaf: Leaf, signal: Leaf) -> int:
    pairs = enumerate(zip(leaf.path, signal.path, strict=False))
    return next((depth for depth, (own, theirs) in pairs if own != theirs), len(leaf.path))


def _belongs_elsewhere(leaf: Leaf, signal: Leaf, signals: Sequence[Leaf]) -> bool:
    """Whether it lies in a struct that holds another array, and not this one."""
    depth = _shared_depth(leaf, signal)
    if any(names_another_signal(str(part)) for part in leaf.path[depth:-1]):
        return True
    return any(depth < _shared_depth(leaf, other) and len(other.path) <= len(leaf.path) for other in signals)


def nearest(signal: Leaf, every: Sequence[Leaf], signals: Sequence[Leaf], fits: Callable[[Leaf], bool]) -> list[Leaf]:
    """The leaves that ``fits`` accepts and that describe ``signal``: those in its own struct, or the next one up."""
    found = [leaf for leaf in every if leaf is not signal and fits(leaf)]
    found = [leaf for leaf in found if not _belongs_elsewhere(leaf, signal, [x for x in signals if x is not leaf])]
    depth = max((_shared_depth(leaf, signal) for leaf in found), default=0)
    return sorted((leaf for leaf in found if _shared_depth(leaf, signal) == depth), key=lambda leaf: len(leaf.path))
