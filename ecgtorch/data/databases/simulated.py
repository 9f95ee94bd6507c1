"""A simulated cohort as a DataModule."""

from functools import partial
from typing import Any

import numpy as np

from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.io import FRANK_LEADS, STANDARD_LEADS, Record
from ecgtorch.simulation.simulator import simulate

# For each label, the setting of the simulator that causes it and the range of its grades.
_CONDITIONS = {
    "ischemia": ("ischemia", 0.3, 1.0),
    "long_qt": ("qt_prolongation", 0.2, 0.4),
    "CD": ("widening", 0.4, 0.9),
}
_SUMMARIES = ("abnormal", "NORM")


def _record(name: str, **settings: Any) -> Record:
    record = simulate(leads=STANDARD_LEADS + FRANK_LEADS, **settings).record
    return Record(record.signal, record.fs, record.leads, name)


class SimulatedData(EcgData):
    """A DataModule over simulated ECGs, for trying things out without a download.

    Each subject gives a healthy record, and then one for each condition that the labels name.

    Args:
        subjects: The number of subjects.
        duration: The length of each record in seconds.
        species: ``"human"`` or ``"rabbit"``.
        noise: The RMS of the white noise in mV.
        **options: The keywords of :class:`EcgData`. ``labels`` are any of ``ischemia``, ``long_qt``, ``CD`` (wide
            complexes), ``abnormal`` and ``NORM``. In a regression the value of a condition is its grade.
    """

    description = "simulated ECGs"
    offers = ("labels", "subjects")

    def __init__(
        self, subjects: int = 200, duration: float = 10.0, species: str = "human", noise: float = 0.02, **options: Any
    ) -> None:
        super().__init__(**options)
        known = [*_CONDITIONS, *_SUMMARIES]
        if unknown := [label for label in self._stated_labels if label not in known]:
            raise EcgError(f"the simulator has no label {unknown[0]!r}; it has {', '.join(known)}")
        self.subjects = subjects
        self.settings = {"duration": duration, "species": species, "noise": noise}
        self.duration = duration
        self.notes.append("These results are on simulated data, and say nothing about real patients.")

    def list_labels(self) -> list[str]:
        return list(_CONDITIONS) if not self.target_kind.has_classes else ["NORM", *_CONDITIONS]

    def list_entries(self) -> list[Entry]:
        wants_all = not self._stated_labels or any(label in _SUMMARIES for label in self.labels)
        entries = []
        for subject in range(self.subjects):
            for number, condition in enumerate([None, *_CONDITIONS]):
                if condition and not wants_all and condition not in self.labels:
                    continue
                settings = self.settings | {"subject": subject, "seed": number}
                true = {"NORM": 1.0}
                if condition:
                    setting, lowest, highest = _CONDITIONS[condition]
                    grade = np.random.default_rng([subject, number]).uniform(lowest, highest)
                    settings[setting] = grade
                    true = {condition: grade if not self.target_kind.has_classes else 1.0, "abnormal": 1.0}
                name = f"subject {subject}, {condition or 'healthy'}"
                labels = [true.get(x, 0.0) for x in self._stated_labels]
                entries.append(Entry(name, str(subject), labels, partial(_record, name, **settings), repr(settings)))
        return entries
