"""Learning an embedding from recordings alone."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.data import EcgData
from ecgtorch.data.augmentation.augment import as_augmentation, drop_leads
from ecgtorch.data.batches import Batch
from ecgtorch.errors import EcgError
from ecgtorch.models import Bundle
from ecgtorch.targets import Embedding
from ecgtorch.tasks.emphasis import emphasised
from ecgtorch.tasks.pretexts import PRETEXTS, Pretext
from ecgtorch.tasks.replayed_step import Losses
from ecgtorch.tasks.task import Task
from ecgtorch.tensors import full_precision, upload

_CONTRASTIVE = "contrastive"
# So many training examples give the centre and the spread of what is predicted, and the embedding's directions.
_EXAMPLES_MEASURED = 2048
_PROJECTED = 64


def _weights_of(objectives: str | Sequence[str] | Mapping[str, float]) -> dict[str, float]:
    names = [objectives] if isinstance(objectives, str) else objectives
    weights = {name: objectives[name] if isinstance(objectives, Mapping) else 1.0 for name in names}
    known = (_CONTRASTIVE, *PRETEXTS)
    if set(weights) - set(known) or not any(weights.values()):
        raise EcgError(f"objectives must be some of {', '.join(known)}, or a weight for each; got {objectives}")
    return {name: float(weight) for name, weight in weights.items() if weight}


def _some_of(data: EcgData) -> np.ndarray:
    count = len(data.examples("train"))
    return np.arange(0, count, count // _EXAMPLES_MEASURED + 1)


class SelfSupervised(Task):
    """Trains any network as an encoder, without labels. Its outputs become the embedding.

    The network sees a *view* of each example: with noise, perhaps without some leads and, inside
    :class:`ecgtorch.models.OnCrops`, only a few seconds of it. These objectives can be mixed:

    - ``contrastive``: two views of one example must find each other among those of the batch's other subjects
      (SimCLR; Chen et al., 2020).
    - ``beat``: the view must predict the whole example's mean beat, also in the leads that were hidden.
    - ``wavelets``: it must predict the power and the skewness of each lead at five scales of a wavelet bank.
    - ``waves``: it must predict which of the ``delineator``'s measurements of the whole example are unusually high or
      low. They are the intervals and, in each lead, the sizes and shapes of the waves. This assumes a human heart.

    In the bundle, the last layer shrinks the directions in which the embedding varies little, which helps a linear
    model that has few labels.

    The task logs ``train_loss`` and ``val_loss``, and each objective's part of the latter.

    Args:
        network: The module to train. It gives (batch, features), or (batch, features, steps), which are averaged.
        features: The number of its features.
        fs: The sampling rate of the examples in Hz.
        leads: The names of their leads.
        samples: Their length.
        objectives: One name, several, or a weight for each name.
        augment: A module that changes each view, or a dictionary of the keywords of :class:`ecgtorch.data.Augment`.
        lead_dropout: The share of the views that lose some of the twelve leads.
        temperature: The cosines of the contrastive objective are divided by this.
        target: ``"embedding"``, which the data must have too.
        **optimization: The keywords of :class:`Task`.
    """

    def __init__(
        self,
        network: nn.Module,
        features: int,
        fs: float,
        leads: Sequence[str],
        samples: int,
        objectives: str | Sequence[str] | Mapping[str, float] = _CONTRASTIVE,
        augment: Callable[[Tensor], Tensor] | dict[str, Any] | None = None,
        lead_dropout: float = 0.25,
        temperature: float = 0.1,
        target: str = Embedding.name,
        **optimization: Any,
    ) -> None:
        super().__init__(network, **optimization)
        if target != Embedding.name:
            raise EcgError(f"learning without labels needs the target {Embedding.name}, and not {target}")
        self.target, self.features = target, features
        self.weights = _weights_of(objectives)
        self.augment = as_augmentation(augment)
        self.lead_dropout = lead_dropout
        self.temperature = temperature
        self._pretexts: dict[str, Pretext] = {x: PRETEXTS[x](fs, leads) for x in self.weights if x in PRETEXTS}  # type: ignore[call-arg]
        for pretext in self._pretexts.values():
            pretext.add_head((len(leads), samples), features)
        self.pretexts = nn.ModuleDict(self._pretexts)
        if _CONTRASTIVE in self.weights:
            self.projector = nn.Sequential(nn.Linear(features, features), nn.ReLU(), nn.Linear(features, _PROJECTED))
        self._described: dict[str, Tensor] = {}

    def setup(self, stage: str) -> None:
        super().setup(stage)
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, EcgData) and data.target != self.target:
            raise EcgError(f"the task's target is {self.target}, but the data's is {data.target}; give both the same")
        if isinstance(data, EcgData) and data.preprocessing.shape[0] != len(data.preprocessing.leads):
            raise EcgError("an encoder learns from the leads alone, so turn off tracks and reference")

    def _signals(self, data: EcgData, places: np.ndarray) -> Iterator[Tensor]:
        """Of these training examples, in batches on the device."""
        examples, parts = data.examples("train"), np.array_split(places, -(-len(places) // data.batch_size))
        return (upload(examples[x]["signal"], self.device) for x in parts)

    def _description(self, name: str, data: EcgData, places: np.ndarray) -> Tensor:
        """On the host."""
        return torch.cat([self._pretexts[name].describe(signals).cpu() for signals in self._signals(data, places)])

    def on_fit_start(self) -> None:
        super().on_fit_start()
        data = getattr(self.trainer, "datamodule", None)
        if self._pretexts and not isinstance(data, EcgData):
            raise EcgError("to predict anything, the task needs an EcgData: trainer.fit(task, data)")
        for name, pretext in self._pretexts.items():
            assert data is not None
            every, some = np.arange(len(data.examples("train"))), _some_of(data)
            if pretext.is_slow:
                self._described[name] = self._description(name, data, every).half()
            pretext.fit(self._described[name][some].float() if pretext.is_slow else self._description(name, data, some))
        self._described = {name: upload(table, self.device) for name, table in self._described.items()}

    def _contrastive_loss(self, embeddings: Tensor, subject: Tensor) -> Tensor:
        projected = nn.functional.normalize(self.projector(embeddings).float())
        with full_precision(projected):
            closeness = projected @ projected.T / self.temperature
        rows = torch.arange(len(subject), device=subject.device)
        is_partner = rows.roll(len(rows) // 2)[:, None] == rows
        # A subject that comes twice in a batch is no stranger to itself, and padding is nobody.
        rivals = closeness.masked_fill(~(((subject - subject.T).abs() > 0) | is_partner), -torch.inf)
        return self.mean_over_known(rivals.logsumexp(1) - (closeness * is_partner).sum(1), subject[:, 0].isfinite())

    def _named_losses(self, batch: Batch) -> dict[str, Tensor]:
        signal, views = batch["signal"], 1 + (_CONTRASTIVE in self.weights)
        subject = batch["target"].repeat(views, 1)
        embeddings = Embedding().shaped(self(drop_leads(self.augment(signal.repeat(views, 1, 1)), self.lead_dropout)))
        losses = {_CONTRASTIVE: self._contrastive_loss(embeddings, subject)} if views > 1 else {}
        for name, pretext in self._pretexts.items():
            kept = self._described.get(name) if self.training else None
            table = pretext.describe(signal) if kept is None else kept[batch["index"] % len(kept)].float()
            own, known = pretext(embeddings, table.repeat(views, 1))
            losses[name] = self.mean_over_known(own, known & subject.isfinite())
        return losses | {"loss": torch.stack([self.weights[name] * loss for name, loss in losses.items()]).sum()}

    def batch_losses(self, batch: Batch) -> Losses:
        loss = self._named_losses(batch)["loss"]
        return loss, loss

    def validation_step(self, batch: Batch) -> None:
        # The same views in every epoch, so that the losses can be compared.
        with torch.random.fork_rng([self.device] if self.device.type == "cuda" else []):
            torch.manual_seed(0)
            self.log_figures(self._named_losses(batch), batch_size=len(batch["signal"]))

    def bundle(self, data: EcgData, settings: dict[str, Any] | None = None) -> Bundle:
        bundle = super().bundle(data, settings)
        network = emphasised(bundle.network, list(self._signals(data, _some_of(data))))
        return replace(bundle, network=network, labels=[f"embedding_{x}" for x in range(self.features)])
