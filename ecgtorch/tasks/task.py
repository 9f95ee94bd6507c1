"""What all tasks share: Lightning's contracts, and the way from a trained network to its bundle."""

from collections.abc import Sequence
from typing import Any, Self

import msgspec
import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from ecgtorch.data import EcgData
from ecgtorch.data.batches import Batch, inputs_of
from ecgtorch.errors import EcgError
from ecgtorch.models import Bundle
from ecgtorch.models.arguments import RemembersArguments, is_plain
from ecgtorch.models.building import WRAPPERS, recipe_of, restore_network
from ecgtorch.models.migrations import CHECKPOINT_VERSION, update_checkpoint
from ecgtorch.models.network import has_method, named_for, uncompiled
from ecgtorch.tasks.freezing import freeze_parts
from ecgtorch.tasks.optimization import Factory, build_optimizer, build_schedule, check_choices
from ecgtorch.tasks.replayed_step import Losses, ReplayedStep, can_replay, is_steady
from ecgtorch.tensors import check_positive
from ecgtorch.version import __version__


class Task(RemembersArguments, LightningModule):
    """The base of the LightningModules that train a network. Subclass it for a new way of learning.

    Arguments that JSON can hold are the task's hyperparameters, which are logged and kept in checkpoints.

    Args:
        network: The module to train.
        optimizer: ``"adamw"``, ``"muon"``, ``"sgd"`` (plain gradient descent), or an optimiser's class or partial.
        lr: The learning rate.
        weight_decay: The weight decay. It applies to weight matrices, and not to biases or normalisation layers.
        schedule: ``"cosine"``, after a short warm-up, ``"constant"``, or a scheduler's class or partial. One that takes
            ``total_steps`` gets them and moves with every step. ``ReduceLROnPlateau`` watches ``val_loss``.
        schedule_interval: Whether any other scheduler of yours moves with every ``"epoch"`` or ``"step"``.
        freeze: Names of parts of the network that stay as they are, or True for all but its output layer.
        cuda_graph: Whether a GPU replays a recording of :meth:`batch_losses` and their gradients, without running
            their Python again. By default it does if all modules, hooks and callbacks are torch's, Lightning's or ours.
    """

    def __init__(
        self,
        network: nn.Module,
        optimizer: str | Factory = "adamw",
        lr: float = 0.01,
        weight_decay: float = 0.0,
        schedule: str | Factory = "cosine",
        schedule_interval: str = "epoch",
        freeze: bool | Sequence[str] = False,
        cuda_graph: bool | None = None,
    ) -> None:
        super().__init__()
        check_positive(lr=lr)
        check_choices(optimizer, schedule, schedule_interval)
        if cuda_graph not in (True, False, None):
            raise EcgError(f"cuda_graph must be true, false or null, got {cuda_graph!r}")
        self.hparams.update(self._arguments)
        self.network = network
        self.optimizer_name = optimizer
        self.schedule = schedule
        self.lr = lr
        self.weight_decay = weight_decay
        self.schedule_interval = schedule_interval
        self.cuda_graph = cuda_graph
        self._replays = False
        self._replayed: ReplayedStep | None = None
        self._frozen = freeze_parts(uncompiled(network), freeze)
        self._planned_steps: int | None = None
        self._kept: list[tuple[Tensor, ...]] = []

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Any,
        *options: Any,
        network: nn.Module | type[nn.Module] | None = None,
        trust_code: bool = False,
        **keywords: Any,
    ) -> Self:
        """Restore a task from a checkpoint as Lightning does, and also build its network.

        A loss or an optimiser of your own is not stored, so pass it again.

        Args:
            checkpoint_path: The checkpoint's file, such as ``RUN/checkpoints/last.ckpt``.
            *options: The further positional arguments of Lightning's method.
            network: Your own module or its class. Checkpoints of format 1 need the module.
            trust_code: Import the network's class that the checkpoint names. That runs its code, so use it only for
                checkpoints that you trust.
            **keywords: The keywords of Lightning's method, and arguments of the task that replace the stored ones.
        """
        if not isinstance(network, nn.Module):
            content = torch.load(checkpoint_path, map_location="cpu", weights_only=True)
            try:
                update_checkpoint(content)
                recipe, weights = content.get("ecgtorch_network"), content.get("state_dict", {})
                if recipe is None:
                    raise EcgError("does not describe its network; pass that as network=")
                network = restore_network(recipe["architecture"], recipe["settings"], weights, trust_code, network)
            except EcgError as error:
                raise EcgError(f"{checkpoint_path}: {error}") from error
            if hasattr(checkpoint_path, "seek"):
                checkpoint_path.seek(0)
            keywords = content.get("hyper_parameters", {}) | keywords
        keywords["network"] = network
        return super().load_from_checkpoint(checkpoint_path, *options, **keywords)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        architecture, settings = recipe_of(self.network)
        checkpoint["ecgtorch_format_version"] = CHECKPOINT_VERSION
        checkpoint["ecgtorch_network"] = {"architecture": architecture, "settings": settings}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        update_checkpoint(checkpoint)
        if "state_dict" in checkpoint:
            checkpoint["state_dict"] = named_for(self, checkpoint["state_dict"])

    def setup(self, stage: str) -> None:
        if stage == "fit":
            for logger in self.loggers:
                logger.log_hyperparams(dict(self.hparams))

    def forward(self, signal: Tensor, *covariates: Tensor) -> Tensor:
        """Return the network's outputs for examples (batch, channel, time), and any covariates (batch, column)."""
        return self.network(signal, *covariates)

    def adapt(self, data: EcgData, is_pretrained: bool = False) -> None:
        """Let the network take what it needs from the training set, such as the mean of its inputs.

        Call it before ``Trainer.fit``. It does nothing if the network has no method ``adapt``, or ``is_pretrained``.
        """
        if isinstance(data, EcgData) and not is_pretrained and has_method(self.network, "adapt"):
            self.network.adapt((batch["signal"], batch["target"]) for batch in data.batches("train"))  # type: ignore[operator]

    def calibrate(self, data: EcgData) -> dict[str, dict[str, float]]:
        """Calibrate the trained network on the validation set, and return the decision thresholds of each label."""
        return {}

    def bundle(self, data: EcgData, settings: dict[str, Any] | None = None) -> Bundle:
        """Calibrate the trained network, and return it with all that is needed to use it. ``.save(folder)`` stores it.

        Args:
            data: The data that the network was trained on.
            settings: The keywords that your own network was built with, so that ``trust_code`` can build it again.
        """
        if not is_plain(settings):
            raise EcgError("settings must be numbers, text, lists and dictionaries, which a bundle can hold")
        architecture, known_settings = recipe_of(self.network)
        wrappers = {key: value for key, value in known_settings.items() if key == WRAPPERS}
        provenance = {"data": data.description, "cohort": data.cohort, "ecgtorch_version": __version__}
        # A Trainer with a precision such as 64-true leaves the weights in that type, and a model runs in float32.
        self.float()
        return Bundle(
            uncompiled(self.network),
            architecture,
            known_settings if settings is None else wrappers | settings,
            data.settings_for_use(),
            list(data.labels),
            self.eval().calibrate(data),
            provenance,
            target=data.target,
            covariates=msgspec.to_builtins(data.covariates),
            input_shape=list(data.example_shape),
            seen={split: data.seen(split) for split in ("train", "val")},
        )

    def configure_optimizers(self) -> Any:
        optimizer = build_optimizer(self, self.optimizer_name, self.lr, self.weight_decay)
        if self.schedule == "constant":
            return optimizer
        steps = max(1, int(self.trainer.estimated_stepping_batches))
        schedule = build_schedule(optimizer, self.schedule, self.schedule_interval, steps)
        self._planned_steps = getattr(schedule["scheduler"], "total_steps", None)
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def on_train_start(self) -> None:
        self._replays = can_replay(self) and (is_steady(self) if self.cuda_graph is None else self.cuda_graph)
        self._replayed = None
        for entry in self.trainer.lr_scheduler_configs:
            # By now a resumed scheduler has the length that it was stored with.
            stored = getattr(entry.scheduler, "total_steps", None)
            if self._planned_steps and stored != self._planned_steps:
                raise EcgError(
                    f"the run's {type(entry.scheduler).__name__} was planned for {stored} steps, and cannot become one "
                    f"of {self._planned_steps}; keep its number of epochs, or start a new run from it with start_from"
                )

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not self._watches_loss(scheduler):
            super().lr_scheduler_step(scheduler, metric)

    def _watches_loss(self, scheduler: Any) -> bool:
        return callable(self.schedule) and isinstance(scheduler, ReduceLROnPlateau)

    def on_validation_end(self) -> None:
        # Lightning would take this step after the epoch's checkpoint, so that a resumed run missed it.
        if self.trainer.state.fn != "fit" or self.trainer.sanity_checking:
            return
        for entry in self.trainer.lr_scheduler_configs:
            if self._watches_loss(entry.scheduler) and "val_loss" in self.trainer.callback_metrics:
                entry.scheduler.step(self.trainer.callback_metrics["val_loss"])  # type: ignore[arg-type]

    def on_fit_start(self) -> None:
        # Calibrating leaves the task in evaluation mode, and a Trainer does not switch it back.
        if not self.training:
            self.train()

    def on_train_epoch_start(self) -> None:
        # Seeded per epoch, so that a resumed run draws the same augmentations as an unbroken one.
        if not hasattr(self, "_seed"):
            self._seed = torch.initial_seed()
        torch.manual_seed(hash((self._seed, self.current_epoch, self.global_rank)) % 2**63)
        self._drop_recording()
        for module in self._frozen:
            module.training = False

    def batch_losses(self, batch: Batch) -> Losses:
        """Return the loss of a training batch, and the part of it that is logged as ``train_loss``."""
        raise NotImplementedError("a task needs a method batch_losses, or its own training_step")

    def training_step(self, batch: Batch) -> Tensor:
        if self._replays and self._replayed is None:
            weights = [weight for weight in self.parameters() if weight.requires_grad]
            self._replayed = ReplayedStep(self.batch_losses, weights, list(batch))
        loss, logged = (self._replayed or self.batch_losses)(batch)
        self.log_training_loss(logged, len(next(iter(batch.values()))))
        return loss

    def _drop_recording(self) -> None:
        """Between epochs, callbacks may freeze layers or move weights, and validation needs the memory."""
        if self._replayed is not None:
            self._replays, self._replayed = not self._replayed.replay.has_given_up, None

    def on_validation_start(self) -> None:
        self._drop_recording()

    def teardown(self, stage: str) -> None:
        self._replays, self._replayed = False, None

    def test_step(self, batch: Batch) -> None:
        self.validation_step(batch)

    def on_test_epoch_end(self) -> None:
        self.on_validation_epoch_end()

    def predict_step(self, batch: Batch) -> Tensor:
        """Return the network's outputs for a batch, without the rows that only pad it."""
        outputs = self(*inputs_of(batch))
        return outputs[batch["index"] >= 0] if "index" in batch else outputs

    def log_figures(self, figures: dict[str, Any], **options: Any) -> None:
        """Log each figure as ``val_<name>``, or in ``Trainer.test`` as ``test_<name>``."""
        stage = "test" if self.trainer.testing else "val"
        named = {f"{stage}_{name}": value for name, value in figures.items()}
        self.log_dict(named, prog_bar=True, sync_dist=True, **options)

    def mean_over_known(self, losses: Tensor, known: Tensor) -> Tensor:
        """Return the mean of ``losses`` where the mask ``known`` is true.

        The known places are counted over all processes, so several processes get the same gradients as one would.
        """
        count = known.sum().float()
        if self._trainer is not None and self.trainer.world_size > 1:
            count = self.trainer.strategy.reduce(count, reduce_op="sum") / self.trainer.world_size
        return torch.where(known, losses, 0.0).sum() / count.clamp(min=1e-6)

    def log_training_loss(self, loss: Tensor, batch_size: int) -> Tensor:
        """Log a batch's loss towards the epoch's ``train_loss``, and return it."""
        self.log("train_loss", loss, on_step=False, on_epoch=True, prog_bar=True, batch_size=batch_size, sync_dist=True)
        return loss

    def keep(self, index: Tensor, *results: Tensor) -> None:
        """Hold a validation batch's results for :meth:`gathered`."""
        self._kept.append((index, *(result.detach().float() for result in results)))

    def gathered(self) -> list[Tensor]:
        """Return what :meth:`keep` has held in all processes, without padding and in the data's order."""
        parts = [torch.cat(column) for column in zip(*self._kept, strict=True)]
        self._kept.clear()
        if self.trainer.world_size > 1:
            parts = [self.trainer.strategy.all_gather(part).flatten(0, 1) for part in parts]
        index, order = parts[0].sort()
        return [part[order[index >= 0]] for part in parts[1:]]
