"""Whether two configs describe the same training."""

from typing import Any

from ecgtorch.models.building import stored_name
from ecgtorch.models.migrations import SAME_AS_ABSENT

# Settings that may change between a run and its continuation.
_FREE = (
    *("output_dir", "overwrite", "objective", "network", "callbacks", "logger"),
    *("data.num_workers", "data.cache_dir", "model.guard", "model.task.cuda_graph"),
)
# Of the Trainer's settings only these change what a step does. The others say where and for how long it runs.
_BINDING_IN_TRAINER = (
    "accumulate_grad_batches",
    "gradient_clip_algorithm",
    "gradient_clip_val",
    "limit_train_batches",
    "overfit_batches",
)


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
    settings["model.network._target_"] = stored_name(settings.get("model.network._target_", ""))
    # It only gives data.controls its default.
    settings.pop("model.controls", None)
    return {key: value for key, value in settings.items() if (key, value) not in SAME_AS_ABSENT.items()}


def first_difference(earlier: dict[str, Any], now: dict[str, Any]) -> str:
    """How the earlier config differs, as in ``with seed=0`` or ``without model.task.lr``; or an empty string."""
    before, after = _meaning(earlier), _meaning(now)
    for key in (*before, *after):
        if before.get(key) != after.get(key):
            value = before.get(key, SAME_AS_ABSENT.get(key))
            return f"without {key}" if value is None else f"with {key}={value}"
    return ""
