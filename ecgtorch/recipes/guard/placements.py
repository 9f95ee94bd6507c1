"""PTB-XL with its electrodes misplaced by calculation, for the network that finds such faults."""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.data.augmentation.augment import Augment, uniform
from ecgtorch.data.augmentation.hand_held import HandHeld
from ecgtorch.data.batches import Batch, ExampleSet, one_item
from ecgtorch.data.databases.ptbxl import PtbXlData
from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.io.electrodes import PLACEMENTS, shown_by
from ecgtorch.io.leads import LIMB_LEADS, STANDARD_LEADS

_NAMES = list(PLACEMENTS)
# How often each class is drawn. The left arm and leg are the hardest to tell apart.
_SHARES = (0.45, 0.08, 0.04, 0.14, 0.02, 0.02, 0.18, 0.03, 0.04)
# Of the correct examples, the share that has a lone lead; and of the others, that which has the limb leads alone.
_LONE_SHARE, _LIMB_SHARE = 0.4, 0.25
# Of the inverted examples, the share that has all twelve leads, as from a file with the wrong sign.
_ALL_INVERTED_SHARE = 0.15
# How often each lead is the lone one.
_LONE_LEADS = torch.tensor([0.55, 0.2] + [0.025] * 10)
# The chest leads over a mirrored heart are those of the right side of a usual one. They are guessed here as these
# weights on V1, V2 and V6: like V1 but ever smaller, and at last the opposite of V6.
_RIGHT_CHEST = [(0, 1, 0), (1, 0, 0), (0.7, 0, -0.05), (0.45, 0, -0.12), (0.25, 0, -0.25), (0.1, 0, -0.35)]
_TRAINING_SECONDS = 4.0
# A heart whose lead I points down is rare, and is the one that passes for inverted. So it is often shown as that lead.
_RIGHT_AXIS_SHARE = 0.5


def misplacing(name: str) -> Tensor:
    """The matrix that makes twelve leads with the placement of this name from twelve correct ones."""
    matrix = torch.eye(len(STANDARD_LEADS))
    place = STANDARD_LEADS.index
    limbs = PLACEMENTS["arms_swapped" if name == "dextrocardia" else name].limbs
    for lead in LIMB_LEADS:
        source, sign = shown_by(lead, limbs)
        matrix[place(lead)] = sign * torch.eye(len(STANDARD_LEADS))[place(source)]
    if name == "dextrocardia":
        matrix[len(LIMB_LEADS) :] = 0
        matrix[len(LIMB_LEADS) :, [place("V1"), place("V2"), place("V6")]] = torch.tensor(_RIGHT_CHEST)
    if name == "chest_reversed":
        matrix[len(LIMB_LEADS) :] = matrix[len(LIMB_LEADS) :].flip(0)
    return -matrix if name == "inverted" else matrix


def _kept_leads(classes: Tensor) -> Tensor:
    """(batch, lead). Without the chest leads, inverted limb leads and dextrocardia both look like swaps."""
    order = torch.arange(len(STANDARD_LEADS))
    is_a = {name: classes[:, None] == k for k, name in enumerate(_NAMES)}
    are_all_inverted = is_a["inverted"] & (uniform(classes, 0, 1, 1) < _ALL_INVERTED_SHARE)
    needs_all = is_a["dextrocardia"] | is_a["chest_reversed"] | are_all_inverted
    is_lone = (is_a["inverted"] & ~needs_all) | (is_a["correct"] & (uniform(classes, 0, 1, 1) < _LONE_SHARE))
    has_chest = needs_all | (uniform(classes, 0, 1, 1) > _LIMB_SHARE)
    has_all = needs_all | (uniform(classes, 0, 1, 1) < 0.85)
    chest = has_chest & (has_all | (uniform(classes, 0, 1, len(order)) < 0.4))
    lone = order == torch.multinomial(_LONE_LEADS, len(classes), replacement=True)[:, None]
    return torch.where(is_lone, lone, (order < len(LIMB_LEADS)) | chest)


def _drawn(signal: Tensor) -> tuple[Tensor, Tensor]:
    """For a training batch: the classes (batch,), and the leads that are kept (batch, lead)."""
    classes = torch.multinomial(torch.tensor(_SHARES), len(signal), replacement=True)
    is_lead_one = (signal[:, 0].pow(3).sum(-1) < 0) & (uniform(signal, 0, 1) < _RIGHT_AXIS_SHARE)
    kept = torch.where(is_lead_one[:, None], torch.arange(len(STANDARD_LEADS)) == 0, _kept_leads(classes))
    return classes.masked_fill(is_lead_one, _NAMES.index("correct")), kept


class _Misplaced(ExampleSet):
    """In training each example is a short crop, whose class and disturbances are drawn anew."""

    def __init__(self, examples: ExampleSet, fs: float, is_training: bool) -> None:
        vars(self).update(vars(examples))
        self.crop = round(_TRAINING_SECONDS * fs)
        self.is_training = is_training
        self.matrices = torch.stack([misplacing(name) for name in _NAMES])
        self.at_rest = Augment(fs, 0.15, 0.03, filtered=0.2, noise=0.5)
        self.hand_held = HandHeld(fs, flip=0.0)

    def _disturbed(self, signal: Tensor) -> Tensor:
        is_lone = signal.any(-1).sum(-1) == 1
        rows = (is_lone & (uniform(signal, 0, 1) < 0.7)).nonzero()[:, 0]
        changed = self.at_rest(signal)
        if len(rows):
            leads = signal[rows].any(-1).int().argmax(-1)
            changed[rows, leads] = self.hand_held.disturbed(signal[rows, leads, None])[:, 0]
        return changed

    def _changed(self, batch: Batch) -> Batch:
        signal, target = batch["signal"], batch["target"]
        if self.is_training:
            classes, kept = _drawn(signal)
            start = int(torch.randint(max(signal.shape[-1] - self.crop, 1), ()))
            signal = signal[..., start : start + self.crop]
            target = torch.eye(len(_NAMES))[classes].masked_fill(target.isnan(), torch.nan)
        else:
            classes = target.nan_to_num().argmax(-1)
            kept = _kept_leads(classes)
        signal = (self.matrices[classes] @ signal) * kept[..., None]
        return batch | {"signal": self._disturbed(signal) if self.is_training else signal, "target": target}

    def __getitem__(self, index: Any) -> Batch:
        if np.ndim(index) == 0:
            return one_item(self, index)
        # The draws follow from which examples share the batch, which differs in each epoch and not on resuming.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(zlib.crc32(np.asarray(index).tobytes()))
            return self._changed(super().__getitem__(index))


class PlacementData(PtbXlData):
    """PTB-XL's strips of twelve leads, each with one of the placements as its class. It takes the same arguments."""

    description = "PTB-XL with simulated misplacements"

    def list_labels(self) -> list[str]:
        return _NAMES

    def _label_columns(self) -> list[str]:
        if self.labels != _NAMES or self.target != "multiclass" or self.preprocessing.leads != STANDARD_LEADS:
            raise EcgError("these data need the twelve standard leads, model.target=multiclass and model.labels=all")
        return ["normal"]

    def list_entries(self) -> list[Entry]:
        entries = super().list_entries()
        classes = np.random.default_rng(self.splitting.seed).choice(len(_NAMES), len(entries), p=_SHARES)
        return [replace(entry, labels=row) for entry, row in zip(entries, np.eye(len(_NAMES))[classes], strict=True)]

    def examples(self, split: str) -> ExampleSet:
        return _Misplaced(super().examples(split), self.preprocessing.fs, split == "train")
