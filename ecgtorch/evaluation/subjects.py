"""Measuring a distance by whether it knows a heart again."""

from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.examples import checked_examples
from ecgtorch.evaluation.result import Evaluation, figures_of
from ecgtorch.inference.shape_distance import ShapeDistanceModel
from ecgtorch.targets.target import Answers

_MOST_SUBJECTS = 1000


def by_subjects(model: ShapeDistanceModel, data: EcgData, split: str) -> Evaluation:
    """Each subject gives one pair. Its first example must find the second among those of all the subjects."""
    examples: Any = checked_examples(model, data, split)
    order = np.random.default_rng(0).permutation(len(examples))
    own = order[np.sort(np.unique(examples.targets[order, 0], return_index=True)[1])]
    partners = examples.partners(own, own)
    # Two beats of one record are far easier, so they count only where too few subjects have two records.
    are_apart = examples.entry[own] != examples.entry[partners]
    is_kept = are_apart if are_apart.sum() > 1 else own != partners
    own, partners = own[is_kept][:_MOST_SUBJECTS], partners[is_kept][:_MOST_SUBJECTS]
    if len(own) < 2:
        raise EcgError(f"{data.description}: under two subjects of its {split} set have two examples to compare")
    distances = model.distances(examples[own]["signal"], examples[partners]["signal"]).double().numpy()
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
    return Evaluation(metrics | figures_of(data.target, data.labels, answers), pd.DataFrame(columns), [], answers)
