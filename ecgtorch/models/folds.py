"""One bundle from those of a cross-validation's folds."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ecgtorch.errors import EcgError
from ecgtorch.models.building import WRAPPERS
from ecgtorch.models.ensemble import Ensemble
from ecgtorch.models.network import has_method
from ecgtorch.targets import target_named

if TYPE_CHECKING:
    from ecgtorch.models.bundle import Bundle

# These follow from a fold's own records, so the folds may differ in them.
_FITTED_PREPROCESSING = ("shortest", "guard")


def fold_folder(run: Path, fold: int) -> Path:
    return run / f"fold_{fold}"


def _mean(values: Sequence[Any]) -> Any:
    """Of numbers, or of dictionaries and lists of them. Anything else is taken from the first."""
    first = values[0]
    if isinstance(first, dict):
        return {key: _mean([own[key] for own in values if key in own]) for key in {x: 0 for own in values for x in own}}
    if isinstance(first, list):
        return list(map(_mean, zip(*values, strict=True)))
    numbers = [value for value in values if isinstance(value, float)]
    return fmean(numbers) if numbers else first


def _what_must_agree(fold: "Bundle") -> dict[str, Any]:
    return {
        "network": (fold.architecture, fold.settings),
        "labels": (fold.labels, fold.target),
        "preprocessing": {key: x for key, x in fold.preprocessing.items() if key not in _FITTED_PREPROCESSING},
        "categories of a covariate": [(x["name"], x["categories"]) for x in fold.covariates],
    }


def can_be_averaged(model: "Bundle") -> bool:
    """Distances, templates and marks have no mean over models."""
    target = target_named(model.target)
    compares = any(has_method(model.network, name) for name in ("all_distances", "template_distances"))
    is_monitor = model.preprocessing.get("kind") in ("pairs", "course")
    return not (compares or target.gives_marks or target.reads == "subjects" or is_monitor)


def _check(folds: Sequence["Bundle"]) -> None:
    first = folds[0]
    if len(folds) < max(first.provenance.get("folds", 0), 2):
        raise EcgError("not all of its folds have a model yet; repeat the command that trains it")
    if not can_be_averaged(first):
        raise EcgError("models of this kind cannot be averaged")
    for name, own in _what_must_agree(first).items():
        if any(_what_must_agree(fold)[name] != own for fold in folds):
            raise EcgError(f"its folds differ in their {name}")


def _lead_sets(folds: Sequence["Bundle"]) -> list[dict[str, Any]]:
    """The members calibrate themselves. A label is unsupported if it is so in most folds."""
    by_leads: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for item in (item for fold in folds for item in fold.lead_sets):
        by_leads.setdefault(tuple(item["leads"]), []).append(item)
    labels = folds[0].labels
    return [
        _mean([{key: item[key] for key in ("auc", "thresholds")} for item in own])
        | {"leads": list(leads), "slope": [1.0] * len(labels), "intercept": [0.0] * len(labels)}
        | {"unsupported": [x for x in labels if 2 * sum(x in item["unsupported"] for item in own) >= len(own)]}
        for leads, own in by_leads.items()
    ]


def _seen(folds: Sequence["Bundle"]) -> dict[str, dict[str, list[str]]]:
    """Each fold has trained on records that chose or tested another."""
    sets = [own for fold in folds for own in fold.seen.values()]
    trained = {kind: sorted({name for own in sets for name in own[kind]}) for kind in ("subjects", "records")}
    return {"train": trained, "val": {kind: [] for kind in trained}} if sets else {}


def joined_folds(folds: Sequence["Bundle"]) -> "Bundle":
    """A model that gives the mean of the folds' results, and decides at the mean of their thresholds."""
    _check(folds)
    first = folds[0]
    members = [{"calibration": x.calibration, "lead_sets": x.lead_sets, "covariates": x.covariates} for x in folds]
    network = Ensemble([fold.network for fold in folds], first.target, list(first.preprocessing["leads"]), members)
    wrappers = first.settings.get(WRAPPERS, {}) | {Ensemble.kind: network.description}
    shortest = max(fold.preprocessing.get("shortest") or 0 for fold in folds) or None
    return replace(
        first,
        network=network.eval(),
        settings=first.settings | {WRAPPERS: wrappers},
        preprocessing=first.preprocessing | {"shortest": shortest},
        thresholds=_mean([fold.thresholds for fold in folds]),
        calibration={},
        lead_sets=_lead_sets(folds),
        decoding=_mean([fold.decoding for fold in folds]),
        seen=_seen(folds),
    )
