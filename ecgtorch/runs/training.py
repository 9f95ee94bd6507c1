"""``ecgtorch train``: one run, a cross-validation, or a sweep of either."""

import logging
import math
import os
import statistics
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig

from ecgtorch.console import say
from ecgtorch.errors import EcgError
from ecgtorch.files.ledger import writing_as
from ecgtorch.files.locks import InUseError
from ecgtorch.models import Bundle
from ecgtorch.models.building import is_shipped
from ecgtorch.models.network import has_method
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.processes import claimed_for_trainers
from ecgtorch.runs import run_folder, sweep
from ecgtorch.runs.configuration import (
    config_errors,
    config_folder,
    plain,
    unchecked_help,
    unused_keys,
    with_flags_last,
    with_open_keys,
)
from ecgtorch.runs.cross_validation import asks_for_all_folds, fit_folds
from ecgtorch.runs.fitting import Fitted, fit
from ecgtorch.runs.network_choice import choose_network


def _quiet_lightning() -> None:
    """Leave out advertisements, and advice that does not apply to short epochs or to frozen layers."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for text in (
        "exists and is not empty",
        "smaller than the logging interval",
        "in eval mode at the start of training",
        "LeafSpec",
    ):
        warnings.filterwarnings("ignore", f".*{text}")


def _say_what_is_next(folder: Path, bundle: Bundle) -> None:
    say(f"\nModel:  {folder / 'model'}\nReport: {folder / 'report.html'}\n\nNext:")
    command = Path(sys.executable).with_name("ecgtorch")
    program = os.path.relpath(command) if command.is_relative_to(Path.cwd()) else "ecgtorch"
    model = f"--model {folder / 'model'}" + ("" if is_shipped(bundle.architecture) else " --trust-code")
    stage = Preprocessing(**bundle.preprocessing).stage_class
    if stage.needs_reference:
        say(f"  {program} simulate --out examples --subjects 1")
        say(f"  {program} monitor examples --reference examples/s1000000_control.hea {model}")
    else:
        say(f"  {program} simulate --out examples")
        table = " --covariates FILE.csv" if any(x["name"] not in stage.covariates for x in bundle.covariates) else ""
        say(f"  {program} predict examples {model}{table}")
    if has_method(bundle.network, "all_distances"):
        say(f"  {program} similar examples --library examples {model}")
    say(f"  {program} export {model} --out model.onnx")


def train(config: DictConfig, in_sweep: bool = False) -> list[Fitted]:
    """The one run, or that of each fold."""
    _quiet_lightning()
    with config_errors():
        choose_network(config, HydraConfig.get().overrides.task if HydraConfig.initialized() else ())
        plain(config)
    if not isinstance(config.seed, int) or not 0 <= config.seed < 2**32:
        raise EcgError(f"seed must be a whole number from 0, got {config.seed!r}")
    if unused := unused_keys(config):
        advice = "ecgtorch train --cfg job lists the settings, such as model.task.lr and trainer.max_epochs"
        rank_zero_only(say)(f"Warning: nothing reads {', '.join(unused)}; {advice}.", stderr=True)
    # Fixed now, since it may hold the time.
    config.output_dir = str(config.output_dir)
    has_folds = asks_for_all_folds(config)
    with claimed_for_trainers(run_folder.claim(Path(config.output_dir), config.data.folds if has_folds else 0)):
        if has_folds:
            return fit_folds(config, in_sweep)
        fitted = fit(config, in_sweep)
    if fitted.bundle is not None and not in_sweep:
        _say_what_is_next(Path(config.output_dir), fitted.bundle)
    return [fitted]


def _sweep_job(config: DictConfig, folder: Path) -> float:
    """Returns the validation objective, which Hydra's sweepers optimise."""
    about = HydraConfig.get()
    config.output_dir = about.runtime.output_dir
    rank_zero_only(sweep.note_settings)(folder)
    add_job = rank_zero_only(sweep.add_job)
    try:
        runs = train(config, in_sweep=True)
    except InUseError:
        raise  # The folder is another command's, so nothing may be written there.
    except EcgError as error:
        add_job(folder, Path(config.output_dir), about.overrides.task, str(error), {})
        raise
    if runs[0].evaluation is not None:
        figures = sweep.figures_of_job(runs, config.get("objective", "val_loss"))
        add_job(folder, Path(config.output_dir), about.overrides.task, "ok", figures)
    return statistics.fmean(run.objective or 0.0 for run in runs)


def _worst_value(objective: str) -> float:
    """For a job that failed. NaN would end Optuna's sweep."""
    return -math.inf if objective.endswith(("auc", "auprc", "f1", "r2", "c_index")) else math.inf


@sweep.releasing_claims()
def run(arguments: Sequence[str]) -> None:
    """Hand the command line to Hydra, which composes the config and, with ``--multirun``, sweeps."""
    original = sys.argv
    errors: list[EcgError] = []
    sweeps: list[Path] = []

    def job(config: DictConfig) -> float | None:
        # Lightning starts further processes by running the command line again.
        sys.argv = original
        try:
            with writing_as("train", config.overwrite):
                if HydraConfig.get().mode != hydra.types.RunMode.MULTIRUN:
                    train(config)
                    return None
                sweeps.append(Path(HydraConfig.get().sweep.dir))
                return _sweep_job(config, sweeps[-1])
        except EcgError as error:  # Kept from Hydra, which would add its own lines. A sweep goes on.
            errors.append(error)
            return _worst_value(config.get("objective", "val_loss"))

    # Without this, Hydra prints its own traceback and exits.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    sys.argv = ["ecgtorch train", *with_flags_last(with_open_keys(arguments))]
    try:
        with config_errors(), unchecked_help():
            hydra.main(str(config_folder()), "train", version_base="1.3")(job)()
    finally:
        sys.argv = original
    if sweeps:
        rank_zero_only(sweep.show_summary)(sweeps[0])
    if errors:
        raise errors[0]
