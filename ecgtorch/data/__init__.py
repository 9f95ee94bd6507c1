"""Databases, subject-wise splits and DataModules."""

from ecgtorch.data.annotated import Annotated, ludb_records, mitdb_records, qtdb_records, read_ludb
from ecgtorch.data.arrays import ArrayData
from ecgtorch.data.augmentation import Augment
from ecgtorch.data.beat_data import BeatData
from ecgtorch.data.cache import Entry
from ecgtorch.data.challenge import ChallengeData
from ecgtorch.data.episode_records import EpisodeRecord, edb_records, ltstdb_records
from ecgtorch.data.folder import FolderData
from ecgtorch.data.hand_held import HandHeld
from ecgtorch.data.module import EcgData
from ecgtorch.data.pair_data import PairData
from ecgtorch.data.physionet import download
from ecgtorch.data.ptbdb import PtbDiagnosticData
from ecgtorch.data.ptbxl import PtbXlData, ptbxl_table
from ecgtorch.data.simulated import SimulatedData
from ecgtorch.data.splits import split_by_subject
from ecgtorch.data.type_data import TypeData
from ecgtorch.data.wave_data import WaveData
from ecgtorch.simulation.simulator import Simulation, simulate

__all__ = [
    "Annotated",
    "ArrayData",
    "Augment",
    "BeatData",
    "ChallengeData",
    "EcgData",
    "Entry",
    "EpisodeRecord",
    "FolderData",
    "HandHeld",
    "PairData",
    "PtbDiagnosticData",
    "PtbXlData",
    "SimulatedData",
    "Simulation",
    "TypeData",
    "WaveData",
    "download",
    "edb_records",
    "ltstdb_records",
    "ludb_records",
    "mitdb_records",
    "ptbxl_table",
    "qtdb_records",
    "read_ludb",
    "simulate",
    "split_by_subject",
]
