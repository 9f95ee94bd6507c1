"""Measuring a distance or an encoder by whether it knows a heart again."""

from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.examples import checked_examples
from ecgtorch.evaluation.result import Evaluation, figures_of
from ecgtorch.inference.encoder import Encoder
from ecgtorch.inference.shape_distance import ShapeDistanceModel
from ecgtorch.targets.subjects import SAME_SUBJECT
from ecgtorch.targets.target import Answers

_MOST_SUBJECTS = 1000


def _halves(signals: Tensor) -> list[Tensor]:
    """Each half of (example, lead, time), repeated to the length of the whole."""
    length = signals.shape[-1]
    return [half.repeat(1, 1, 3)[..., :length] for half in signals.chunk(2, -1)]


def by_subjects(model: ShapeDistanceModel | Encoder, data: EcgData, split: str) -> Evaluation:
    """Each subject gives one pair. Its first example must find the second among those of all the subjects."""
    examples: Any = checked_examples(model, data, split)
    order = np.random.default_rng(0).permutation(len(examples))
    own = order[np.sort(np.unique(examples.targets[order, 0], return_index=True)[1])]
    partners = examples.partners(own, own)
    # The easier pairs count only where too few subjects have a harder one.
    are_apart, may_halve = examples.entry[own] != examples.entry[partners], data.preprocessing.example_unit == "window"
    choices = (are_apart, own != partners, np.full(len(own), may_halve))
    is_kept = next((choice for choice in choices if choice.sum() > 1), None)
    if is_kept is None:
        raise EcgError(f"{data.description}: under two subjects of its {split} set have two examples to compare")
    own, partners = own[is_kept][:_MOST_SUBJECTS], partners[is_kept][:_MOST_SUBJECTS]
    signals = [examples[places]["signal"] for places in (own, partners)]
    distances = model.distances(*(_halves(signals[0]) if is_kept is choices[-1] else signals)).double().numpy()
    pairs = np.arange(len(own))
    same, other = distances[pairs, pairs], distances[pairs, np.roll(pairs, 1)]
    is_found = (distances <= same[:, None]).sum(1) == 1
    names, subjects = np.array([(data.entries[x].name, data.entries[x].subject) for x in examples.entry[own]]).T
    truth, called = np.repeat([1.0, 0.0], len(own)), np.r_[is_found, ~is_found]
    answers = {
        "per_record": Answers(truth[:, None], -np.r_[same, other][:, None], called[:, None], np.tile(subjects, 2))
    }
    source = "two records" if are_apart.sum() > 1 else "two parts of one record, which is an easy task"
    note = f"Each of {len(own)} subjects gives {source}. The accuracy is how often one finds the other among them all."
    metrics = {"notes": [note], "target": data.target, "left_out": data.left_out(split)}
    columns = {"record": names, "subject": subjects, "own_distance": same, "other_distance": other, "found": is_found}
    return Evaluation(metrics | figures_of(data.target, [SAME_SUBJECT], answers), pd.DataFrame(columns), [], answers)
