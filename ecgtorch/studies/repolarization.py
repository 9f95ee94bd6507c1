"""Wavelet maps of repolarization (Couderc et al.): where two groups differ, and how well that tells them apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy import ndimage
from torch import Tensor

from ecgtorch.beats import delineate
from ecgtorch.beats.types.classification import without_ectopics
from ecgtorch.errors import EcgError
from ecgtorch.functional.wavelets import WAVELETS, check_wavelet
from ecgtorch.io import Record
from ecgtorch.io.subjects import one_spelling_each
from ecgtorch.metrics.scores import binary_metrics
from ecgtorch.studies.group_maps import GroupMap, compare_groups
from ecgtorch.studies.wavelet_score import RATE, TIMES, MedianBeat, WaveletScore, median_beat_of, planes
from ecgtorch.transforms import Cwt

PUBLISHED_P, FAMILY_ERROR = 1e-4, 0.05
# Cells before this many seconds after R belong to the QRS complex or the P wave.
_REPOLARIZATION_FROM = 0.1
_QT_LEADS = ("II", "V2", "V5")
# A comparison needs two subjects in each group, also when one of two folds is held out.
_FEWEST_SUBJECTS = 4
# With fewer, the smallest possible p-value, 1 / (1 + permutations), is over the family-wise error.
_FEWEST_PERMUTATIONS = 19


class Member(NamedTuple):
    """What :func:`wavelet_map` needs of one record. Build it with :func:`map_member`.

    Attributes:
        name: The record's name.
        subject: The name of the person that it is from.
        is_case: Whether it is a case or a control.
        beat: Its median beat.
        qtc_ms: Its median QT interval in ms, corrected for heart rate by Bazett's formula.
    """

    name: str
    subject: str
    is_case: bool
    beat: MedianBeat
    qtc_ms: float


def map_member(record: Record, leads: Sequence[str], is_case: bool, subject: str | None = None) -> Member:
    """Prepare one record for :func:`wavelet_map`, by finding its median beat and its corrected QT interval.

    Args:
        record: The ECG.
        leads: The leads to map.
        is_case: Whether the record is a case or a control.
        subject: The name of the person that it is from. By default the record counts as a subject of its own.
    """
    beat = median_beat_of(record, leads)
    signal = record.select([lead for lead in _QT_LEADS if record.has(lead)] or leads).signal
    waves = delineate(signal, record.fs, beat.beats.unique())
    waves = waves[without_ectopics(signal, record.fs, waves["r"])]
    qt = 1000 * (waves["t_off"] - waves["qrs_on"]).dropna().median() / record.fs
    return Member(record.name, subject or record.name, is_case, beat, qt / beat.rr**0.5)


@dataclass
class WaveletStudy:
    """The result of :func:`wavelet_map`.

    Attributes:
        map: The test of cases against controls at each cell (lead, scale, time), over all subjects.
        frequencies: The centre frequency of each scale in Hz.
        score: A score made from that map's significant cells, which can be applied to new records.
        regions: A table with a row per connected region of significant cells.
        scores: A table with a row per record, with its QTc and its score under each wavelet. Each score comes from a
            map of other subjects.
        figures: The area under the ROC curve, with its 95 % interval, for each of those columns.
    """

    map: GroupMap
    frequencies: np.ndarray
    score: WaveletScore
    regions: pd.DataFrame
    scores: pd.DataFrame
    figures: dict[str, dict[str, Any]]


def _fit(
    values: Tensor, is_case: Tensor, form: str, permutations: int, seed: int
) -> tuple[GroupMap, np.ndarray, float]:
    """The map, the weights and the offset."""
    found = compare_groups(values, is_case, permutations if form == "improved" else 0, seed)
    late = TIMES >= _REPOLARIZATION_FROM
    if found.corrected_p is None:
        return found, 1.0 * ((found.p < PUBLISHED_P) & (found.t > 0) & late), 0.0
    # Each significant cell counts in its own direction, by its t and in units of its spread.
    votes = found.t * ((found.corrected_p <= FAMILY_ERROR) & late)
    weights = votes / max(np.abs(votes).sum(), 1e-12) / values.std(0).clamp(min=1e-9).numpy()
    return found, weights, -float((weights * values[~is_case].mean(0).numpy()).sum())


def _regions(found: GroupMap, score: WaveletScore, frequencies: np.ndarray) -> pd.DataFrame:
    rows = []
    for lead, weights, p in zip(score.leads, score.weights, found.p, strict=True):
        for change, sign in (("raised", 1), ("lowered", -1)):
            labels, _ = ndimage.label(weights * sign > 0)
            for number, (scales, times) in enumerate(ndimage.find_objects(labels), 1):
                from_ms, to_ms = 1000 * TIMES[times][[0, -1]]
                high_hz, low_hz = frequencies[scales][[0, -1]]
                cells = labels == number
                rows.append((lead, change, from_ms, to_ms, low_hz, high_hz, cells.sum(), p[cells].min()))
    columns = ["lead", "change", "from_ms", "to_ms", "low_hz", "high_hz", "cells", "smallest_p"]
    return pd.DataFrame(rows, columns=columns).sort_values("cells", ascending=False, ignore_index=True)


def _folds(subjects: np.ndarray, is_case: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Subjects dealt in turn, the cases first, so that every fold has both groups."""
    has_case = np.bincount(subjects, is_case) > 0
    order = np.lexsort((np.random.default_rng(seed).random(len(has_case)), ~has_case))
    return (np.argsort(order) % count)[subjects]


