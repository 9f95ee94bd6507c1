"""What earlier releases stored, brought to today's form. No other module knows an earlier format.

Bundles, checkpoints and a run's config have earlier formats. Shape indexes, ``.ecgz`` files, wavelet scores and a run's
``data.json`` are still at their first.
"""

import copy
import re
from typing import Any

from ecgtorch.errors import EcgError
from ecgtorch.targets.beat_types import BEAT_TYPES
from ecgtorch.targets.frames import BEAT_LABELS, WAVE_LABELS

BUNDLE_VERSION, CHECKPOINT_VERSION, CONFIG_VERSION = 6, 4, 4
#: The detector with which models found their beats before bundles of format 4.
FIRST_DETECTOR = "detector-1"
#: The tracks of models before bundles of format 6, which come from the delineator and the beat classifier of that time.
FIRST_TRACKS = "tracks-1"

_NETWORKS = {
    "ischemia_mlp": "IschemiaMlp",
    "diagnostic": "DiagnosticNetwork",
    "css_screen": "CssScreen",
    "shape_metric": "ShapeMetric",
    "detector": "BeatDetector",
    "delineator": "Delineator",
    "ecgtorch.models.Diagnostic": "DiagnosticNetwork",
    "ecgtorch.models.TrackedDiagnostic": "TrackedDiagnosticNetwork",
}
_MARKING_NETWORKS = {
    "ecgtorch.models.BeatDetector": "frames",
    "ecgtorch.models.RobustDetector": "frames",
    "ecgtorch.models.Delineator": "frames",
    "ecgtorch.models.BeatClassifier": "beats",
}
_MARKED_DATA = ("MIT-BIH Arrhythmia", "LUDB")
# The tasks that Supervised has replaced, with the keywords by which it does what they did.
_TASKS: dict[str, dict[str, Any]] = {
    "Classifier": {"calibrate": False},
    "PairScoring": {"calibrate": False},
    "Diagnosis": {"boost_rare": True},
    "DiagnosticTask": {"boost_rare": True},
    "Marking": {},
    "Detection": {},
}
_MOVED_CLASSES = {
    "BeatData": "ecgtorch.recipes.detector.strips",
    "WaveData": "ecgtorch.recipes.delineator.strips",
    "TypeData": "ecgtorch.recipes.beat_types.beats",
    "BeatNoise": "ecgtorch.recipes.beat_types.beats",
    "PairData": "ecgtorch.recipes.ischemia_monitor.pairs",
    "PlacementData": "ecgtorch.recipes.guard.placements",
    "LoneLeadData": "ecgtorch.recipes.guard.lone_leads",
}
_TARGETS_OF_DATA = {"BeatData": "frames", "WaveData": "frames", "TypeData": "beats"}
#: Keys that configs have gained, each with the value that does what was done without it. Null counts as absent.
SAME_AS_ABSENT = {
    "model.crop_pooling": "mean",
    "data.balanced": False,
    "data.label_share": 1.0,
    "data.measurements": False,
    "model.preprocessing.all_leads": False,
    "model.target": "binary",
    "model.task.freeze": False,
    "model.task.schedule_interval": "epoch",
}


def _checked_version(version: int, latest: int) -> int:
    if version > latest:
        raise EcgError(f"it has format version {version}; upgrade ecgtorch to open it")
    return version


def _class_name(name: Any) -> Any:
    """Today's name of a class, which may have been stored under a short name or with its module."""
    if not isinstance(name, str):
        return name
    name = re.sub(r"^(ecgtorch\.(?:models|tasks|data))\.[a-z_]+(?=\.[A-Z])", r"\1", name)
    package, _, own = name.rpartition(".")
    if package == "ecgtorch.data" and own in _MOVED_CLASSES:
        return f"{_MOVED_CLASSES[own]}.{own}"
    return f"ecgtorch.models.{_NETWORKS[name]}" if name in _NETWORKS else name


def _update_preprocessing(settings: dict[str, Any]) -> None:
    if settings.get("detector", "learned") == "learned" and settings.get("kind") != "pairs":
        settings["detector"] = "learned" if settings.get("robust") else FIRST_DETECTOR
    if settings.get("shortest") == 2:  # It stood for "not set".
        del settings["shortest"]


def _with_first_tracks(settings: dict[str, Any]) -> dict[str, Any]:
    return settings | {"tracks": FIRST_TRACKS} if settings.get("tracks") is True else settings


def _marking_target(content: dict[str, Any]) -> dict[str, Any]:
    """A model that marks was stored as binary. One of a user's class is known by its data, and has no thresholds."""
    has_types = tuple(content["labels"]) == BEAT_TYPES
    target = _MARKING_NETWORKS.get(content["architecture"])
    if (
        content["provenance"].get("data") in _MARKED_DATA
        and content["target"] == "binary"
        and not content["thresholds"]
    ):
        target = target or ("beats" if has_types else "frames")
    if target == "frames":
        return {"target": target, "labels": list(BEAT_LABELS if len(content["labels"]) == 1 else WAVE_LABELS)}
    return {"target": target} if target else {}


