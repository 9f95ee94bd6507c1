"""Recordings: reading, writing, lead names and units."""

from ecgtorch.io.finding import find_records
from ecgtorch.io.leads import FRANK_LEADS, INDEPENDENT_LEADS, STANDARD_LEADS, canonical_lead
from ecgtorch.io.reading import read
from ecgtorch.io.record import Record
from ecgtorch.io.wfdb.annotations import read_beats, read_waves, write_waves
from ecgtorch.io.wfdb.episodes import read_episodes, write_episodes
from ecgtorch.io.wfdb.intervals import read_intervals, write_intervals
from ecgtorch.io.wfdb.writer import write_wfdb

__all__ = [
    "FRANK_LEADS",
    "INDEPENDENT_LEADS",
    "STANDARD_LEADS",
    "Record",
    "canonical_lead",
    "find_records",
    "read",
    "read_beats",
    "read_episodes",
    "read_intervals",
    "read_waves",
    "write_episodes",
    "write_intervals",
    "write_waves",
    "write_wfdb",
]
