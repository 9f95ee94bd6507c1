"""Where the benchmarks find their data, and what to run where it is missing."""

import os
from pathlib import Path
from typing import NamedTuple

from ecgtorch import EcgError


class Source(NamedTuple):
    """A ``pattern`` that some file of the folder matches, and the ``remedy`` if none does."""

    pattern: str
    remedy: str


_GET_ECGRDVQ = "run: ecgtorch download ecgrdvq --only 'raw/*' --only '*.csv'"
_EXTRACT_ECGRDVQ = f"{_GET_ECGRDVQ} && python benchmarks/extract_ecgrdvq.py"
SOURCES = {
    "ptb-xl/records100": Source("*/*.hea", "run: ecgtorch download ptb-xl --only 'records100/*' --only '*.csv'"),
    "ptb-xl/records500": Source("*/*.hea", "run: ecgtorch download ptb-xl --only 'records500/00000/*'"),
    "ptbdb": Source("patient*/*.hea", "run: ecgtorch download ptbdb"),
    "ludb": Source("data/*.hea", "run: ecgtorch download ludb"),
    "mitdb": Source("*.hea", "run: ecgtorch download mitdb"),
    "svdb": Source("*.hea", "run: ecgtorch download svdb"),
    "vfdb": Source("*.hea", "run: ecgtorch download vfdb"),
    "afdb": Source("*.qrs", "run: ecgtorch download afdb --only '*.hea' --only '*.atr' --only '*.qrs'"),
    "ltstdb/stretches": Source("*.hea", "run: python benchmarks/extract_ltstdb.py"),
    "nstdb": Source("*.hea", "run: ecgtorch download nstdb"),
    "qtdb": Source("*.q1c", "run: ecgtorch download qtdb"),
    "cinc2017": Source("**/REFERENCE.csv", "unpack the training set of PhysioNet's Challenge 2017 there"),
    "physiozoo": Source("*.qrs", "put PhysioZoo's example records there, with their beat marks as .qrs"),
    "ltstdb": Source("*.stb", "run: ecgtorch download ltstdb --only '*.hea' --only '*.dat' --only '*.st[ab]'"),
    "ecgrdvq": Source("raw/*/*.hea", _GET_ECGRDVQ),
    "ecgrdvq/series": Source("*.csv", _EXTRACT_ECGRDVQ),
    "ecgrdvq/strips": Source("*.csv", _EXTRACT_ECGRDVQ),
    "cinc2021": Source("**/*.hea", "copy the training folder of PhysioNet's Challenge 2021 there"),
}


def require(name: str) -> Path:
    """The folder ``name`` of ``SOURCES`` under ``ECGTORCH_DATA``."""
    source = SOURCES[name]
    if not os.environ.get("ECGTORCH_DATA"):
        raise EcgError(f"this needs {name}; set ECGTORCH_DATA to a folder for the databases, and {source.remedy}")
    folder = Path(os.environ["ECGTORCH_DATA"]).expanduser() / name
    if not any(folder.glob(source.pattern)):
        raise EcgError(f"{folder}: has no {source.pattern}; {source.remedy}")
    return folder


def subset(name: str) -> list[str]:
    """The names in one of the lists of what the documented figures were measured on."""
    return (Path(__file__).parent / "subsets" / f"{name}.txt").read_text("utf-8").split()


def refuse_to_replace(*paths: Path) -> None:
    for path in paths:
        if path.exists():
            raise EcgError(f"{path}: exists already; remove it to make it anew")
