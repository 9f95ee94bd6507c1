"""The mean beats of records of any length, found piece by piece."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.averaging.mean_beats import MeanBeats, mean_beats
from ecgtorch.beats.detection.cleaning import without_dropouts_and_hum
from ecgtorch.beats.detection.finder import BeatFinder, Detection
from ecgtorch.beats.detection.one_record import SHORTEST_STRIP
from ecgtorch.beats.detection.pauses import pauses_among
from ecgtorch.beats.frames import shared
from ecgtorch.beats.species import SPECIES, species_at
from ecgtorch.errors import EcgError
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import Piece
from ecgtorch.tensors import download, full_precision, upload
from ecgtorch.tensors.padded import lengths_of, take

# A piece holds this many samples of all leads together, which bounds the memory.
_PIECE_SAMPLES = 1 << 21
# A GPU takes so many pieces at once.
_PIECES_ON_A_GPU = 4
# They are counted at this rate in Hz or more, to allow for the steps that resample the signal.
_INNER_RATE = 500
# A piece has at least this many rows, so that its margins do not make up most of the work.
_FEWEST_ROWS = 24
# The rows to either side of a piece that give its first and last beats their neighbours.
_MARGIN_ROWS = 3
# A row's quality is the mean at this many instants.
_PROBES_PER_ROW = 20
# The species is told from this many stretches, of these seconds each.
_STRETCHES, _STRETCH_SECONDS = 5, 30


class BeatSeries(NamedTuple):
    """A record's ``means`` and ``quality`` (row, lead), its count of ``beats``, its ``species`` and its ``pauses``.

    ``further`` holds what else was looked for in each piece.
    """

    means: MeanBeats
    quality: Tensor
    beats: int
    species: str
    pauses: np.ndarray
    further: list[tuple[Piece, dict[str, np.ndarray]]]


#: From a batch of raw signals and their detection, tables with a row for each.
Further = Callable[[Tensor, Detection], dict[str, Tensor]]


class _Rows(NamedTuple):
    """The ``rows`` from ``first`` on of the record with this ``number``, whose signal starts ``skip`` rows earlier."""

    number: int
    first: int
    rows: int
    skip: int


def _padded(signals: Sequence[Tensor], device: torch.device) -> tuple[Tensor, Tensor | None]:
    """(batch, lead, time) on the device with NaN for padding, and the lengths if they differ."""
    sizes = [signal.shape[-1] for signal in signals]
    if len(signals) == 1:
        return upload(signals[0][None], device), None
    batch = torch.stack([pad(signal, (0, max(sizes) - signal.shape[-1]), value=torch.nan) for signal in signals])
    return upload(batch, device), upload(torch.tensor(sizes), device) if len(set(sizes)) > 1 else None


def _stretches(record: AnyRecord) -> list[Tensor]:
    room = max(record.duration - _STRETCH_SECONDS, 0)
    starts = sorted({math.floor(room * number / (_STRETCHES - 1)) for number in range(_STRETCHES)})
    parts = [record.crop(start, start + _STRETCH_SECONDS).signal for start in starts]
    shortest = min(part.shape[-1] for part in parts)
    return [part[:, :shortest] for part in parts]


def species_of(records: Sequence[AnyRecord], device: torch.device) -> list[str]:
    """For each record, the smallest animal that two of several stretches suggest.

    Two are enough, since an isolated heart slows down as it fails, and then passes for a human's.
    """
    finder = BeatFinder(records[0].fs, shared("detector", device))
    stretches = list(map(_stretches, records))
    signal, lengths = _padded([part for parts in stretches for part in parts], device)
    with full_precision(signal):
        factors = finder.time_scale(without_dropouts_and_hum(signal, finder.fs), lengths).factors[:, 0].cpu()
    own_factors = (sorted(own.tolist()) for own in factors.split(list(map(len, stretches))))
    return [species_at(own[-min(2, len(own))]) for own in own_factors]


def _quality(detection: Detection, seconds: float, rows: int) -> Tensor:
    """(batch, row, lead), with 0 for gaps."""
    times = (torch.arange(rows * _PROBES_PER_ROW, device=detection.signal.device) + 0.5) * (seconds / _PROBES_PER_ROW)
    samples = (times * detection.fs).long().minimum(lengths_of(detection.signal, detection.lengths)[:, None] - 1)
    values = detection.quality.at(samples / detection.fs) * take(detection.signal, samples).isfinite()
    return values.unflatten(-1, (-1, _PROBES_PER_ROW)).mean(-1).mT


def _count_rows(record: AnyRecord, seconds: float) -> int:
    return math.ceil(record.duration / seconds - 1e-9)


def _batches(records: Sequence[AnyRecord], seconds: float, species: str, device: torch.device) -> list[list[_Rows]]:
    """The records in pieces, and those in batches that bound the memory."""
    rate = max(records[0].fs, _INNER_RATE * SPECIES[species].time_scale)
    step = max(int(_PIECE_SAMPLES / (rate * seconds * len(records[0].leads))), _FEWEST_ROWS)
    pieces = [
        _Rows(number, first, min(step, count - first), min(first, _MARGIN_ROWS))
        for number, count in enumerate(_count_rows(record, seconds) for record in records)
        for first in range(0, count, step)
    ]
    most_rows = step if device.type == "cpu" else _PIECES_ON_A_GPU * step
    size = most_rows // max(piece.rows for piece in pieces)
    return [pieces[start : start + size] for start in range(0, len(pieces), size)]


def _pauses(times: Tensor, duration: float, species: str) -> np.ndarray:
    start, end = times.new_tensor([[[0.0]], [[duration]]])
    return pauses_among(times[None], times[None] >= 0, (start, end), 1.0, SPECIES[species].time_scale)[0].numpy()


def _series_of(
    records: Sequence[AnyRecord], seconds: float, species: str, device: torch.device, also: Further | None
) -> list[BeatSeries]:
    finder = BeatFinder(records[0].fs, shared("detector", device), species)
    tables: list[list[Tensor]] = [[] for _ in records]
    times: list[list[Tensor]] = [[] for _ in records]
    further: list[list[tuple[Piece, dict[str, np.ndarray]]]] = [[] for _ in records]
    for pieces in _batches(records, seconds, species, device):
        signals = [
            records[number].crop((first - skip) * seconds, (first + rows + _MARGIN_ROWS) * seconds).signal
            for number, first, rows, skip in pieces
        ]
        signal, lengths = _padded(signals, device)
        detection = finder.detect(signal, lengths)
        quality = _quality(detection, seconds, max(piece.skip + piece.rows for piece in pieces))
        places = torch.where(detection.beats.present, detection.beats.samples / (seconds * finder.fs), torch.nan)
        others = {} if also is None else also(signal, detection)
        arrays, others = download(([*mean_beats(detection, seconds), quality, places], others))
        *found, places = map(torch.from_numpy, arrays)
        for row, (number, first, rows, skip) in enumerate(pieces):
            if not tables[number]:
                tables[number] = [torch.zeros(_count_rows(records[number], seconds), *x.shape[2:]) for x in found]
            for table, part in zip(tables[number], found, strict=True):
                kept = part[row, skip : skip + rows]
                table[first : first + len(kept)] = kept
            own_places = places[row, (places[row] >= skip) & (places[row] < skip + rows)]
            times[number].append((own_places.double() + first - skip) * seconds)
            edges = (first - skip, first, first + rows, first + rows + _MARGIN_ROWS)
            piece = Piece(*(min(edge * seconds, records[number].duration) for edge in edges))
            further[number].append((piece, {name: table[row] for name, table in others.items()}))
    return [
        BeatSeries(MeanBeats(*own[:-1]), own[-1], len(beats), species, _pauses(beats, record.duration, species), more)
        for own, beats, record, more in zip(tables, map(torch.cat, times), records, further, strict=True)
    ]


@torch.no_grad()
def beat_series(
    records: Sequence[AnyRecord],
    seconds: float,
    species: str | None = None,
    device: str | torch.device = "cpu",
    also: Further | None = None,
) -> list[BeatSeries]:
    """A row for every ``seconds`` of each of the records, which have one rate and the same leads.

    Short records share a batch, and a long one goes a piece at a time.
    """
    shortest = min(record.duration for record in records)
    if shortest < SHORTEST_STRIP:
        raise EcgError(f"too short: {shortest:.3g} s holds no whole beat")
    device = torch.device(device)
    kinds = [species] * len(records) if species else species_of(records, device)
    found: dict[int, BeatSeries] = {}
    for kind in dict.fromkeys(kinds):
        numbers = [number for number, own in enumerate(kinds) if own == kind]
        found |= zip(
            numbers, _series_of([records[number] for number in numbers], seconds, kind, device, also), strict=True
        )
    return [found[number] for number in range(len(records))]
