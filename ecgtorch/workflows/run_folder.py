"""A training run's folder: starting, resuming, and reading its history."""

import shutil
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from lightning import Callback, LightningModule, Trainer
from omegaconf import OmegaConf

from ecgtorch._files import write_text
from ecgtorch.errors import EcgError

CHECKPOINT_VERSION = 1
_OWN_FILES = ("config.yaml", "checkpoints", "logs", "model", "metrics.json", "predictions.csv", "report.html")
# Settings that may change between a run and its continuation.
_FREE = ("output_dir", "overwrite", "trainer", "callbacks", "logger", "data.num_workers", "data.cache_dir")


def _flat(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if f"{prefix}{key}" not in _FREE:
            flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def check_continues(folder: Path, config: dict[str, Any]) -> None:
    """Refuse a folder that holds results of other settings, or files of the same names that are not a run's."""
    held = [name for name in _OWN_FILES if (folder / name).exists()]
    earlier: Any = OmegaConf.to_container(OmegaConf.load(folder / "config.yaml")) if "config.yaml" in held else {}
    if held and not {"output_dir", "overwrite", "model"} <= set(earlier):
        raise EcgError(f"{folder}: holds {held[0]}, which is not from a run; choose another output_dir")
    if config["overwrite"] or not {"checkpoints", "model"} & set(held):
        return
    before, now = _flat(earlier), _flat(config)
    # Keys that only the present config has come from a later version, and have their defaults.
    if changed := [key for key in before if before[key] != now.get(key)]:
        raise EcgError(
            f"{folder}: holds a run with {changed[0]}={before[changed[0]]}; "
            "choose another output_dir, or replace it with overwrite=true"
        )


def begin(folder: Path, config: dict[str, Any]) -> None:
    if config["overwrite"]:
        for path in (folder / name for name in _OWN_FILES):
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    write_text(folder / "config.yaml", OmegaConf.to_yaml(config))


def load_checkpoint(path: Path) -> dict[str, Any]:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise EcgError(f"{path}: is no readable checkpoint; start again with overwrite=true") from error
    if checkpoint.get("ecgtorch_format_version", 0) > CHECKPOINT_VERSION:
        raise EcgError(f"{path}: was written by a later ecgtorch; upgrade to open it")
    return checkpoint


class History(Callback):
    """Each epoch's figures. They travel in the checkpoint, so that a resumed run draws its whole curve."""

    def __init__(self) -> None:
        self.rows: list[dict[str, float]] = []

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        figures = {name: float(value) for name, value in trainer.callback_metrics.items()}
        self.rows.append({"epoch": trainer.current_epoch} | figures)

    def on_save_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint["ecgtorch_format_version"] = CHECKPOINT_VERSION

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rows = state_dict["rows"]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows)
