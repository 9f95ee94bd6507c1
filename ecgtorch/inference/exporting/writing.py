"""Exporting a model, features included, to ONNX or torch.export."""

import copy
import io
import json
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike, atomic_file
from ecgtorch.files.ledger import refuse_to_lose
from ecgtorch.inference.exporting.onnx_model import METADATA_KEY
from ecgtorch.inference.exporting.plans import Graph
from ecgtorch.inference.exporting.portable import follow_input_device
from ecgtorch.inference.exporting.trial_signals import trial_signals
from ecgtorch.inference.model import Model
from ecgtorch.io import Record
from ecgtorch.io.record import check_rate
from ecgtorch.models.covariates import CovariateEncoder, TakingNumbers
from ecgtorch.models.readout import Scorer
from ecgtorch.preprocessing import Status
from ecgtorch.preprocessing.stage import EXPORT_SECONDS
from ecgtorch.version import __version__

#: How far an exported network may differ from torch. A whole pipeline has more steps that round, and gets more room.
TOLERANCE = 1e-4
_RAW_TOLERANCE = 1e-3
_TRIAL_RATE = 500.0


class Exported(NamedTuple):
    """What :func:`export` reports about the file that it wrote.

    Attributes:
        difference: The largest difference between the file's results and torch's, on trial signals.
        left_out: The steps that the file could not hold, in words. It is empty if the file holds them all.
    """

    difference: float
    left_out: str


class _WithCovariates(nn.Module):
    """A pipeline whose second argument is its covariates."""

    def __init__(self, pipeline: nn.Module) -> None:
        super().__init__()
        self.pipeline = pipeline

    def forward(self, signal: Tensor, covariates: Tensor) -> tuple[Tensor, Tensor]:
        return self.pipeline(signal, covariates=covariates)


def _trial_covariates(model: Model, names: Sequence[str], count: int) -> Tensor:
    """Values around the training set's, and each category in turn. The last row lacks them all."""
    steps = torch.arange(count)
    columns = {
        x.name: steps % len(x.categories) if x.categories else x.means[0] + x.spread * steps.cos()
        for x in model.covariates
    }
    return torch.stack([columns[name].float() for name in names], 1).index_fill(0, steps[-1], torch.nan)


def _network_graph(model: Model, for_onnx: bool) -> Graph:
    """From prepared examples on."""
    leads = model.preprocessing.leads
    seconds = max(EXPORT_SECONDS, model.preprocessing.least_seconds)
    records = [Record(signal, _TRIAL_RATE, leads) for signal in trial_signals(len(leads), _TRIAL_RATE, seconds)]
    preprocessing = replace(model.preprocessing, needs_beats=False, guard=False)
    reference = model._export_plan.trial_reference(preprocessing, records[1])
    examples = torch.cat([preprocessing(record, reference).signals[:3] for record in records])
    scorer = copy.deepcopy(Scorer(model.network, model._readout)).cpu()
    graph = model._export_plan.graph(scorer, examples.nan_to_num(), for_onnx)
    if not model.covariates:
        return graph
    numbers = _trial_covariates(model, [covariate.name for covariate in model.covariates], len(examples))
    module = TakingNumbers(graph.module, CovariateEncoder(model.covariates))
    return graph._replace(module=module, inputs=graph.inputs | {"covariates": numbers})


def _pipeline_graph(model: Model, fs: float) -> Graph:
    """From the raw signal on. The trial holds a gap, a flat line and a lone lead, so that those are checked too."""
    pipeline = model.pipeline(fs, model.preprocessing.leads).cpu()
    pipeline.mixed_type = None
    trial = trial_signals(len(pipeline.leads), fs, model._export_plan.seconds)
    _, _, with_gap, flat, lone_lead = trial
    samples = trial.shape[-1]
    with_gap[:, round(0.4 * samples) : round(0.45 * samples)] = torch.nan
    flat.zero_()
    lone_lead[1:] = 0
    name = model.target_kind.output_name if pipeline.columns == model.labels else "values"
    if not pipeline.covariates:
        return Graph(pipeline, {"signal": trial}, [name, "status"])
    numbers = _trial_covariates(model, pipeline.covariates, len(trial)).roll(2, 0)
    return Graph(_WithCovariates(pipeline), {"signal": trial, "covariates": numbers}, [name, "status"])


def _largest_difference(got: Tensor, wanted: Tensor) -> Tensor:
    """NaN in the same place is no difference."""
    return (got.double() - wanted.double()).abs().masked_fill(got.isnan() & wanted.isnan(), 0).max()


@contextmanager
def _quiet_exporter(path: Path) -> Iterator[None]:
    """The exporters remark on their own internals; what counts is the check that follows."""
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (EcgError, OSError):
        raise
    except Exception as error:  # A user's network may hold anything, and the exporters' errors run over pages.
        cause = str(error.__cause__ or error).strip().splitlines()[0]
        hint = "A network cannot be exported if its steps depend on the values or the size of the batch"
        raise EcgError(f"{path}: not written: {cause[:300]}. {hint}; ECGTORCH_DEBUG=1 shows where") from error
    finally:
        logging.disable(logging.NOTSET)


def _shape(tensor: Tensor, graph: Graph) -> list[int | str]:
    """With a name for each dimension that may have any size."""
    return ["batch", *tensor.shape[1:-1], "rows"] if graph.takes_any_length else ["batch", *tensor.shape[1:]]


def _free_sizes(metadata: dict[str, Any]) -> tuple[dict[int, Any], ...]:
    sizes = {name: torch.export.Dim(name, min=1) for name in ("batch", "rows")}
    shapes = metadata["inputs"].values()
    return tuple({place: sizes[size] for place, size in enumerate(shape) if size in sizes} for shape in shapes)


