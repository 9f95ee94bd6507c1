"""Whether two configs describe the same training, though they may come from different releases."""

from typing import Any

from ecgtorch.models.building import is_shipped, stored_name
from ecgtorch.models.migrations import current_name

# Settings that may change between a run and its continuation.
_FREE = (
    *("output_dir", "overwrite", "objective", "callbacks", "logger"),
    *("data.num_workers", "data.cache_dir", "model.guard"),
)
# Of the Trainer's settings only these change what a step does. The others say where and for how long it runs.
_BINDING_IN_TRAINER = (
    "accumulate_grad_batches",
    "gradient_clip_algorithm",
    "gradient_clip_val",
    "limit_train_batches",
    "overfit_batches",
)
# Keys that configs have gained since the first release, each with the value that does what was done without it.
# A key that is null counts as absent, and needs no entry.
_SAME_AS_ABSENT = {
    "data.balanced": False,
    "data.measurements": False,
    "model.preprocessing.all_leads": False,
    "model.target": "binary",
    "model.task.freeze": False,
    "model.task.schedule_interval": "epoch",
}


def flat(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """With dotted keys."""
    items: dict[str, Any] = {}
    for key, value in config.items():
        items |= flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return items


def _is_free(key: str) -> bool:
    if key.startswith("trainer."):
        return key.removeprefix("trainer.") not in _BINDING_IN_TRAINER
    return any(key == free or key.startswith(f"{free}.") for free in _FREE)


def _meaning(config: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide the weights, each in one spelling."""
    settings = {key: value for key, value in flat(config).items() if not _is_free(key)}
    network = settings.pop("model.architecture", None) or settings.get("model.network._target_", "")
    settings["model.network._target_"] = stored_name(network) if is_shipped(network) else network
    if "model.task._target_" in settings:
        settings["model.task._target_"] = current_name(settings["model.task._target_"])
    if settings.get("model.task.loss") == "bce":
        settings["model.task.loss"] = "auto"
    # It only gives data.controls its default.
    settings.pop("model.controls", None)
    if "model.target" not in settings and settings.get("data.controls", "") is None:
        labels = settings["model.labels"]
        settings["data.controls"] = "normal" if isinstance(labels, str) or len(labels) == 1 else "all"
    return {key: value for key, value in settings.items() if (key, value) not in _SAME_AS_ABSENT.items()}


def first_difference(earlier: dict[str, Any], now: dict[str, Any]) -> str:
    """How the earlier config differs, as in ``with seed=0`` or ``without model.task.lr``; or an empty string."""
    before, after = _meaning(earlier), _meaning(now)
    for key in (*before, *after):
        if before.get(key) != after.get(key):
            value = before.get(key, _SAME_AS_ABSENT.get(key))
            return f"without {key}" if value is None else f"with {key}={value}"
    return ""
