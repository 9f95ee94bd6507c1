"""Writing checkpoints so that a kill leaves the earlier one whole."""

import io
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.plugins.io import AsyncCheckpointIO, TorchCheckpointIO

from ecgtorch.files.atomic import staged


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning's own writes to the temp folder, and from another file system its move is a copy over the old file."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if "://" in str(path) or storage_options is not None:
            super().save_checkpoint(checkpoint, path, storage_options)
            return
        # Through memory, since torch's own writer hides the cause of a failure.
        content = io.BytesIO()
        torch.save(checkpoint, content)
        with staged(Path(path), is_result=False) as (scratch,):
            scratch.write_bytes(content.getbuffer())


def write_checkpoints_atomically(trainer: Trainer) -> None:
    """It takes the place of Lightning's default alone, so a CheckpointIO among the user's plugins stays."""
    chosen = trainer.strategy.checkpoint_io
    if type(chosen) is TorchCheckpointIO:
        trainer.strategy.checkpoint_io = AtomicCheckpointIO()
    elif type(chosen) is AsyncCheckpointIO and type(chosen.checkpoint_io) is TorchCheckpointIO:
        trainer.strategy.checkpoint_io = AsyncCheckpointIO(AtomicCheckpointIO())