def _as_tuple(result: Any) -> tuple[Tensor, ...]:
    return (result,) if isinstance(result, Tensor) else tuple(result)


def _write_onnx(module: nn.Module, trial: tuple[Tensor, ...], path: Path, metadata: dict[str, Any]) -> Callable:
    import onnxruntime
    from onnxscript import optimizer

    names: dict[str, Any] = {"input_names": list(metadata["inputs"]), "output_names": list(metadata["outputs"])}
    program = torch.onnx.export(
        module, trial, dynamic_shapes=_free_sizes(metadata), dynamo=True, optimize=False, verbose=False, **names
    )
    assert program is not None
    # The exporter's own optimiser takes any term up to 1e-8 for zero, so a division that such a term protects gives NaN
    # on a flat lead. These steps change no result, and a runtime fuses the rest as it loads the file.
    optimizer.inline(program.model)
    optimizer.fold_constants(program.model, onnx_shape_inference=True)
    optimizer.remove_unused_nodes(program.model)
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # Stack traces, which name folders of this computer.
    program.model.metadata_props[METADATA_KEY] = json.dumps(metadata)
    program.save(path, external_data=False)
    runtime = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])

    def run(*inputs: Tensor) -> Iterator[Tensor]:
        arrays = dict(zip(names["input_names"], (x.numpy() for x in inputs), strict=True))
        return map(torch.from_numpy, runtime.run(None, arrays))

    return run


def _write_pt2(module: nn.Module, trial: tuple[Tensor, ...], path: Path, metadata: dict[str, Any]) -> Callable:
    program = torch.export.export(module, trial, dynamic_shapes=_free_sizes(metadata))
    follow_input_device(program)
    # Through memory, since torch's own writer hides the cause of a failure.
    content = io.BytesIO()
    torch.export.save(program, content, extra_files={METADATA_KEY: json.dumps(metadata)})
    path.write_bytes(content.getbuffer())
    return torch.export.load(path).module()


def _difference_on_trial(run: Callable, graph: Graph, expected: tuple[Tensor, ...]) -> float:
    """Compare the exported file with torch, on one row and on the whole batch."""
    differences = []
    for size in (1, len(expected[0])):
        inputs = [tensor[:size] for tensor in graph.inputs.values()]
        for got, wanted in zip(_as_tuple(run(*inputs)), expected, strict=True):
            differences.append(_largest_difference(got, wanted[:size]))
    return float(torch.stack(differences).max())


def export(model: Model, path: PathLike, fs: float | None = None, overwrite: bool = False) -> Exported:
    """Write ``model`` as ``.onnx`` or ``.pt2`` (torch.export), for any batch size.

    The file is kept only if it agrees with torch: to 1e-4, or to 1e-3 from the raw signal. For a regressor those are
    shares of its largest trial value. The JSON under the metadata key ``ecgtorch`` describes the preprocessing, the
    inputs and outputs, the labels and thresholds, and any step that ONNX cannot hold.

    Args:
        model: A model that :func:`ecgtorch.load_model` returned.
        path: The file to write.
        fs: With a rate in Hz, the file holds the whole :meth:`Model.pipeline`: it maps one window (or, for a model of
            beats, 10 s) of the model's leads (batch, lead, time) in mV to values and a status. Without it, the file
            maps prepared examples (batch, channel, time) to probabilities or values (batch, label), features included.
            A model with covariates has the second input ``covariates`` (batch, covariate), in their own units.
        overwrite: Whether to replace a file that ecgtorch did not write, or that has changed since.
    """
    path = Path(path)
    writer = {".onnx": _write_onnx, ".pt2": _write_pt2}.get(path.suffix.lower())
    if writer is None:
        raise EcgError(f"{path}: give a name that ends in .onnx, or in .pt2 for torch.export")
    if not model.network.state_dict():
        raise EcgError("this model is an export already")
    refuse_to_lose(path, overwrite)
    for_onnx = writer is _write_onnx
    model._export_plan.check(fs is not None, for_onnx)
    with torch.no_grad():
        graph = _network_graph(model, for_onnx) if fs is None else _pipeline_graph(model, check_rate(fs))
        expected = _as_tuple(graph.module.eval()(*graph.inputs.values()))
    if fs is not None and expected[1].all():
        raise EcgError(f"{path}: not written: the model refuses every trial signal, so the export cannot be checked")
    metadata = model.bundle.description() | {
        "ecgtorch_version": __version__,
        "inputs": {name: _shape(tensor, graph) for name, tensor in graph.inputs.items()},
        "outputs": {name: _shape(tensor, graph) for name, tensor in zip(graph.outputs, expected, strict=True)},
        "unit": "mV",
        "left_out": graph.left_out,
        "notice": "Research software, not a medical device.",
    }
    if fs is not None:
        pipeline: Any = getattr(graph.module, "pipeline", graph.module)
        metadata |= {"input_fs": pipeline.fs, "input_leads": pipeline.leads, "columns": pipeline.columns}
        metadata["status_codes"] = {status.value: status.name for status in Status}
    with atomic_file(path, overwrite) as scratch, torch.no_grad():
        two_rows = tuple(tensor[:2].clone() for tensor in graph.inputs.values())
        with _quiet_exporter(path):
            run = writer(graph.module, two_rows, scratch, metadata)
        difference = _difference_on_trial(run, graph, expected)
        tolerance = TOLERANCE if fs is None else _RAW_TOLERANCE
        if not model.target_kind.has_classes:
            tolerance *= float(expected[0].nan_to_num().abs().max().clamp(min=1))
        if not difference <= tolerance:
            raise EcgError(f"{path}: not written: the export differs from torch by {difference:.2g}")
    return Exported(difference, graph.left_out)
