"""The simulator, databases, subject-wise splits and DataModules."""

from ecgtorch.data.arrays import ArrayData
from ecgtorch.data.cache import Entry
from ecgtorch.data.folder import FolderData
from ecgtorch.data.module import EcgData
from ecgtorch.data.physionet import download
from ecgtorch.data.ptbxl import PtbXlData, ptbxl_table
from ecgtorch.data.simulated import SimulatedData
from ecgtorch.data.simulator import Simulation, simulate
from ecgtorch.data.splits import split_by_subject

__all__ = [
    "ArrayData",
    "EcgData",
    "Entry",
    "FolderData",
    "PtbXlData",
    "SimulatedData",
    "Simulation",
    "download",
    "ptbxl_table",
    "simulate",
    "split_by_subject",
]
