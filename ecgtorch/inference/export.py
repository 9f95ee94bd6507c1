"""Exporting a model, features included, to ONNX or torch.export."""

import copy
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch._files import PathLike, atomic_file
from ecgtorch._version import __version__
from ecgtorch.data import simulate
from ecgtorch.errors import EcgError
from ecgtorch.inference.model import Model
from ecgtorch.inference.onnx_model import METADATA_KEY
from ecgtorch.io import INDEPENDENT_LEADS, Record
from ecgtorch.io.leads import FRANK_LEADS, STANDARD_LEADS

TOLERANCE = 1e-4
_BATCH = ({0: torch.export.Dim("batch", min=1)},)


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


def _write_onnx(graph: nn.Module, trial: Tensor, path: Path, metadata: dict[str, Any]) -> Callable[[Tensor], Tensor]:
    import onnxruntime

    names: dict[str, Any] = {"input_names": ["signal"], "output_names": [metadata["output"]["name"]]}
    program = torch.onnx.export(graph, (trial,), dynamic_shapes=_BATCH, dynamo=True, verbose=False, **names)
    assert program is not None
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # Stack traces, which name folders of this computer.
    program.model.metadata_props[METADATA_KEY] = json.dumps(metadata)
    program.save(path, external_data=False)
    runtime = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    return lambda signal: torch.from_numpy(runtime.run(None, {"signal": signal.numpy()})[0])


def _write_pt2(graph: nn.Module, trial: Tensor, path: Path, metadata: dict[str, Any]) -> Callable[[Tensor], Tensor]:
    program = torch.export.export(graph, (trial,), dynamic_shapes=_BATCH)
    torch.export.save(program, path, extra_files={METADATA_KEY: json.dumps(metadata)})
    return torch.export.load(path).module()


def export(model: Model, path: PathLike) -> float:
    """Write ``model`` as ``.onnx`` or ``.pt2`` (torch.export), and return its largest difference from torch.

    The graph maps prepared examples (batch, channel, time) to probabilities (batch, label), at any batch size. The
    JSON under the metadata key ``ecgtorch`` describes the preprocessing, labels and thresholds. The file is kept only
    if it agrees with torch to 1e-4.
    """
    path = Path(path)
    writer = {".onnx": _write_onnx, ".pt2": _write_pt2}.get(path.suffix.lower())
    if writer is None:
        raise EcgError(f"{path}: give a name that ends in .onnx, or in .pt2 for torch.export")
    graph = nn.Sequential(copy.deepcopy(model.network).cpu(), nn.Sigmoid()).eval()
    trial = _trial_inputs(model)
    metadata = model.bundle.description() | {
        "ecgtorch_version": __version__,
        "input": {"name": "signal", "shape": ["batch", *trial.shape[1:]], "unit": "mV"},
        "output": {"name": "probabilities", "shape": ["batch", len(model.labels)]},
        "notice": "Research software, not a medical device.",
    }
    with atomic_file(path) as scratch, torch.no_grad():
        with _quiet_exporter():
            run = writer(graph, trial[:2].clone(), scratch, metadata)
        difference = torch.stack([(run(batch) - graph(batch)).abs().max() for batch in (trial[:1], trial)]).max()
        if not difference <= TOLERANCE:
            raise EcgError(f"{path}: not written: the export differs from torch by {difference:.2g}")
    return float(difference)
