"""The models of a cross-validation, each with the records that it did not train on."""

from pathlib import Path

import ecgtorch
from ecgtorch import EcgError
from ecgtorch.data import Annotated
from ecgtorch.data.identity import record_hash
from ecgtorch.inference import BeatMarkingModel

FOLDS = 3
Pairs = list[tuple[BeatMarkingModel, Annotated]]


def held_out(sweep: str, items: list[Annotated]) -> Pairs:
    """``sweep`` is the output_dir of: ecgtorch train --multirun experiment=... data.fold=0,1,2"""
    models = [ecgtorch.load_model(Path(sweep, str(fold))) for fold in range(FOLDS)]
    subjects = list(dict.fromkeys(item.subject for item in items))
    pairs = []
    for item in items:
        model = models[subjects.index(item.subject) % FOLDS]
        if record_hash(item.record) in model.bundle.seen["train"]["records"]:
            raise EcgError(f"{sweep}: trained on {item.record.name}; train and score with the same ECGTORCH_DATA")
        pairs.append((model, item))
    return pairs
