"""The mean beats of a record of any length, found piece by piece."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ecgtorch.beats.detection import SHORTEST_STRIP
from ecgtorch.beats.frames import shared
from ecgtorch.beats.mean_beats import MeanBeats, mean_beats
from ecgtorch.beats.species import SPECIES, species_at
from ecgtorch.beats.survey import BeatFinder, Survey
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import upload
from ecgtorch.io.long_record import AnyRecord

# A piece holds this many samples of all leads together, which bounds the memory.
_PIECE_SAMPLES = 1 << 21
# They are counted at this rate in Hz or more, to allow for the steps that resample the signal.
_INNER_RATE = 500
# A piece has at least this many rows, so that its margins do not make up most of the work.
_FEWEST_ROWS = 24
# The rows to either side of a piece that give its first and last beats their neighbours.
_MARGIN_ROWS = 2
# A row's quality is the mean at this many instants.
_PROBES_PER_ROW = 20
# The species is told from this many stretches, of these seconds each.
_STRETCHES, _STRETCH_SECONDS = 5, 30


class BeatSeries(NamedTuple):
    """A record's ``means`` and ``quality`` (row, lead) on the CPU, its count of ``beats``, and its ``species``."""

    means: MeanBeats
    quality: Tensor
    beats: int
    species: str


def _species_of(record: AnyRecord, device: torch.device) -> str:
    """The smallest animal that two of several stretches suggest.

    Two are enough, since an isolated heart slows down as it fails, and then passes for a human's.
    """
    room = max(record.duration - _STRETCH_SECONDS, 0)
    starts = sorted({math.floor(room * number / (_STRETCHES - 1)) for number in range(_STRETCHES)})
    parts = [record.crop(start, start + _STRETCH_SECONDS).signal for start in starts]
    shortest = min(part.shape[-1] for part in parts)
    stretches = torch.stack([part[:, :shortest] for part in parts])
    finder = BeatFinder(record.fs, shared("detector", device))
    factors = finder.survey(upload(stretches, device)).scale.factors[:, 0].tolist()
    return species_at(sorted(factors)[-min(2, len(factors))])


def _quality(survey: Survey, seconds: float, rows: int) -> Tensor:
    """(row, lead), with 0 for gaps."""
    times = (torch.arange(rows * _PROBES_PER_ROW, device=survey.signal.device) + 0.5) * (seconds / _PROBES_PER_ROW)
    samples = (times * survey.fs).long().clamp(max=survey.signal.shape[-1] - 1)
    values = survey.quality.at(samples[None] / survey.fs)[0] * survey.signal[0][:, samples].isfinite()
    return values.unflatten(-1, (-1, _PROBES_PER_ROW)).mean(-1).T


@torch.no_grad()
def beat_series(
    record: AnyRecord, seconds: float, species: str | None = None, device: str | torch.device = "cpu"
) -> BeatSeries:
    """A row for every ``seconds``. Only one piece of the signal is on the ``device``, or being worked on, at a time."""
    if record.duration < SHORTEST_STRIP:
        raise EcgError(f"too short: {record.duration:.3g} s holds no whole beat")
    device = torch.device(device)
    species = species or _species_of(record, device)
    finder = BeatFinder(record.fs, shared("detector", device), species)
    count = math.ceil(record.duration / seconds - 1e-9)
    rate = max(record.fs, _INNER_RATE * SPECIES[species].time_scale)
    step = max(int(_PIECE_SAMPLES / (rate * seconds * len(record.leads))), _FEWEST_ROWS)
    tables: list[Tensor] = []
    beats = 0
    for first in range(0, count, step):
        skip = min(first, _MARGIN_ROWS)
        rows = min(step, count - first)
        piece = record.crop((first - skip) * seconds, (first + rows + _MARGIN_ROWS) * seconds)
        survey = finder.survey(upload(piece.signal[None], device))
        found = [*mean_beats(survey, seconds).rows(0), _quality(survey, seconds, skip + rows)]
        if not tables:
            tables = [torch.zeros(count, *table.shape[1:]) for table in found]
        for table, part in zip(tables, found, strict=True):
            kept = part[skip : skip + rows].cpu()
            table[first : first + len(kept)] = kept
        places = survey.beats.samples / (seconds * record.fs) - skip
        beats += int((survey.beats.present & (places >= 0) & (places < rows)).sum())
    return BeatSeries(MeanBeats(*tables[:-1]), tables[-1], beats, species)
