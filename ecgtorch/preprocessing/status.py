"""Why a record has no result: as a code on the device, and in words on the host."""

from collections.abc import Sequence
from enum import IntEnum
from itertools import compress
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecgtorch.io.electrodes import placement_notes
from ecgtorch.io.leads import STANDARD_LEADS
from ecgtorch.io.plausibility import not_millivolts_cause


class Status(IntEnum):
    """The code that a pipeline gives each row. Later versions may add codes, so compare with ``OK``, which is 0.

    Attributes:
        OK: The row has a result.
        TOO_SHORT: Code 1. The record is shorter than the model needs.
        FLAT_LEAD: Code 2. A lead that the model needs is flat or empty.
        TOO_MANY_GAPS: Code 3. Every lead, or one that the model needs, lacks over 30 % of its samples; or the gaps
            leave too few whole beats for a rhythm.
        NO_BEATS: Code 4. No heart beat was found.
        NO_CLEAN_BEAT: Code 5. Every beat is noisy, cut off or in a gap.
        NOT_MILLIVOLTS: Code 6. The signal is too large or too small to be an ECG in mV.
        NOT_FINITE: Code 7. The network gave no finite result.
        NOISY: Code 8. The heart does not stand out from the noise.
        WRONG_SCALE: Code 9. The signal is several times larger or smaller than a human ECG.
        NORMALISED: Code 10. The signal was z-scored or scaled to a fixed range, so its size in mV is lost.
        PRINTED_LAYOUT: Code 11. The leads follow each other in time, as on a printout.
        RIGHT_LEG_SWAPPED: Code 12. An arm's electrode seems to be on the right leg, which cannot be put right.
        PAUSE: Code 13. What there is looks normal, but for seconds there is no beat, or no signal.
        CLIPPED: Code 14. The recorder has cut off the peaks of the beats.
        UNCLEAR_POLARITY: Code 15. A lone lead may be inverted, or may show a heart whose axis is unusual.
        FIBRILLATION: Code 16, which only ``predict`` gives. The rhythm looks like ventricular flutter or fibrillation.
    """

    OK = 0
    TOO_SHORT = 1
    FLAT_LEAD = 2
    TOO_MANY_GAPS = 3
    NO_BEATS = 4
    NO_CLEAN_BEAT = 5
    NOT_MILLIVOLTS = 6
    NOT_FINITE = 7
    NOISY = 8
    WRONG_SCALE = 9
    NORMALISED = 10
    PRINTED_LAYOUT = 11
    RIGHT_LEG_SWAPPED = 12
    PAUSE = 13
    CLIPPED = 14
    UNCLEAR_POLARITY = 15
    FIBRILLATION = 16


#: In a table of examples, the status of a slot that holds none.
EMPTY = -1
#: A row's note mentions what was cut out of its record from this length on.
LEAST_NOTED_SECONDS = 1.0

_WORDS = {
    Status.OK: "ok",
    Status.TOO_SHORT: "too short: {duration:.3g} s, and at least {figure:g} s is needed",
    Status.FLAT_LEAD: "no beats found: flat or empty in lead {flat}",
    Status.TOO_MANY_GAPS: "too many gaps",
    Status.NO_BEATS: "no beats found",
    Status.NO_CLEAN_BEAT: "none of its {figure:.0f} beats is clean and whole",
    Status.NOT_FINITE: "the model gives no finite result",
    Status.NOISY: "too noisy: the heart does not show clearly in any lead",
    Status.WRONG_SCALE: (
        "wrong scale: the amplitudes are {figure:.2g} times those of a usual human ECG; check the file's gain and unit"
    ),
    Status.NORMALISED: "wrong scale: the signal was normalised (z-scored or fitted to a range), and is needed in mV",
    Status.PRINTED_LAYOUT: "printed layout: the leads follow each other in time, and are needed all at once",
    Status.RIGHT_LEG_SWAPPED: "a limb lead is all but flat, as when an arm's electrode is swapped with the right leg's",
    Status.PAUSE: "no beat, or no signal, for part of the time",
    Status.CLIPPED: "clipped: the recorder has cut off the peaks of the beats, so their true size is unknown",
    Status.UNCLEAR_POLARITY: (
        "unclear polarity: the lead may be inverted, or the heart's axis may be unusual; if you know that it is the "
        "right way up, turn the guard off"
    ),
    Status.FIBRILLATION: "the rhythm looks like ventricular flutter or fibrillation",
}


