"""JSON files that describe the table or array beside them, as in BIDS."""

import json
from pathlib import Path

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.metadata import Stated, stated_by
from ecgtorch.io.text import decode, read_start, suffix_of

_BIDS_ENDING = "_physio"
# The data set's root is above its subject, session and type of data.
_BIDS_LEVELS = 4
_LARGEST_BYTES = 2**20


def own_sidecar(path: Path) -> Path:
    """It need not exist."""
    return path.with_name(f"{path.name[: -len(suffix_of(path)) or None]}.json")


def sidecars_of(path: Path) -> list[Path]:
    """The JSON file of the same name, after those that a BIDS recording inherits from its data set."""
    own = own_sidecar(path)
    stem = own.stem
    if not stem.endswith(_BIDS_ENDING):
        return [own] if own.is_file() else []
    found = []
    for folder in path.absolute().parents[:_BIDS_LEVELS]:
        applying = (file for file in folder.glob("*physio.json") if set(file.stem.split("_")) <= set(stem.split("_")))
        found += sorted(applying, key=lambda file: -len(file.name))
        if (folder / "dataset_description.json").exists():
            break
    return found[::-1]


def stated_beside(path: Path) -> Stated:
    content: dict[str, object] = {}
    for sidecar in sidecars_of(path):
        try:
            with sidecar.open("rb") as file:
                content |= dict(json.loads(decode(read_start(file, _LARGEST_BYTES))).items())
        except EcgError as error:
            raise EcgError(f"its sidecar {sidecar.name} {error}") from error
        except (ValueError, AttributeError, RecursionError) as error:
            # Beside any other table, a JSON file may have nothing to do with it.
            if sidecar.stem.endswith("physio"):
                raise EcgError(f"its sidecar {sidecar.name} is no valid JSON object") from error
    stated = stated_by(content)
    if stated.fs:
        return stated
    return Stated(columns=stated.columns if "Columns" in content else ())
