"""``ecgtorch calibrate``."""

from pathlib import Path

from ecgtorch.console import announce, say
from ecgtorch.errors import EcgError
from ecgtorch.evaluation import recalibrate
from ecgtorch.files.claims import claim, refuse_inputs
from ecgtorch.inference import load_model
from ecgtorch.models.bundle import RUN_MODEL, RUN_SEEN, save_in_run, shipped_models
from ecgtorch.runs.labelled_data import DataChoice
from ecgtorch.runs.results import COMPARISON_FILES, publish_comparison


def run_calibrate(
    name: str, choice: DataChoice, split: str, labels: list[str] | None, out: Path, device: str, trust_code: bool
) -> None:
    refuse_inputs([out, out / RUN_MODEL], [name] * (name not in shipped_models()))
    if Path(name).suffix.lower() == ".onnx":
        raise EcgError(f"{name}: is exported; calibrate the model that it was exported from, and export that")
    model = load_model(name, device, trust_code=trust_code)
    with claim(out, (RUN_MODEL, RUN_SEEN, *COMPARISON_FILES)):
        announce(model.runtime)
        bundle, comparison = recalibrate(model, choice.for_model(model, labels), split)
        save_in_run(bundle, out)
        comparison.notes.insert(0, "The figures after calibration are from fits that each subject was left out of.")
        publish_comparison(comparison, out, f"Calibration: {name}")
    say(f"Model:  {out / RUN_MODEL}")
