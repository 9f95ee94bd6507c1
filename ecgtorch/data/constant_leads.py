"""Noticing a value such as age that was passed as a channel, which preprocessing would take for a flat lead."""

from collections.abc import Sequence
from contextlib import suppress

from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.io.leads import KNOWN_LEADS

_RECORDS_TRIED = 8


def refuse_constant_leads(entries: Sequence[Entry], leads: Sequence[str]) -> None:
    """Only a lead without a standard name is suspected. Any other is flat because its electrode was off."""
    suspects = [lead for lead in leads if lead not in KNOWN_LEADS]
    values: dict[str, list[float]] = {}
    for entry in entries[:: max(len(entries) // _RECORDS_TRIED, 1)]:
        if not suspects:
            return
        with suppress(EcgError):
            rows = dict(zip(suspects, entry.load().select(suspects).signal, strict=True))
            suspects = [lead for lead, row in rows.items() if len(row[row.isfinite()].unique()) <= 1]
            for lead in suspects:
                values.setdefault(lead, []).append(float(rows[lead].nanmean().nan_to_num()))
    if constant := [lead for lead in suspects if any(values.get(lead, ()))]:
        raise EcgError(
            f"the channel {constant[0]} is constant in each record, so the network would see zeros; take it out of "
            f"model.preprocessing.leads, and give it as a column with 'model.covariates=[{constant[0]}]'"
        )
