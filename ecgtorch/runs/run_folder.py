"""A training run's folder: starting, resuming, and reading its history."""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from lightning import Callback, LightningModule, Trainer
from omegaconf import DictConfig, OmegaConf

from ecgtorch.console import say
from ecgtorch.data import EcgData
from ecgtorch.data.identity import text_hash
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import atomic_folder, remove_staging_folders, write_csv, write_json, write_text
from ecgtorch.files.ledger import is_empty, is_listed, note_written, refuse_to_lose
from ecgtorch.files.locks import lock
from ecgtorch.models.bundle import RUN_MODEL, RUN_SEEN, refuse_other_files
from ecgtorch.models.folds import fold_folder
from ecgtorch.models.migrations import continued_preprocessing, current_config, update_checkpoint
from ecgtorch.runs import results as evaluation
from ecgtorch.runs.run_settings import first_difference

#: The row of a sweep's summary, in the folder of each of its runs.
SWEEP_ROW = "sweep.json"
_DATA_VERSION = 1
_RESULTS = ("config.yaml", "data.json", "split.csv", RUN_SEEN, RUN_MODEL, *evaluation.RESULTS, SWEEP_ROW)
# These are all that a run writes. They are known by the config.yaml among them.
_RUN_FILES = (*_RESULTS, "checkpoints", "logs")
COPIES = "before_resuming"
WAY_OUT = "choose another output_dir, or replace it with overwrite=true"


def _folds_in(folder: Path) -> list[Path]:
    return [path.parent for path in folder.glob("fold_[0-9]*/config.yaml")]


def _has_weights(folder: Path) -> bool:
    runs = (folder, *_folds_in(folder))
    return any((run / RUN_MODEL).exists() or any(run.glob("checkpoints/[!.]*")) for run in runs)


def _stored_config(path: Path) -> Any:
    return OmegaConf.to_container(OmegaConf.load(path))


def _holds_run(folder: Path) -> bool:
    try:
        return {"output_dir", "overwrite", "model"} <= _stored_config(folder / "config.yaml").keys()
    except Exception:  # It may hold anything, and what cannot be read as ours is not ours.
        return False


def _refuse_foreign_files(folder: Path) -> None:
    held = [name for name in _RUN_FILES if (folder / name).exists() and not is_empty(folder / name)]
    if set(held) - {SWEEP_ROW} and not _holds_run(folder):
        raise EcgError(f"{folder}: holds {held[0]}, which is not from a run; choose another output_dir")
    refuse_other_files(folder / RUN_MODEL)
    if is_listed(folder / "config.yaml"):
        for name in _RESULTS:
            refuse_to_lose(folder / name)


def adopt(folder: Path, names: Iterable[str]) -> None:
    """Without digests nobody can tell whether results were edited, so they are copied before they are replaced."""
    unlisted = [folder / name for name in names if (folder / name).exists() and not is_listed(folder / name)]
    if not unlisted:
        return
    copies = next(path for number in count(1) if not (path := folder / f"{COPIES}_{number}").exists())
    with atomic_folder(copies, is_result=False) as scratch:
        for path in unlisted:
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, scratch / path.name)
    # The config goes last, since the others are checked once it is listed.
    for path in reversed(unlisted):
        note_written(path)
    say(f"The results that were in {folder} are kept in {copies}", stderr=True)


@contextmanager
def claim(folder: Path, folds: int) -> Iterator[None]:
    """Lock a run's files and those of its ``folds``, and refuse files of the same names that are not a run's."""
    if folder.is_file():
        raise EcgError(f"{folder}: is a file; give a folder")
    # Folds of an earlier run count too, since overwrite=true removes them.
    inner = {*_folds_in(folder), *(fold_folder(folder, fold) for fold in range(folds))}
    with ExitStack() as stack:
        stack.enter_context(lock(folder, _RUN_FILES))
        _refuse_foreign_files(folder)
        for run in sorted(inner):
            stack.callback(_remove_if_empty, run)
            stack.enter_context(lock(run, _RUN_FILES))
            _refuse_foreign_files(run)
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _is_continued(folder: Path, config: Any) -> bool:
    return not config["overwrite"] and _holds_run(folder) and _has_weights(folder)


