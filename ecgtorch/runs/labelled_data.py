"""The labelled data that ``evaluate``, ``compare`` and ``calibrate`` name on their command lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.label_matching import matched_data, read_label_map
from ecgtorch.inference import Model
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.runs.configuration import build, compose, config_errors, covariates_keyword, plain, target_keyword
from ecgtorch.targets import target_named
from ecgtorch.targets.target import TargetName

#: The key in ``metrics.json`` of what builds a result's data again, for ``compare``.
DATA_SETTINGS = "data_settings"


def is_override(text: str) -> bool:
    return text.lstrip("+~").startswith(("data=", "data."))


def settings_of(data: EcgData, config: dict[str, Any]) -> dict[str, Any]:
    """What :meth:`DataChoice.stored` takes. Its paths hold from any working folder."""
    paths = {
        key: str(Path(x).resolve()) for key in ("root", "path") if (x := config.get(key)) and Path(str(x)).exists()
    }
    return {"data": config | paths, "preprocessing": data.preprocessing.settings()}


@dataclass
class DataChoice:
    """A data config, which can be built for any model.

    Attributes:
        overrides: ``data=NAME`` and any ``data.KEY=VALUE``.
        config_dir: A folder of the user's own configs.
        label_map: The text or the file that ``--map`` gives.
        stored: In place of the overrides, the ``data`` of an earlier result.
    """

    overrides: Sequence[str]
    config_dir: Path | None = None
    label_map: str | None = None
    stored: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if others := [text for text in self.overrides if not is_override(text)]:
            raise EcgError(f"bad override: {others[0]!r}; this command takes data=NAME and data.KEY=VALUE")
        if self.stored is None and not any(text.startswith("data=") for text in self.overrides):
            raise EcgError("name the data, such as: data=ptbxl data.root=DIR, or data=folder data.root=DIR")

    def config(self, controls: str = "all") -> dict[str, Any]:
        with config_errors():
            return self.stored or plain(
                compose([f"++model.controls={controls}", *self.overrides], self.config_dir).data
            )

    def built(
        self, preprocessing: Preprocessing, labels: Sequence[str], target: TargetName, needs_all: bool, **options: Any
    ) -> EcgData:
        """The data under these ``labels``. Unless it ``needs_all``, those that they lack are left out."""
        config, kind = self.config(options.pop("controls", "all")), target_named(target)
        shared = {"preprocessing": preprocessing, **target_keyword(target), **options}
        given = read_label_map(self.label_map, labels) if self.label_map else {}
        if kind.reads == "labels" and not kind.gives_marks:
            return matched_data(
                lambda x: build(config, labels=x, **shared), labels, given, needs_all or kind.is_exclusive
            )
        if given:
            raise EcgError(f"--map goes with labels of whole records, and not with a {kind.name} target")
        return build(config, labels=labels, **shared)

    def for_model(self, model: Model, labels: Sequence[str] | None = None) -> EcgData:
        """With all the model's labels that the data have, or with exactly these."""
        controls, covariates = model.bundle.provenance.get("controls", "all"), [x.name for x in model.covariates]
        options = {"controls": controls, **covariates_keyword(covariates)}
        data = self.built(model.preprocessing, labels or model.labels, model.bundle.target, bool(labels), **options)
        data.device = model.device
        return data
