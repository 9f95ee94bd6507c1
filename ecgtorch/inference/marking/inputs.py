"""A record as the network of a detector, a delineator or a beat classifier got its examples in training."""

from dataclasses import replace

import torch

from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.types.classification import beat_examples
from ecgtorch.beats.types.comparison import compare_beats
from ecgtorch.errors import EcgError
from ecgtorch.io import Record
from ecgtorch.preprocessing import Examples, Preprocessing


def _in_its_leads(record: Record, settings: Preprocessing) -> Record:
    """These networks take any leads, so they get the record's first, and those again if it has too few."""
    rows = [number % len(record.leads) for number in range(len(settings.leads))]
    return replace(record, signal=record.signal[rows], leads=tuple(settings.leads))


def strip_inputs(record: Record, settings: Preprocessing) -> Examples:
    strips = replace(settings, highpass=None, all_leads=False, needs_beats=True, guard=False)
    return strips(_in_its_leads(record, settings))


@torch.no_grad()
def beat_inputs(record: Record, settings: Preprocessing, species: str | None) -> Examples:
    detection = detection_of(_in_its_leads(record, settings).signal, record.fs, species)
    slots = torch.arange(int(detection.beats.counts), device=record.signal.device)
    if not len(slots):
        raise EcgError(f"{record.name}: no beats found")
    examples = beat_examples(compare_beats(detection), detection.beats.counts, 0 * slots, slots)
    return Examples(examples, detection.beats.samples[0, slots] / record.fs)
