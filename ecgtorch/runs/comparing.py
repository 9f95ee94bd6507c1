"""``ecgtorch compare``."""

import json
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from ecgtorch.console import announce
from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.evaluation import Comparison, Predictions, compare, evaluate
from ecgtorch.files.claims import claim, refuse_inputs
from ecgtorch.inference import load_model
from ecgtorch.io import STANDARD_LEADS
from ecgtorch.models.bundle import shipped_models
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.runs.labelled_data import DATA_SETTINGS, DataChoice, is_override
from ecgtorch.runs.results import COMPARISON_FILES, publish_comparison


def _has_results(name: str) -> bool:
    return name not in shipped_models() and (Path(name) / "predictions.csv").is_file()


def _is_table(name: str) -> bool:
    return Path(name).is_file() and Path(name).suffix.lower() not in (".onnx", ".json")


def _names_classes(config: Any) -> list[str]:
    if not isinstance(config, dict):
        return [name for item in config for name in _names_classes(item)] if isinstance(config, list) else []
    return [str(config["_target_"])] * ("_target_" in config) + _names_classes(list(config.values()))


@dataclass
class Comparer:
    """Brings each side of a comparison to its predictions, and finds the data's columns for them."""

    choice: DataChoice | None
    split: str | None
    labels: list[str] | None
    device: str
    trust_code: bool

    def _stored_settings(self, side: Predictions) -> dict[str, Any] | None:
        """Of the data that a result was scored on."""
        config = Path(side.name) / "config.yaml"
        settings = side.metrics.get(DATA_SETTINGS)
        if settings is None and config.is_file():
            stored: Any = OmegaConf.to_container(OmegaConf.load(config))
            settings = {"data": stored["data"], "preprocessing": stored["model"]["preprocessing"]}
        if settings is None:
            return None
        classes = _names_classes(settings["data"])
        is_plain = len(classes) == 1 and classes[0].startswith(("ecgtorch.data.", "ecgtorch.recipes."))
        if not self.trust_code and (not is_plain or "${" in json.dumps(settings["data"])):
            raise EcgError(f"{side.name}: its data are built by code of its own. If you trust it, add --trust-code")
        return settings

    def _data_of(self, side: Predictions, others: Sequence[Predictions], labels: Sequence[str] = ()) -> EcgData:
        """Listed, and not prepared. Without ``labels`` they serve for their columns alone."""
        settings = next(filter(None, map(self._stored_settings, (side, *others))), None)
        if self.choice is None and settings is None:
            raise EcgError(f"{side.name}: names no data; give those that hold its labels, with data=...")
        choice = self.choice or DataChoice((), stored=settings and settings["data"] | {"folds": None, "fold": None})
        preprocessing = Preprocessing(**settings["preprocessing"]) if settings else Preprocessing(100, STANDARD_LEADS)
        if labels:
            return choice.built(preprocessing, labels, _guessed_target(side, labels), needs_all=False)
        config = choice.config()
        every = DataChoice((), stored=config | {"controls": "all"} if "controls" in config else config)
        return every.built(preprocessing, ["same_subject"], "subjects", needs_all=False)

    def _scored(self, name: str, like: Predictions | None) -> Predictions:
        """By the model itself: on the given data, or else on those of the other side."""
        choice = self.choice
        if choice is None and like is not None and (settings := self._stored_settings(like)):
            choice = DataChoice((), stored=settings["data"])
        if choice is None:
            raise EcgError(f"{name}: has no predictions; name the data to score it on, such as: data=ptbxl")
        model = load_model(name, self.device, trust_code=self.trust_code)
        own = {label.removeprefix("scp_"): label for label in model.labels}
        wanted = [own[x.removeprefix("scp_")] for x in self.labels or () if x.removeprefix("scp_") in own]
        data = choice.for_model(model, None if model.target_kind.is_exclusive else wanted)
        if like is not None:
            data.test_on(like.places_in(data))
        announce(model.runtime)
        evaluation = evaluate(model, data, self.split if like is None else "test")
        return Predictions(name, evaluation.records, evaluation.metrics)

    def compare(self, names: Sequence[str], by: Sequence[str], shared: bool) -> Comparison:
        is_read = [_is_table(name) or (self.choice is None and _has_results(name)) for name in names]
        read = {name: Predictions.read(Path(name)) for name, own in zip(names, is_read, strict=True) if own}
        for name, side in read.items():
            if self.choice is not None and all(is_read) and not side.parts():
                read[name] = side.with_truth(self._data_of(side, (), side.labels))
        a, b = (read.get(name) or self._scored(name, next(iter(read.values()), None)) for name in names)
        listed = cache(lambda: self._data_of(a, [b]))

        def column(side: Predictions, name: str) -> np.ndarray:
            is_own = name in side.table and name not in side.labels
            return side.table[name].to_numpy() if is_own else listed().column(name)[side.places_in(listed())]

        # A model that is scored here gets the same records, and may only refuse some of them.
        return compare(a, b, by, self.labels, shared or not all(is_read), column)


def _guessed_target(side: Predictions, labels: Sequence[str]) -> str:
    values = side.table[list(labels)].dropna().to_numpy(float)
    if "decision" in side.table and len(labels) > 1 and np.allclose(values.sum(1), 1, atol=1e-3):
        return "multiclass"
    return "binary" if ((values >= 0) & (values <= 1)).all() else "regression"


def run_compare(
    arguments: Sequence[str], by: Sequence[str], shared: bool, out: Path | None, data: dict[str, Any], **options: Any
) -> None:
    """``data`` holds the keywords of :class:`DataChoice`, and ``options`` those of :class:`Comparer`."""
    overrides, names = [x for x in arguments if is_override(x)], [x for x in arguments if not is_override(x)]
    if len(names) != 2:
        raise EcgError(f"give two runs, models or tables of predictions; got {len(names)}: {' '.join(names)}")
    if not overrides and (data["label_map"] or options["split"]):
        raise EcgError("--map and --split go with data=...")
    if out is not None:
        refuse_inputs([out / name for name in COMPARISON_FILES], names)
    with nullcontext() if out is None else claim(out, COMPARISON_FILES):
        comparer = Comparer(DataChoice(overrides, **data) if overrides else None, **options)
        publish_comparison(comparer.compare(names, by, shared), out, f"Comparison: {names[0]} and {names[1]}")
