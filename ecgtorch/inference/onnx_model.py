"""Running an exported classifier through ONNX Runtime."""

import json
from dataclasses import fields
from pathlib import Path

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.models import Bundle
from ecgtorch.models.bundle import FORMAT_VERSION
from ecgtorch.models.network import Network

METADATA_KEY = "ecgtorch"


class _OnnxNetwork(Network):
    def __init__(self, path: Path, device: torch.device) -> None:
        import onnxruntime

        super().__init__()
        wanted = ["CUDAExecutionProvider"] if device.type == "cuda" else []
        providers = [name for name in wanted if name in onnxruntime.get_available_providers()]
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = torch.get_num_threads()
        # Spinning threads would take the cores from the preprocessing.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self.runtime = onnxruntime.InferenceSession(path.read_bytes(), options, [*providers, "CPUExecutionProvider"])

    def forward(self, signal: Tensor) -> Tensor:
        return torch.from_numpy(self.runtime.run(None, {"signal": signal.cpu().numpy()})[0]).logit()


def load_onnx(path: Path, device: torch.device) -> Bundle:
    """The file's graph as a bundle's network, with the preprocessing that its metadata describe."""
    if not path.is_file():
        raise EcgError(f"{path}: no such file")
    try:
        network = _OnnxNetwork(path, device)
    except Exception as error:
        raise EcgError(f"{path}: is no ONNX model ({' '.join(str(error).split())[:200]})") from error
    try:
        content = json.loads(network.runtime.get_modelmeta().custom_metadata_map[METADATA_KEY])
        version, output = content["format_version"], ", ".join(content["outputs"])
        bundle = Bundle(network, **{item.name: content[item.name] for item in fields(Bundle)[1:]})
    except (KeyError, ValueError, TypeError) as error:
        raise EcgError(f"{path}: was not written by ecgtorch export, so its preprocessing is unknown") from error
    if version > FORMAT_VERSION:
        raise EcgError(f"{path}: has format version {version}; upgrade ecgtorch to open it")
    if output != "probabilities":
        raise EcgError(f"{path}: gives {output}, not probabilities; predict with the bundle that it came from")
    return bundle