def _continued_config(folder: Path) -> dict[str, Any]:
    try:
        return current_config(_stored_config(folder / "config.yaml"))
    except (EcgError, KeyError, TypeError) as error:
        raise EcgError(f"{folder / 'config.yaml'}: cannot be continued: {error}; {WAY_OUT}") from error


def keep_preprocessing(folder: Path, config: DictConfig) -> None:
    """Give the config of a continued run what it needs in order to prepare the same examples."""
    if _is_continued(folder, config):
        stored, asked = _continued_config(folder)["model"]["preprocessing"], config.model.preprocessing
        for key, value in continued_preprocessing(stored, asked).items():
            OmegaConf.update(asked, key, value, force_add=True)


def check_continues(folder: Path, config: dict[str, Any]) -> None:
    """Refuse a folder that holds results of other settings."""
    # Again, since a process that a launcher has numbered may train alone, and has then made no claim.
    _refuse_foreign_files(folder)
    if not _is_continued(folder, config):
        return
    change = first_difference(_continued_config(folder), config)
    if change:
        raise EcgError(f"{folder}: holds a run {change}; {WAY_OUT}")


def _clear(folder: Path) -> None:
    for fold in _folds_in(folder):
        _clear(fold)
    # The config goes last, since what a kill leaves is known by it.
    for path in (folder / name for name in reversed(_RUN_FILES)):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def begin(folder: Path, config: dict[str, Any]) -> None:
    if config["overwrite"]:
        _clear(folder)
    adopt(folder, _RESULTS)
    remove_staging_folders(folder / "checkpoints")
    write_text(folder / "config.yaml", OmegaConf.to_yaml(config))


def _summary_of(split: pd.DataFrame) -> dict[str, Any]:
    """Without the records' paths and whatever their order, so that the same data match from any place."""
    rows = sorted(f"{side} {content}" for side, content in zip(split["split"], split["hash"], strict=True))
    counts = {side: int(size) for side, size in split["split"].value_counts().sort_index().items()}
    return {"format_version": _DATA_VERSION, "fingerprint": text_hash("\n".join(rows)), "records": counts}


def check_same_data(folder: Path, data: EcgData) -> None:
    """Refuse to go on with other records, labels or sides, since today's test records may have been trained on."""
    if not _has_weights(folder):
        return
    if not (folder / "data.json").is_file():
        data.notes.append("This run has no data.json, so the figures assume unchanged data.")
        return
    try:
        before = json.loads((folder / "data.json").read_bytes())
        fingerprint = before["fingerprint"]
        had = sum(before["records"].values())
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise EcgError(f"{folder / 'data.json'}: is damaged, so the run's data cannot be checked; {WAY_OUT}") from error
    now = _summary_of(data.split_table())
    if now["fingerprint"] != fingerprint:
        found = sum(now["records"].values())
        change = f"it had {had} records, and now there are {found}"
        change = change if found != had else "a recording, a label or a subject has changed"
        raise EcgError(
            f"{folder}: holds a run on other data: {change}. Resuming could test on records that it was trained on. "
            f"Restore the data that its split.csv lists, or {WAY_OUT}"
        )


def store_split(folder: Path, data: EcgData) -> None:
    if not _has_weights(folder):
        split = data.split_table()
        write_csv(folder / "split.csv", split)
        write_json(folder / "data.json", _summary_of(split))


def load_checkpoint(path: Path) -> dict[str, Any]:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise EcgError(f"{path}: is no readable checkpoint; start again with overwrite=true") from error
    try:
        update_checkpoint(checkpoint)
    except EcgError as error:
        raise EcgError(f"{path}: {error}") from error
    return checkpoint


class History(Callback):
    """Each epoch's figures. They travel in the checkpoint, so that a resumed run draws its whole curve."""

    def __init__(self) -> None:
        self.rows: list[dict[str, float]] = []
        self._validated_epoch = -1

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._validated_epoch = trainer.current_epoch

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        figures = {name: float(value) for name, value in trainer.callback_metrics.items()}
        if self._validated_epoch != trainer.current_epoch:  # The Trainer still holds those of an earlier epoch.
            figures = {name: value for name, value in figures.items() if not name.startswith("val_")}
        self.rows.append({"epoch": trainer.current_epoch} | figures)

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rows = state_dict["rows"]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows)
