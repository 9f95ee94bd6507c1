"""Time the training cache: at the 20,000 records of PTB-XL, and at a million tiny ones as files and as arrays.

speed_cache.py [COUNT] makes another number of tiny records. Each start is a whole ``ecgtorch train`` in a new process,
from its first import to its first step.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import lightning
import numpy as np

from ecgtorch import Record, simulate
from ecgtorch.data import PtbXlData
from ecgtorch.data.cache.folders import cache_parts
from ecgtorch.io import STANDARD_LEADS, write_wfdb
from ecgtorch.preprocessing import Preprocessing

from common import in_new_process, run, show

FS, SECONDS, PER_FOLDER = 100, 2, 1000
TINY = "model.preprocessing.leads=[II] model.preprocessing.window=2 model.preprocessing.needs_beats=false"


class EndAtFirstStep(lightning.Callback):
    def on_train_batch_end(self, *_: Any) -> None:
        os._exit(0)


def start(case: str, folder: Path, settings: str) -> dict[str, Any]:
    os.environ["PYTHONPATH"] = str(Path(__file__).parent)
    seconds, mb = in_new_process(
        *f"-m ecgtorch train experiment=custom model.network._target_=plain_networks.BeatNet {settings}".split(),
        *(f"data.cache_dir={folder / 'cache'}", f"output_dir={tempfile.mkdtemp(dir=folder)}"),
        *("+callbacks.end._target_=speed_cache.EndAtFirstStep", "trainer.accelerator=cpu"),
    )
    cached = sum(part.size for part in cache_parts(folder / "cache"))
    return {"case": case, "seconds": seconds, "peak MB": mb, "cache MB": cached / 1e6}


def records_per_second(data: PtbXlData, is_shuffled: bool, is_cold: bool) -> float:
    """A cold read comes from the disk, as nearly all do when the cache is larger than memory."""
    signals = data.prepared.signals
    order = np.random.default_rng(0).permutation(len(signals)) if is_shuffled else np.arange(len(signals))
    for file in Path(data.cache_dir).rglob("*.examples") if is_cold else ():
        with file.open("rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    begun = time.perf_counter()
    for rows in np.array_split(order, len(order) // 128):
        signals[np.sort(rows)]
    return len(order) / (time.perf_counter() - begun)


def real() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, settings = Path(name), "data=ptbxl model.labels=[MI]"
        cases = {"first start": "data.controls=normal", "the other records join": "", "warm start": ""}
        show("PTB-XL", [start(case, folder, f"{settings} {more}") for case, more in cases.items()])
        strips = Preprocessing(FS, STANDARD_LEADS, kind="strips")
        data = PtbXlData(preprocessing=strips, labels=["MI"], cache_dir=folder / "cache")
        ways = {"in order, from disk": (False, True), "shuffled, from disk": (True, True), "shuffled": (True, False)}
        show("Reading", [{"case": case, "records/s": records_per_second(data, *way)} for case, way in ways.items()])


def _write_table(folder: Path, names: list[str]) -> None:
    rows = (f"{name},{number // 2},{number % 3 // 2}\n" for number, name in enumerate(names))
    (folder / "labels.csv").write_text("record,subject,label\n" + "".join(rows))


def tiny(count: int) -> None:
    beat = simulate(SECONDS, FS, leads=["II"]).record.signal.numpy()
    noise = np.random.default_rng(0).standard_normal((count, *beat.shape), np.float32)
    signals, targets = beat + noise / 50, np.arange(count) % 3 // 2
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savez(folder / "d.npz", signals=signals, targets=targets, subjects=np.arange(count) // 2, fs=FS)
        arrays = f"data=arrays data.path={folder / 'd.npz'} {TINY}"
        show("Arrays", [start(case, folder, arrays) for case in ("first start", "warm start")])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Links to the same few files, which the cache takes for as many records.
        for number, signal in enumerate(signals[:PER_FOLDER]):
            write_wfdb(Record(signal, FS, ["II"]), folder / "0" / f"r{number}")
        files = list((folder / "0").glob("r*"))
        for copy in range(1, count // PER_FOLDER):
            (folder / str(copy)).mkdir()
            for file in files:
                (folder / str(copy) / file.name).hardlink_to(file)
        names = [f"{number // PER_FOLDER}/r{number % PER_FOLDER}.hea" for number in range(count)]
        _write_table(folder, names)
        rows = [start(case, folder, f"data=folder data.root={folder} {TINY}") for case in ("first start", "warm start")]
        _write_table(folder, names[1:])
        show("WFDB files", [*rows, start("one row less", folder, f"data=folder data.root={folder} {TINY}")])


if __name__ == "__main__":
    run(real, lambda: tiny(int(sys.argv[1]) if sys.argv[1:] else 1_000_000))
