"""Running an exported network through ONNX Runtime."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.devices import choose_device
from ecgtorch.errors import EcgError
from ecgtorch.models import Bundle
from ecgtorch.models.bundle import described_fields
from ecgtorch.targets import target_named
from ecgtorch.targets.target import TargetName

log = logging.getLogger(__name__)

METADATA_KEY = "ecgtorch"
_CUDA = "CUDAExecutionProvider"


class _OnnxNetwork(nn.Module):
    """The file holds the readout too. That is undone here, so that this module gives what any network gives."""

    target: TargetName = "binary"
    encodes_covariates = True

    def __init__(self, path: Path, device: torch.device) -> None:
        import onnxruntime

        super().__init__()
        is_offered = _CUDA in onnxruntime.get_available_providers()
        providers: list[Any] = [(_CUDA, {"device_id": device.index})] if device.type == "cuda" and is_offered else []
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = torch.get_num_threads()
        # Spinning threads would take the cores from the preprocessing.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self.runtime = onnxruntime.InferenceSession(path.read_bytes(), options, [*providers, "CPUExecutionProvider"])
        #: Why the graph is not on the device that was asked for, or an empty string.
        self.fault = ""
        if device.type == "cuda" and not is_offered:
            self.fault = f"the installed onnxruntime has no {_CUDA}; install onnxruntime-gpu in its place"
        elif device.type == "cuda" and _CUDA not in self.runtime.get_providers():
            self.fault = f"onnxruntime's {_CUDA} did not start; it needs the CUDA and cuDNN that it was built for"
        elif device.type not in ("cpu", "cuda"):
            self.fault = f"ecgtorch has no ONNX provider for {device.type}"

    def extra_repr(self) -> str:
        return f"target={self.target!r}, providers={self.runtime.get_providers()}"

    def __deepcopy__(self, memo: dict[int, Any]) -> "_OnnxNetwork":
        return self

    def forward(self, signal: Tensor, *covariates: Tensor) -> Tensor:
        arrays = (x.float().numpy(force=True) for x in (signal, *covariates))
        values = torch.from_numpy(self.runtime.run(None, dict(zip(("signal", "covariates"), arrays, strict=False)))[0])
        return target_named(self.target).unlink(values).to(signal.device)


def load_onnx(path: Path, device: str | torch.device) -> tuple[Bundle, torch.device]:
    """The file's graph as a bundle's network, with the preprocessing that its metadata describe; and its device."""
    if not path.is_file():
        raise EcgError(f"{path}: no such file")
    chosen = choose_device(device)
    try:
        network = _OnnxNetwork(path, chosen)
    except Exception as error:
        raise EcgError(f"{path}: is no ONNX model ({' '.join(str(error).split())[:200]})") from error
    try:
        content = json.loads(network.runtime.get_modelmeta().custom_metadata_map[METADATA_KEY])
        output = ", ".join(content["outputs"])
        # The calibration is part of the graph.
        bundle = replace(Bundle(network, **described_fields(content)), calibration={})
        target = target_named(bundle.target)
        identity = {"slope": [1.0] * len(bundle.labels), "intercept": [0.0] * len(bundle.labels)}
        bundle.lead_sets = [item | identity for item in bundle.lead_sets]
    except EcgError as error:
        raise EcgError(f"{path}: {error}") from error
    except (KeyError, ValueError, TypeError) as error:
        raise EcgError(f"{path}: was not written by ecgtorch export, so its preprocessing is unknown") from error
    network.target = bundle.target
    if "input_fs" in content:
        raise EcgError(
            f"{path}: holds the whole pipeline for raw signals at {content['input_fs']:g} Hz, so run it with "
            "onnxruntime; for predict, export it without --fs"
        )
    if target.gives_marks or output != target.output_name:
        raise EcgError(f"{path}: gives {output}, not a record's results; predict with the bundle that it came from")
    if network.fault:
        log.warning("%s: its network runs on the CPU, since %s", path, network.fault)
    return bundle, chosen
