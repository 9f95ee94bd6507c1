"""Copy the records that the documented figures were measured on, from the full databases under ECGTORCH_DATA.

With ECGTORCH_DATA set to the new folder, the benchmarks and ``ecgtorch train`` then use just those.
"""

import argparse
import shutil
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import wfdb

from ecgtorch import EcgError
from ecgtorch.console import say
from ecgtorch.data import ptbxl_table
from ecgtorch.files.atomic import atomic_folder

from common import run
from databases import refuse_to_replace, require, subset

PTB_SECONDS = 10
NOISES = ("bw", "em", "ma")


def copy_named(source: Path, target: Path, names: Iterable[str]) -> None:
    """Every file, at any depth, that has one of ``names`` before its suffix."""
    wanted = set(names)
    files = [path for path in source.rglob("*") if path.stem in wanted and path.is_file()]
    missing = sorted(wanted - {path.stem for path in files})
    if missing:
        raise EcgError(f"{source}: lacks {len(missing)} of the records, such as {missing[0]}; complete its download")
    for path in files:
        copy = target / path.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)


def copy_listed(name: str, target: Path) -> None:
    copy_named(require(name), target, subset(name))


def copy_noises(target: Path) -> None:
    copy_named(require("nstdb"), target, NOISES)


def copy_rhythm_marks(target: Path) -> None:
    source = require("afdb")
    copy_named(source, target, [path.stem for path in source.glob("*.qrs")])


def copy_ptbxl(target: Path) -> None:
    """Folds 1 to 9 at 100 Hz, and some of their records at 500 Hz."""
    source = require("ptb-xl/records100").parent
    require("ptb-xl/records500")
    slow = [Path(path).stem for path in ptbxl_table(source).query("fold < 10")["record"]]
    copy_named(source, target, ["ptbxl_database", "scp_statements", *slow, *subset("ptb-xl-500")])


def cut_ptb(target: Path) -> None:
    """The start of each listed record, with its counts unchanged."""
    source = require("ptbdb")
    for name in subset("ptbdb"):
        header = wfdb.rdheader(str(source / name))
        record = wfdb.rdrecord(str(source / name), sampto=round(PTB_SECONDS * header.fs), physical=False)
        # wfdb writes no comment that holds a tab.
        record.comments = [comment.expandtabs(1) for comment in record.comments]
        folder = (target / name).parent
        folder.mkdir(exist_ok=True)
        record.wrsamp(write_dir=str(folder))


COPIERS: dict[str, Callable[[Path], None]] = {
    "ptb-xl": copy_ptbxl,
    "ptbdb": cut_ptb,
    "ludb": partial(copy_listed, "ludb"),
    "mitdb": partial(copy_listed, "mitdb"),
    "svdb": partial(copy_listed, "svdb"),
    "vfdb": partial(copy_listed, "vfdb"),
    "afdb": copy_rhythm_marks,
    "qtdb": partial(copy_listed, "qtdb"),
    "nstdb": copy_noises,
    "cinc2021": partial(copy_listed, "cinc2021"),
}


def select(name: str, out: Path) -> None:
    refuse_to_replace(out / name)
    with atomic_folder(out / name) as scratch:
        COPIERS[name](scratch)
    say(f"Wrote {out / name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the new folder")
    parser.add_argument("--only", nargs="+", choices=list(COPIERS), default=list(COPIERS), help="by default all")
    arguments = parser.parse_args()
    run(*(partial(select, name, arguments.out) for name in arguments.only))
