"""Noticing that a user's network has been edited between a run and its continuation."""

from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer

from ecgtorch.errors import EcgError
from ecgtorch.models.building import recipe_of
from ecgtorch.models.network import gives_outputs, trial_outputs
from ecgtorch.runs.run_folder import WAY_OUT
from ecgtorch.tasks import Task

_KEY = "ecgtorch_trial"


class KeepTrial(Callback):
    """Adds to each checkpoint what the network makes of fixed examples of ``shape``."""

    def __init__(self, shape: tuple[int, int], covariates: int) -> None:
        self.shape, self.covariates = shape, covariates

    def on_save_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]) -> None:
        assert isinstance(pl_module, Task)
        outputs = trial_outputs(pl_module.network, self.shape, self.covariates).float().tolist()
        checkpoint[_KEY] = {"shape": list(self.shape), "covariates": self.covariates, "outputs": outputs}


def check_same_network(task: Task, checkpoint: dict[str, Any], folder: Path) -> None:
    """Loads the checkpoint's weights into ``task``."""
    refusal = f"{folder}: holds a run of {recipe_of(task.network)[0]} from before its code changed; {WAY_OUT}"
    try:
        task.load_state_dict(checkpoint["state_dict"])
    except RuntimeError as error:
        raise EcgError(refusal) from error
    trial = checkpoint.get(_KEY)
    if trial and not gives_outputs(task.network, trial["shape"], trial["outputs"], trial.get("covariates", 0)):
        raise EcgError(refusal)
