"""The path from raw signals to beats, waves and types, as one module."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.beats.detection.finder import BeatFinder, Detection
from ecgtorch.beats.detection.one_record import SHORTEST_STRIP
from ecgtorch.beats.detection.pauses import pauses_in
from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.rhythm.finder import RhythmFinder, RhythmNetwork
from ecgtorch.beats.summary import beat_marks, record_figures, signal_figures
from ecgtorch.beats.types.classification import find_types
from ecgtorch.beats.waves.delineation import check_t_end, find_waves
from ecgtorch.inference.pipeline import Findings, Pipeline
from ecgtorch.io.leads import LIMB_LEADS
from ecgtorch.io.record import check_leads, check_rate
from ecgtorch.preprocessing.checks import admitted
from ecgtorch.preprocessing.guard.faults import is_out_of_step
from ecgtorch.preprocessing.status import Status, Verdict
from ecgtorch.transforms.printing import attributes_text

# A printout shows this many seconds, so its layout is looked for in no more.
_LAYOUT_SECONDS = 10.0


class Networks(NamedTuple):
    detector: FrameNetwork
    delineator: FrameNetwork | None = None
    classifier: nn.Module | None = None
    rhythms: RhythmNetwork | None = None


class Marks(NamedTuple):
    """A batch's ``detection``, tables (batch, slot) of its ``beats``, its ``figures`` (batch, 1) and ``verdict``."""

    detection: Detection
    beats: dict[str, Tensor]
    figures: dict[str, Tensor]
    verdict: Verdict


class MarkingPipeline(Pipeline):
    """Finds beats and, given the networks, their rhythm, waves and types. Marks have no gradients."""

    def __init__(
        self,
        fs: float,
        leads: Sequence[str],
        columns: Sequence[str],
        networks: Networks,
        species: str | None,
        t_end: str,
    ) -> None:
        super().__init__(check_rate(fs), check_leads(leads), columns)
        self.finder = BeatFinder(self.fs, networks.detector, species)
        self.t_end = check_t_end(t_end)
        self.delineator = networks.delineator
        self.classifier = networks.classifier
        self.rhythms = None if networks.rhythms is None else RhythmFinder(networks.rhythms, self.fs, self.leads)
        self.limb_rows = [self.leads.index(lead) for lead in LIMB_LEADS if lead in self.leads]

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "leads", "columns", "t_end")

    def marks(self, signals: Tensor, lengths: Tensor | None) -> Marks:
        signals = signals.detach().to(next(self.parameters()).dtype)
        signals, lengths, verdict = admitted(signals, lengths, self.fs, SHORTEST_STRIP, 1)
        if len(self.limb_rows) == len(LIMB_LEADS):
            # Columns of a printout that lie side by side would each add their own beats.
            start = signals[..., : round(_LAYOUT_SECONDS * self.fs)]
            slopes = torch.stack([start[:, row] for row in self.limb_rows], 1).diff()
            verdict = verdict.refusing(is_out_of_step(slopes.nan_to_num(0, 0, 0)), Status.PRINTED_LAYOUT)
        detection = self.finder.detect(signals, lengths)
        if self.rhythms is not None:
            detection = self.rhythms.add_to(detection, signals)
        waves = None if self.delineator is None else find_waves(self.delineator, detection, self.t_end)
        beats = beat_marks(
            detection, waves, None if self.classifier is None else find_types(self.classifier, detection)
        )
        verdict = verdict.refusing(detection.beats.counts == 0, Status.NO_BEATS)
        verdict = verdict._replace(pauses=pauses_in(detection.beats, signals, self.fs, detection.scale.factors))
        figures = record_figures(beats, detection.beats.present, self.fs, detection.scale)
        return Marks(detection, beats, figures | signal_figures(detection, beats), verdict)

    def _examine(self, signals: Tensor, lengths: Tensor | None, reference: Tensor | None, *given: Tensor) -> Findings:
        detection, _, figures, verdict = self.marks(signals, lengths)
        status = verdict.status[:, None]
        values = torch.cat([figures[name] for name in self.columns], -1).masked_fill(status != 0, torch.nan)
        first = detection.beats.samples[:, :1]
        return Findings(values, verdict.status, values[:, None], status, first, ~verdict.flat, verdict)

    def forward(
        self, signals: Tensor, lengths: Any = None, reference: Tensor | None = None, covariates: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        values, status = super().forward(signals, lengths, None, covariates)
        return values.to(next(self.parameters()).dtype), status
