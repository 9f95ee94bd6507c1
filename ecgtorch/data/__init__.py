"""Databases, subject-wise splits and DataModules."""

from ecgtorch.data.augmentation.augment import Augment
from ecgtorch.data.augmentation.hand_held import HandHeld
from ecgtorch.data.databases.annotated import (
    Annotated,
    ludb_records,
    mitdb_records,
    qtdb_records,
    read_ludb,
    svdb_records,
    vfdb_records,
)
from ecgtorch.data.databases.annotated_data import LudbData, MitBihData
from ecgtorch.data.databases.arrays import ArrayData
from ecgtorch.data.databases.challenge import ChallengeData
from ecgtorch.data.databases.episodes import EpisodeRecord, edb_records, ltstdb_records
from ecgtorch.data.databases.folder import FolderData
from ecgtorch.data.databases.physionet import download
from ecgtorch.data.databases.ptbdb import PtbDiagnosticData
from ecgtorch.data.databases.ptbxl import PtbXlData, ptbxl_table
from ecgtorch.data.databases.simulated import SimulatedData
from ecgtorch.data.drawing import DrawnData
from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.data.splits import split_by_subject

__all__ = [
    "Annotated",
    "ArrayData",
    "Augment",
    "ChallengeData",
    "DrawnData",
    "EcgData",
    "Entry",
    "EpisodeRecord",
    "FolderData",
    "HandHeld",
    "LudbData",
    "MitBihData",
    "PtbDiagnosticData",
    "PtbXlData",
    "SimulatedData",
    "download",
    "edb_records",
    "ltstdb_records",
    "ludb_records",
    "mitdb_records",
    "ptbxl_table",
    "qtdb_records",
    "read_ludb",
    "split_by_subject",
    "svdb_records",
    "vfdb_records",
]
