"""What an exported file holds of each kind of model. A model names its plan, and ``writing.py`` carries it out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.io import Record
from ecgtorch.models.readout import Scorer
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.pairs import course_of_pairs
from ecgtorch.preprocessing.stage import EXPORT_SECONDS
from ecgtorch.targets.beat_types import BEAT_TYPES
from ecgtorch.targets.frames import WAVE_LABELS

# A trial course holds each beat for so many rows.
_TRIAL_REPEATS = 8


class Graph(NamedTuple):
    """A ``module``, trial ``inputs`` and the names of its ``outputs``. ``left_out`` says what it lacks, in words."""

    module: nn.Module
    inputs: dict[str, Tensor]
    outputs: list[str]
    left_out: str = ""
    #: Whether the last dimension of its inputs and outputs may have any size.
    takes_any_length: bool = False


@dataclass
class ExportPlan:
    """For a model whose network maps prepared examples to its results."""

    settings: Preprocessing
    labels: tuple[str, ...]

    @property
    def seconds(self) -> float:
        """The length of the raw signal that a whole pipeline takes."""
        return self.settings.stage_class.export_seconds(self.settings)

    def fits_onnx(self) -> bool:
        """Whether ONNX can hold the whole pipeline."""
        return not self.settings.tracks

    def check(self, has_pipeline: bool, for_onnx: bool) -> None:
        if has_pipeline and for_onnx and not self.fits_onnx():
            raise EcgError("ONNX cannot hold all of this model; with --fs, export it to a .pt2 file")

    def trial_reference(self, settings: Preprocessing, record: Record) -> Tensor | None:
        """The reference beat for the examples on which a file is checked."""
        return None

    def graph(self, scorer: Scorer, examples: Tensor, for_onnx: bool) -> Graph:
        """What a file holds without the pipeline."""
        return Graph(scorer, {"signal": examples}, [scorer.readout.target.output_name])

    def note(self, fs: float | None) -> str:
        """What the file takes, for the user."""
        if fs is None:
            return "It takes examples that are already resampled, filtered and cut. With --fs HZ it takes raw signals."
        leads = " ".join(self.settings.leads)
        return (
            f"It takes {self.seconds:g} s in mV at {fs:g} Hz, of the leads {leads} in that order.\n"
            "Fill gaps, and the end of a shorter signal, with NaN."
        )


class _MoveCosts(nn.Module):
    def __init__(self, screen: Any) -> None:
        super().__init__()
        self.screen = screen

    def forward(self, arcs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        pairing, own_skip, model_skip = self.screen.move_costs(arcs)
        # The published form's costs are ms, and are given in seconds.
        scale = 1 if self.screen.learned else 1e-3
        return scale * pairing, scale * own_skip, scale * model_skip.expand(arcs.shape[0], -1, -1, -1)


class ScreeningPlan(ExportPlan):
    def fits_onnx(self) -> bool:
        return False

    def graph(self, scorer: Scorer, examples: Tensor, for_onnx: bool) -> Graph:
        if not for_onnx:
            return super().graph(scorer, examples, for_onnx)
        screen: Any = scorer.network
        steps = "finding the arcs, or the edit distance and its calibration: the file maps arcs to their move costs"
        return Graph(_MoveCosts(screen), {"arcs": screen.arcs(examples)}, ["pairing", "skip", "template_skip"], steps)


class _Distance(nn.Module):
    def __init__(self, metric: Any) -> None:
        super().__init__()
        self.metric = metric

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        return self.metric.distance(first, second)


class DistancePlan(ExportPlan):
    def fits_onnx(self) -> bool:
        return False

    def graph(self, scorer: Scorer, examples: Tensor, for_onnx: bool) -> Graph:
        if for_onnx:
            step = "the alignment: the file maps beats to the features that it aligns"
            return Graph(scorer.network, {"signal": examples}, ["features"], step)
        return Graph(_Distance(scorer.network), {"first": examples, "second": examples.roll(1, 0)}, ["distance"])


class MarkingPlan(ExportPlan):
    @property
    def seconds(self) -> float:
        return EXPORT_SECONDS

    def fits_onnx(self) -> bool:
        return self.labels != WAVE_LABELS

    def check(self, has_pipeline: bool, for_onnx: bool) -> None:
        if self.labels == BEAT_TYPES and not has_pipeline:
            raise EcgError("a beat classifier needs the beats around each one; export its whole pipeline with --fs")
        super().check(has_pipeline, for_onnx)


class BeatLabelPlan(ExportPlan):
    def check(self, has_pipeline: bool, for_onnx: bool) -> None:
        if has_pipeline:
            raise EcgError("a model of beats has a result for each beat; export its network alone, without --fs")

    def note(self, fs: float | None) -> str:
        return (
            "It takes beats that are already resampled, filtered and cut. ecgtorch predict --model takes an ONNX file."
        )


class MonitorPlan(ExportPlan):
    def check(self, has_pipeline: bool, for_onnx: bool) -> None:
        if has_pipeline:
            raise EcgError("a monitor needs a reference beside the signal; export its network alone, without --fs")

    def trial_reference(self, settings: Preprocessing, record: Record) -> Tensor:
        """Beside its own median a beat hardly differs, which would leave most of the network unchecked."""
        return settings.reference_beat(record)

    def note(self, fs: float | None) -> str:
        return "It takes one lead's mean beat beside its reference beat. ecgtorch monitor --model takes an ONNX file."


class CoursePlan(MonitorPlan):
    def graph(self, scorer: Scorer, examples: Tensor, for_onnx: bool) -> Graph:
        pairs = torch.stack([examples.roll(shift, 0).repeat_interleave(_TRIAL_REPEATS, 0) for shift in range(3)])
        whole = Scorer(scorer.network.get_submodule("inner"), scorer.readout)
        return super().graph(whole, course_of_pairs(pairs), for_onnx)._replace(takes_any_length=True)

    def note(self, fs: float | None) -> str:
        return "It takes one lead's course, with any number of rows. ecgtorch monitor --model takes an ONNX file."