def wavelet_map(
    members: Sequence[Member],
    leads: Sequence[str],
    form: str = "improved",
    wavelet: str = "gaus2",
    compared: Iterable[str] = WAVELETS,
    folds: int = 5,
    permutations: int = 1000,
    seed: int = 0,
) -> WaveletStudy:
    """Map cases against controls, and cross-validate the score by subject.

    As published, moduli are summed over the cells that are raised at p < 0.0001. The improved form takes log moduli on
    a time axis corrected for heart rate, counts raised and lowered cells, and keeps the family-wise error at 5 %. Both
    use only cells from 100 ms after R. A subject's records in one group are averaged for the map.

    Args:
        members: The records, as :func:`map_member` prepared them.
        leads: The leads that the members were made with.
        form: ``"improved"`` or ``"published"``.
        wavelet: The wavelet of the map and the score.
        compared: Further wavelets whose scores are cross-validated.
        folds: The number of folds of the cross-validation.
        permutations: The number of shuffles by which the improved form controls the family-wise error.
        seed: Chooses the folds and the permutations.
    """
    check_wavelet(wavelet)
    table = pd.DataFrame(
        [(m.name, m.subject, m.is_case, m.qtc_ms) for m in members], columns=["record", "subject", "case", "QTc"]
    )
    table["subject"] = one_spelling_each(table["subject"])
    sizes = table.groupby("case")["subject"].nunique().reindex([True, False], fill_value=0)
    if sizes.min() < _FEWEST_SUBJECTS or folds < 2 or permutations < _FEWEST_PERMUTATIONS:
        raise EcgError(
            f"this needs {_FEWEST_SUBJECTS} subjects in each group, 2 folds and {_FEWEST_PERMUTATIONS} permutations; "
            f"got {sizes[True]} cases, {sizes[False]} controls, {folds} folds and {permutations} permutations"
        )
    fold = _folds(pd.factorize(table["subject"])[0], table["case"].to_numpy(), folds, seed)
    unit = torch.tensor(table.groupby(["subject", "case"], sort=False).ngroup().to_numpy())
    first = np.unique(unit.numpy(), return_index=True)[1]
    is_case = torch.tensor(table["case"].to_numpy()[first])
    banks = list(dict.fromkeys([*compared, wavelet]))
    for bank in banks:
        values = planes([member.beat for member in members], bank, form)
        held_out = np.zeros(len(table))
        means = values.new_zeros(len(first), *values.shape[1:]).index_add_(0, unit, values)
        means /= unit.bincount()[:, None, None, None]
        for number in np.unique(fold):
            kept = torch.tensor(fold[first] != number)
            _, weights, offset = _fit(means[kept], is_case[kept], form, permutations, seed)
            trial = WaveletScore(tuple(leads), bank, form, weights, offset)
            scores = trial.of_planes(values)
            # Folds have their own regions, so each is put on the scale of its own training controls.
            controls = scores[(fold != number) & ~table["case"]]
            held_out[fold == number] = (scores[fold == number] - controls.mean()) / max(controls.std(), 1e-12)
        table[bank] = held_out
        if bank == wavelet:
            found, weights, offset = _fit(means, is_case, form, permutations, seed)
            score = WaveletScore(tuple(leads), bank, form, weights, offset)
    figures = {}
    for name in (*banks, "QTc"):
        rows = table.dropna(subset=name)
        metrics = binary_metrics(rows["case"], rows[name], rows["subject"])
        figures[name] = {key: metrics[key] for key in ("auc", "auc_interval", "count", "positives", "subjects")}
    frequencies = Cwt.paper(wavelet, RATE).describe(RATE)["centre_hz"].to_numpy()
    return WaveletStudy(found, frequencies, score, _regions(found, score, frequencies), table, figures)
