"""Exporting a model, features included, to ONNX or torch.export."""

import copy
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch._files import PathLike, atomic_file
from ecgtorch._version import __version__
from ecgtorch.errors import EcgError
from ecgtorch.inference.graphs import graph_of
from ecgtorch.inference.model import Model
from ecgtorch.inference.onnx_model import METADATA_KEY
from ecgtorch.io import INDEPENDENT_LEADS, Record
from ecgtorch.io.leads import FRANK_LEADS, STANDARD_LEADS
from ecgtorch.simulation import simulate

TOLERANCE = 1e-4
_BATCH = ({0: torch.export.Dim("batch", min=1)},)


class Exported(NamedTuple):
    """The file's largest ``difference`` from torch, and the steps that are ``left_out`` of it, if any."""

    difference: float
    left_out: str


def _trial_inputs(model: Model) -> Tensor:
    """Simulated examples, healthy and not, so that the check meets realistic values."""
    leads, parts = model.preprocessing.leads, []
    stand_ins = [
        lead if lead in STANDARD_LEADS + FRANK_LEADS else INDEPENDENT_LEADS[row % 8] for row, lead in enumerate(leads)
    ]
    for subject in range(5):
        signal = simulate(subject=subject, ischemia=subject / 5, leads=STANDARD_LEADS + FRANK_LEADS).record
        rows = torch.cat([signal.select(lead).signal for lead in stand_ins])
        parts.append(model.preprocessing(Record(rows, signal.fs, leads)).signals[:3])
    return torch.cat(parts)


@contextmanager
def _quiet_exporter() -> Iterator[None]:
    """The exporters remark on their own internals; what counts is the check that follows."""
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)


def _as_tuple(result: Any) -> tuple[Tensor, ...]:
    return (result,) if isinstance(result, Tensor) else tuple(result)


def _write_onnx(module: nn.Module, trial: tuple[Tensor, ...], path: Path, metadata: dict[str, Any]) -> Callable:
    import onnxruntime

    names: dict[str, Any] = {"input_names": list(metadata["inputs"]), "output_names": list(metadata["outputs"])}
    program = torch.onnx.export(module, trial, dynamic_shapes=_BATCH * len(trial), dynamo=True, verbose=False, **names)
    assert program is not None
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # Stack traces, which name folders of this computer.
    program.model.metadata_props[METADATA_KEY] = json.dumps(metadata)
    program.save(path, external_data=False)
    runtime = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    return lambda x: map(torch.from_numpy, runtime.run(None, {names["input_names"][0]: x.numpy()}))


def _write_pt2(module: nn.Module, trial: tuple[Tensor, ...], path: Path, metadata: dict[str, Any]) -> Callable:
    program = torch.export.export(module, trial, dynamic_shapes=_BATCH * len(trial))
    torch.export.save(program, path, extra_files={METADATA_KEY: json.dumps(metadata)})
    return torch.export.load(path).module()


def export(model: Model, path: PathLike) -> Exported:
    """Write ``model`` as ``.onnx`` or ``.pt2`` (torch.export). The file is kept only if it agrees with torch to 1e-4.

    A classifier's graph maps prepared examples (batch, channel, time) to probabilities (batch, label), features
    included, at any batch size. The JSON under the metadata key ``ecgtorch`` describes the preprocessing, the inputs
    and outputs, the labels and thresholds, and any step that ONNX cannot hold.
    """
    path = Path(path)
    writer = {".onnx": _write_onnx, ".pt2": _write_pt2}.get(path.suffix.lower())
    if writer is None:
        raise EcgError(f"{path}: give a name that ends in .onnx, or in .pt2 for torch.export")
    with torch.no_grad():
        graph = graph_of(copy.deepcopy(model.network).cpu(), _trial_inputs(model), for_onnx=writer is _write_onnx)
        expected = _as_tuple(graph.module.eval()(*graph.inputs.values()))
    metadata = model.bundle.description() | {
        "ecgtorch_version": __version__,
        "inputs": {name: ["batch", *tensor.shape[1:]] for name, tensor in graph.inputs.items()},
        "outputs": {name: ["batch", *tensor.shape[1:]] for name, tensor in zip(graph.outputs, expected, strict=True)},
        "unit": "mV",
        "left_out": graph.left_out,
        "notice": "Research software, not a medical device.",
    }
    with atomic_file(path) as scratch, torch.no_grad():
        with _quiet_exporter():
            run = writer(graph.module, tuple(tensor[:2].clone() for tensor in graph.inputs.values()), scratch, metadata)
        differences = [
            (got - wanted[:size]).abs().max()
            for size in (1, len(expected[0]))
            for got, wanted in zip(_as_tuple(run(*(x[:size] for x in graph.inputs.values()))), expected, strict=True)
        ]
        difference = float(torch.stack(differences).max())
        if not difference <= TOLERANCE:
            raise EcgError(f"{path}: not written: the export differs from torch by {difference:.2g}")
    return Exported(difference, graph.left_out)
