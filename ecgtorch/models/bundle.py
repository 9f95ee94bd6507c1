"""Model bundles: a folder with ``model.json``, ``weights.safetensors`` and, only on request, ``seen.json``."""

import copy
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import msgspec
import torch
from safetensors import SafetensorError
from safetensors.torch import load_file, save
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike, atomic_folder, json_text, write_json
from ecgtorch.io.limits import check_example
from ecgtorch.models.building import is_shipped, restore_network
from ecgtorch.models.folds import fold_folder, joined_folds
from ecgtorch.models.migrations import BUNDLE_VERSION, FIRST_DETECTOR, current_bundle
from ecgtorch.models.network import gives_outputs, named_for, plain_weights, trial_outputs, uncompiled
from ecgtorch.targets.target import TargetName

_SHIPPED = Path(__file__).with_name("shipped")
_DESCRIPTION, _WEIGHTS, _SEEN = "model.json", "weights.safetensors", "seen.json"
# A run keeps its list of subjects beside its model, so that the model can be shared without it.
RUN_MODEL, RUN_SEEN = "model", "subjects_seen.json"
_RUN_SEEN_VERSION = 1


def shipped_models() -> list[str]:
    """Return the names of the models that come with the package, in alphabetical order."""
    return sorted(path.parent.name for path in _SHIPPED.glob(f"*/{_DESCRIPTION}"))


def helper_folder(name: str) -> Path:
    """The folder of a shipped network that serves the models, such as the guard's, and is no model of its own."""
    return _SHIPPED / "helpers" / name


def _find(name_or_folder: PathLike) -> Path:
    if isinstance(name_or_folder, str) and name_or_folder in shipped_models():
        return _SHIPPED / name_or_folder
    if name_or_folder == FIRST_DETECTOR:
        return helper_folder(FIRST_DETECTOR)
    path = Path(name_or_folder).expanduser()
    candidates = [path, path / RUN_MODEL]
    if path.name == _DESCRIPTION:
        candidates.append(path.parent)
    for folder in candidates:
        if (folder / _DESCRIPTION).is_file():
            return folder
    if fold_folder(path, 0).is_dir():
        raise EcgError(
            f"{path}: is a cross-validation, which has a model per fold; give one, such as {fold_folder(path, 0)}"
        )
    cause = f"holds no {_DESCRIPTION}" if path.exists() else "no such model"
    raise EcgError(f"{path}: {cause}; give a run's folder, or one of {', '.join(shipped_models())}")


def _trained_folds(name_or_folder: PathLike) -> list[Path]:
    """The folders of a cross-validation's finished folds; none for anything else."""
    if isinstance(name_or_folder, str) and name_or_folder in shipped_models():
        return []
    folders = (fold_folder(Path(name_or_folder).expanduser(), fold) for fold in count())
    return list(takewhile(lambda folder: (folder / RUN_MODEL).is_dir(), folders))


