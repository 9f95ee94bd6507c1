"""Why a record has no result: as a code on the device, and in words on the host."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecgtorch.io.plausibility import not_millivolts_cause


class Status(IntEnum):
    """The code that a pipeline gives each row. Later versions may add codes, so compare with ``OK``, which is 0.

    Attributes:
        OK: The row has a result.
        TOO_SHORT: 1. It is shorter than the model needs.
        FLAT_LEAD: 2. A lead that the model needs is flat or empty.
        TOO_MANY_GAPS: 3. Every lead, or one that the model needs, lacks over 30 % of its samples.
        NO_BEATS: 4. No heart beat was found.
        NO_CLEAN_BEAT: 5. Every beat is noisy, cut off or in a gap.
        NOT_MILLIVOLTS: 6. The signal is too large or too small to be an ECG in mV.
        NOT_FINITE: 7. The network gave no finite result.
    """

    OK = 0
    TOO_SHORT = 1
    FLAT_LEAD = 2
    TOO_MANY_GAPS = 3
    NO_BEATS = 4
    NO_CLEAN_BEAT = 5
    NOT_MILLIVOLTS = 6
    NOT_FINITE = 7


#: In a table of examples, the status of a slot that holds none.
EMPTY = -1

_WORDS = {
    Status.OK: "ok",
    Status.TOO_SHORT: "too short: {duration:.3g} s, and at least {figure:g} s is needed",
    Status.FLAT_LEAD: "no beats found: flat or empty in lead {flat}",
    Status.TOO_MANY_GAPS: "too many gaps",
    Status.NO_BEATS: "no beats found",
    Status.NO_CLEAN_BEAT: "none of its {figure:.0f} beats is clean and whole",
    Status.NOT_FINITE: "the model gives no finite result",
}


def in_words(status: int, figure: float = 0.0, duration: float = 0.0, flat: Sequence[str] = ()) -> str:
    if status == Status.NOT_MILLIVOLTS:
        return not_millivolts_cause(figure)
    return _WORDS[Status(status)].format(figure=figure, duration=duration, flat=", ".join(flat))


class Verdict(NamedTuple):
    """Each row's ``status``, the ``figure`` that explains it, and which of the model's leads are ``flat``."""

    status: Any
    figure: Any
    flat: Any

    @classmethod
    def passing(cls, signals: Tensor, leads: int) -> "Verdict":
        figure = signals.new_zeros(signals.shape[0])
        return cls(figure.long(), figure, signals.new_zeros(signals.shape[0], leads, dtype=torch.bool))

    def refusing(self, rows: Tensor, status: Status, figure: Tensor | float = 0.0) -> "Verdict":
        """``rows`` get ``status``, unless an earlier check has refused them."""
        is_new = rows & (self.status == 0)
        figures = torch.where(is_new, figure, self.figure)
        return self._replace(status=self.status.masked_fill(is_new, int(status)), figure=figures)

    def words(self, row: int, duration: float, leads: Sequence[str]) -> str:
        """The cause of a row's status, once the verdict is on the host."""
        flat = [lead for lead, is_flat in zip(leads, self.flat[row].tolist(), strict=False) if is_flat]
        return in_words(int(self.status[row]), float(self.figure[row]), duration, flat)
