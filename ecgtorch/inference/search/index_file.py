"""The file of a shape index: a NumPy archive, whose checksums show any damage. Nothing in it is pickled.

``shape_index`` is JSON, as bytes. ``beats`` is (record, lead, time) in mV. ``features_K`` is (record, frame, feature)
for the K-th of the JSON's ``lead_sets``, and holds only the records that have all of those leads.
"""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike, atomic_file

FORMAT_VERSION = 1
#: Which of the model's leads are compared.
LeadSet = tuple[bool, ...]


class Entry(NamedTuple):
    """A record's path, the stamp of its files when it was read, and the doubts about it."""

    path: str
    stamp: list[Any]
    note: str


class Contents(NamedTuple):
    """``cut`` says how the beats were cut, ``reading`` how the files were read, and ``weights`` names the network."""

    entries: list[Entry]
    beats: Tensor
    features: dict[LeadSet, Tensor]
    cut: dict[str, Any]
    reading: dict[str, Any]
    weights: str


def real_place(path: str) -> str:
    """With the folder's links resolved, but not the file's own: a record's other files lie beside the link."""
    folder, name = os.path.split(path)
    return f"{os.path.realpath(folder).rstrip(os.sep)}{os.sep}{name}"


def _seen_from(folder: Path, path: str) -> str:
    try:
        return Path(os.path.relpath(real_place(path), folder)).as_posix()
    except ValueError:  # It is on another drive.
        return real_place(path)


def write_index(path: PathLike, contents: Contents, overwrite: bool) -> None:
    """Paths are stored as seen from the file, so that it can move together with its records."""
    folder = Path(path).parent.resolve()
    about = {
        "format_version": FORMAT_VERSION,
        "entries": [entry._replace(path=_seen_from(folder, entry.path)) for entry in contents.entries],
        "lead_sets": list(contents.features),
        "cut": contents.cut,
        "reading": contents.reading,
        "weights": contents.weights,
    }
    arrays = {f"features_{number}": table.numpy(force=True) for number, table in enumerate(contents.features.values())}
    arrays |= {"shape_index": np.frombuffer(json.dumps(about).encode(), np.uint8), "beats": contents.beats.numpy()}
    with atomic_file(path, overwrite) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def _contents(archive: Any, folder: Path) -> Contents:
    about = json.loads(archive["shape_index"].tobytes())
    if about["format_version"] > FORMAT_VERSION:
        raise EcgError(f"it has format version {about['format_version']}; upgrade ecgtorch to open it")
    # pathlib would take longer for these paths than the search does.
    base = str(folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder)
    entries = [Entry(os.path.normpath(os.path.join(base, path)), *rest) for path, *rest in about["entries"]]  # noqa: PTH118
    beats = torch.from_numpy(archive["beats"])
    if len(beats) != len(entries):
        raise EcgError(f"it lists {len(entries)} records, but holds {len(beats)} beats")
    lead_sets = enumerate(map(tuple, about["lead_sets"]))
    features = {leads: torch.from_numpy(archive[f"features_{number}"]) for number, leads in lead_sets}
    return Contents(entries, beats, features, about["cut"], about["reading"], about["weights"])


def read_index(path: PathLike) -> Contents:
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            return _contents(archive, Path(path).resolve().parent)
    except (EcgError, OSError) as error:
        raise EcgError(f"{path}: cannot open this index: {getattr(error, 'strerror', None) or error}") from error
    except Exception as error:  # zipfile, NumPy and JSON have many types of error between them.
        raise EcgError(f"{path}: is damaged, or is no index ({error}); make a new one") from error