@contextmanager
def _faults_of(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise EcgError(f"{folder}: {_DESCRIPTION} has no {error}") from error
    except (OSError, ValueError, TypeError, AttributeError, ArithmeticError, RuntimeError, SafetensorError) as error:
        raise EcgError(f"{folder}: cannot load this model: {' '.join(str(error).split())}") from error


class _Description(msgspec.Struct):
    """The types in ``model.json``, where NaN is written as null."""

    architecture: str
    settings: dict[str, Any]
    preprocessing: dict[str, Any]
    labels: list[str]
    thresholds: dict[str, dict[str, float | None]]
    provenance: dict[str, Any]
    target: str | dict[str, Any]
    calibration: dict[str, Any]
    input_shape: list[int]
    lead_sets: list[dict[str, Any]]
    covariates: list[dict[str, Any]]
    decoding: dict[str, Any]


def described_fields(content: dict[str, Any]) -> dict[str, Any]:
    """The keywords of :class:`Bundle` in a description of any released format."""
    described = msgspec.convert(current_bundle(content), _Description)
    if described.input_shape:
        check_example(1, math.prod(described.input_shape))
    return msgspec.structs.asdict(described)


def _seen_by(folder: Path) -> dict[str, Any]:
    if (folder / _SEEN).is_file():
        return json.loads((folder / _SEEN).read_bytes())
    beside = folder.resolve().with_name(RUN_SEEN)
    stored = json.loads(beside.read_bytes()) if folder.resolve().name == RUN_MODEL and beside.is_file() else {}
    return stored["seen"] if stored.get("format_version") == _RUN_SEEN_VERSION else {}


def refuse_other_files(folder: Path) -> None:
    """Saving replaces the whole folder."""
    if folder.is_file() or {path.name for path in folder.glob("*")} - {_DESCRIPTION, _WEIGHTS, _SEEN}:
        raise EcgError(f"{folder}: holds other files; move them, or give a new folder for the model")


def save_in_run(bundle: "Bundle", run: Path) -> None:
    write_json(run / RUN_SEEN, {"format_version": _RUN_SEEN_VERSION, "seen": bundle.seen})
    bundle.save(run / RUN_MODEL)


def read_without_network(name_or_folder: PathLike) -> tuple["Bundle", dict[str, Tensor]]:
    """A bundle with an empty module for its network, and the weights. Nothing is imported."""
    folder = _find(name_or_folder)
    with _faults_of(folder):
        described = described_fields(json.loads((folder / _DESCRIPTION).read_bytes()))
        return Bundle(nn.Module(), **described, seen=_seen_by(folder)), load_file(folder / _WEIGHTS)


@dataclass
class Bundle:
    """A trained network with all that is needed to use it, as it is stored in a model's folder.

    Attributes:
        network: The module itself.
        architecture: The name of its class, such as ``ecgtorch.models.Rhythm`` or ``mynet.MyNet``.
        settings: The keywords of its constructor.
        preprocessing: The keywords of :class:`ecgtorch.preprocessing.Preprocessing`, which prepares its inputs.
        labels: The names of its outputs.
        thresholds: For each label, thresholds by name. The one named ``default`` gives the decision.
        provenance: What it was trained on, and with which version of ecgtorch.
        target: The name of its kind of target, such as ``"binary"``, or a kind for each label.
        calibration: A ``slope`` and an ``intercept`` per label, which are applied to the network's outputs. It is empty
            if the outputs are used as they are.
        input_shape: The channels and samples of one example. With it, loading checks that a user's class is unchanged.
        seen: Short hashes of the ``subjects`` and ``records`` in ``train`` and ``val``. With them, ``evaluate`` can
            tell whether the model has seen its test data. They reveal who took part, so :meth:`save` leaves them out.
        lead_sets: How the model does with only some of its leads. Each entry has the ``leads``, a ``slope``,
            ``intercept`` and ``auc`` per label, the labels that are ``unsupported``, and the ``thresholds``.
        covariates: What the network gets beside the signal. Each has its ``name``, any ``categories``, the training
            set's ``means`` and ``spread``, and whether it ``may_be_missing``.
        decoding: How frames become intervals: whether the labels ``are_exclusive``, and for each label its
            ``shortest_s`` and its ``shortest_gap_s``.
    """

    network: nn.Module
    architecture: str
    settings: dict[str, Any]
    preprocessing: dict[str, Any]
    labels: list[str]
    thresholds: dict[str, dict[str, float]] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    target: TargetName = "binary"
    calibration: dict[str, Any] = field(default_factory=dict)
    input_shape: list[int] = field(default_factory=list)
    seen: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    lead_sets: list[dict[str, Any]] = field(default_factory=list)
    covariates: list[dict[str, Any]] = field(default_factory=list)
    decoding: dict[str, Any] = field(default_factory=dict)

    @property
    def _covariate_columns(self) -> int:
        return sum(len(covariate["means"]) for covariate in self.covariates)

    def description(self) -> dict[str, Any]:
        """Return the content of ``model.json``: the format version, and all fields but ``network`` and ``seen``."""
        described = {name: getattr(self, name) for name in _Description.__struct_fields__}
        return {"format_version": BUNDLE_VERSION} | described

    def save(self, folder: PathLike, overwrite: bool = False, with_subjects: bool = False) -> None:
        """Write the bundle to ``folder``. A folder that holds anything but a bundle is refused.

        Args:
            folder: The model's folder.
            overwrite: Whether to replace a bundle that was copied there, or that has changed since it was saved.
            with_subjects: Whether to store :attr:`seen`. Anyone who can guess a subject's name or number can then
                confirm it, so use this for public data alone.
        """
        folder = Path(folder)
        description = self.description()
        refuse_other_files(folder)
        if self.input_shape and not is_shipped(self.architecture):
            outputs = trial_outputs(self.network, self.input_shape, self._covariate_columns).float()
            description["trial_outputs"] = outputs if outputs.isfinite().all() else None
        # Copies, since safetensors refuses tied weights.
        weights = {name: tensor.cpu().contiguous().clone() for name, tensor in plain_weights(self.network).items()}
        with atomic_folder(folder, overwrite) as scratch:
            (scratch / _DESCRIPTION).write_bytes(json_text(description).encode())
            (scratch / _WEIGHTS).write_bytes(save(weights))
            if with_subjects and self.seen:
                (scratch / _SEEN).write_bytes(json_text(self.seen).encode())

    @classmethod
    def load(
        cls, name_or_folder: PathLike, trust_code: bool = False, network: nn.Module | type[nn.Module] | None = None
    ) -> "Bundle":
        """Open a stored model. Nothing is unpickled.

        Args:
            name_or_folder: The name of a shipped model, a bundle's folder, or the folder of a training run. That of a
                cross-validation gives an :class:`Ensemble` of its folds.
            trust_code: Whether to import a network class from outside ecgtorch, which runs that class's code.
            network: A module, or its class, to load the weights into instead of importing the stored class.
        """
        if folders := _trained_folds(name_or_folder):
            folds = [cls.load(folder, trust_code, copy.deepcopy(network)) for folder in folders]
            try:
                return joined_folds(folds)
            except EcgError as error:
                raise EcgError(f"{name_or_folder}: {error}. Or give one fold, such as {folders[0]}") from error
        folder = _find(name_or_folder)
        bundle, weights = read_without_network(name_or_folder)
        # Initial weights are about to be replaced, and must not use up the caller's random numbers.
        with _faults_of(folder), torch.random.fork_rng(devices=[]):
            restored = restore_network(bundle.architecture, bundle.settings, weights, trust_code, network)
            bundle.network = uncompiled(restored).eval()
            bundle.network.load_state_dict(named_for(bundle.network, weights))
            stored = json.loads((folder / _DESCRIPTION).read_bytes()).get("trial_outputs")
            if stored and not gives_outputs(bundle.network, bundle.input_shape, stored, bundle._covariate_columns):
                raise EcgError(
                    f"{bundle.architecture} no longer gives the outputs that it gave when it was saved. "
                    "Its code or its keywords have changed; restore them, or pass the original module as network="
                )
        return bundle