def in_words(status: int, figure: float = 0.0, duration: float = 0.0, flat: Sequence[str] = ()) -> str:
    if status == Status.NOT_MILLIVOLTS:
        return not_millivolts_cause(figure)
    return _WORDS[Status(status)].format(figure=figure, duration=duration, flat=", ".join(flat))


class Verdict(NamedTuple):
    """What is known of each record as a whole.

    Attributes:
        status: (batch,).
        figure: (batch,), the number that explains it.
        flat: (batch, lead): which of the model's leads are flat.
        drowned: (batch, 12): which of the standard leads hold little but noise.
        skipped: (batch,): the seconds in and around gaps that were cut out of its examples.
        has_few_beats: (batch,): whether it has too few clean beats to outvote a faulty one.
        pauses: (batch, slot, 2): the start and the length in seconds of its longest stretches without beats, or zeros.
        changes: (batch, stretch): how its electrodes seemed to sit in each ten seconds, by the number in
            ``PLACEMENTS``. The last one holds to the end.
    """

    status: Any
    figure: Any
    flat: Any
    drowned: Any
    skipped: Any
    has_few_beats: Any
    pauses: Any
    changes: Any

    @classmethod
    def passing(cls, signals: Tensor, leads: int) -> "Verdict":
        rows = signals.shape[0]
        codes, figure = signals.new_zeros(rows, dtype=torch.int64), signals.new_zeros(rows)
        flags = signals.new_zeros(rows, max(leads, len(STANDARD_LEADS)), dtype=torch.bool)
        drowned, pauses = flags[:, : len(STANDARD_LEADS)], figure[:, None, None].expand(-1, 1, 2)
        return cls(codes, figure, flags[:, :leads], drowned, figure, flags[:, 0], pauses, codes[:, None])

    def overruled_by(self, other: "Verdict") -> "Verdict":
        """A fault that ``other`` found is the cause of what went wrong later. Only a layout makes a record short."""
        is_long_enough = self.status != int(Status.TOO_SHORT)
        rows = ((other.status != 0) & is_long_enough) | (other.status == int(Status.PRINTED_LAYOUT))
        status, figure = (torch.where(rows, new, old) for new, old in zip(other[:2], self[:2], strict=True))
        return self._replace(status=status, figure=figure, drowned=other.drowned, changes=other.changes)

    def refusing(self, rows: Tensor, status: Status, figure: Tensor | float | None = None) -> "Verdict":
        """``rows`` get ``status``, unless an earlier check has refused them."""
        is_new = rows & (self.status == 0)
        figures = self.figure if figure is None else torch.where(is_new, figure, self.figure)
        return self._replace(status=self.status.masked_fill(is_new, int(status)), figure=figures)

    def words(self, row: int, duration: float, leads: Sequence[str]) -> str:
        """The cause of a row's status, once the verdict is on the host."""
        flat = [lead for lead, is_flat in zip(leads, self.flat[row].tolist(), strict=False) if is_flat]
        return in_words(int(self.status[row]), float(self.figure[row]), duration, flat)

    def notes(self, row: int, leads: Sequence[str]) -> list[str]:
        """On a row's result from these ``leads``, once the verdict is on the host."""
        notes = placement_notes(self.changes[row])
        if drowned := [lead for lead in compress(STANDARD_LEADS, self.drowned[row].tolist()) if lead in leads]:
            notes.append(
                f"too noisy in lead {', '.join(drowned)}, as with a loose electrode, so the result is unreliable"
            )
        if self.skipped[row] >= LEAST_NOTED_SECONDS:
            notes.append(f"{self.skipped[row]:.0f} s in and around gaps or flat stretches were left out")
        if self.has_few_beats[row]:
            notes.append("it has only one or two clean beats, so the result is unreliable")
        return notes