def _target_name(name: str) -> str:
    """The target of the shipped beat classifier's recipe had the name that any labels of beats have now."""
    return "beat_types" if name == "beats" else name


def current_bundle(content: dict[str, Any]) -> dict[str, Any]:
    """The content of a ``model.json``, or the metadata of an exported file."""
    version = _checked_version(content["format_version"], BUNDLE_VERSION)
    if version < 2:
        content = content | {"target": "binary", "calibration": {}, "input_shape": []}
    if version < 3:
        content = content | {"lead_sets": []}
    if version < 4:
        # Before there was such a setting, strips took any leads.
        settings = {"all_leads": False} | content["preprocessing"]
        _update_preprocessing(settings)
        content = content | {"architecture": _class_name(content["architecture"]), "preprocessing": settings}
        content |= _marking_target(content)
        if "cohort" not in content["provenance"]:
            controls = "normal" if len(content["labels"]) == 1 else "all"
            content["provenance"] = content["provenance"] | {"controls": controls}
    if version < 5:
        content = content | {"covariates": [], "decoding": {}, "target": _target_name(content["target"])}
    if version < 6:
        content = content | {"preprocessing": _with_first_tracks(content["preprocessing"])}
        if content["target"] == "beat_types":  # Its examples had zeros where the run of intervals is now.
            content["decoding"] = {"timings": 14}
    return content | {"format_version": BUNDLE_VERSION}


def update_checkpoint(checkpoint: dict[str, Any]) -> None:
    """Change it in place, as Lightning's hooks must. One of format 1 does not describe its network."""
    version = _checked_version(checkpoint.get("ecgtorch_format_version", 0), CHECKPOINT_VERSION)
    checkpoint["ecgtorch_format_version"] = CHECKPOINT_VERSION
    keywords = checkpoint.setdefault("hyper_parameters", {})
    if version < 3:
        _update_task_in(checkpoint, keywords)
    if version < 4 and "target" in keywords:
        keywords["target"] = _target_name(keywords["target"])


def _update_task_in(checkpoint: dict[str, Any], keywords: dict[str, Any]) -> None:
    if network := checkpoint.get("ecgtorch_network"):
        network["architecture"] = _class_name(network["architecture"])
        if network["architecture"] in _MARKING_NETWORKS:
            keywords["target"] = _MARKING_NETWORKS[network["architecture"]]
    # It is worked out from the training set.
    if checkpoint.get("state_dict", {}).pop("boost", None) is not None:
        keywords["boost_rare"] = True


def _update_classes(node: Any) -> None:
    if isinstance(node, dict):
        if "_target_" in node:
            node["_target_"] = _class_name(node["_target_"])
        for child in node.values():
            _update_classes(child)


def _update_task(model: dict[str, Any]) -> None:
    task = model["task"]
    package, _, name = task["_target_"].rpartition(".")
    if package != "ecgtorch.tasks" or name not in _TASKS:
        return
    task |= {"_target_": "ecgtorch.tasks.Supervised"} | _TASKS[name]
    if task.get("loss") == "bce":
        task["loss"] = "auto"
    if name == "Detection":
        task["auxiliary_weight"] = 0.15
        if isinstance(task.get("augment"), dict):
            task["augment"].setdefault("_target_", "ecgtorch.recipes.detector.disturbances.Disturbances")


def current_config(stored: dict[str, Any]) -> dict[str, Any]:
    """A run's ``config.yaml``, as today's configs would give the same training."""
    version = _checked_version(stored.get("format_version", 1), CONFIG_VERSION)
    config: dict[str, Any] = copy.deepcopy(stored) | {"format_version": CONFIG_VERSION}
    if version < 2:
        _update_first_config(config)
    if version < 3 and "target" in config["model"]:
        config["model"]["target"] = _target_name(config["model"]["target"])
    if version < 4:
        config["model"]["preprocessing"] = _with_first_tracks(config["model"]["preprocessing"])
    return config


def _update_first_config(config: dict[str, Any]) -> None:
    model, data = config["model"], config["data"]
    if name := model.pop("architecture", None):
        model["network"]["_target_"] = name
    _update_classes(config)
    _update_task(model)
    _update_preprocessing(model["preprocessing"])
    if "target" not in model and data.get("controls", "") is None:
        data["controls"] = "normal" if isinstance(model["labels"], str) or len(model["labels"]) == 1 else "all"
    if target := _TARGETS_OF_DATA.get(data["_target_"].rpartition(".")[2]):
        model["target"] = target


def continued_preprocessing(stored: dict[str, Any], asked: dict[str, Any]) -> dict[str, Any]:
    """The settings that a continued run keeps, so that its examples stay those that it began with."""
    kept: dict[str, Any] = {}
    if stored.get("detector") == FIRST_DETECTOR and asked.get("detector", "learned") == "learned":
        kept["detector"] = FIRST_DETECTOR
    if stored.get("tracks") == FIRST_TRACKS and asked.get("tracks") is True:
        kept["tracks"] = FIRST_TRACKS
    return kept
