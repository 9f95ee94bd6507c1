"""The shape trend on the dofetilide series, and the bandwidth study and the coder on LUDB."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from scipy.stats import spearmanr

import ecgtorch
from ecgtorch import studies
from ecgtorch.beats import measure_intervals
from ecgtorch.data import Annotated, ludb_records
from ecgtorch.io import INDEPENDENT_LEADS, Record, find_records

from common import run, show, usable
from databases import require

PRD = 5.0


def trend() -> None:
    paths = find_records(require("ecgrdvq/series"))
    qt, waves = [int(Path(path).stem[2:]) for path in paths], [studies.cut_wave(ecgtorch.read(path)) for path in paths]
    found = studies.shape_trend(pd.DataFrame({"record": paths, "arm": "dofetilide", "time": qt}), waves)
    classes = found.clusters.query("classes == 2").set_index("method")
    rows = (
        {"method": name, "Spearman": spearmanr(qt, found.curves[name]).statistic}
        | classes.loc[name, ["members", "s12"]].to_dict()
        for name in found.thresholds
    )
    show("Distance from the baseline against QT", rows)


def flac_size(record: Record) -> int:
    file = io.BytesIO()
    soundfile.write(
        file, (1000 * record.signal.T).round().short().numpy(), round(record.fs), format="FLAC", compression_level=1.0
    )
    return len(file.getvalue())


def measurements(record: Record) -> tuple[float, np.ndarray]:
    table = measure_intervals(record, ecgtorch.delineate(record.signal, record.fs))
    return table["qt_ms"].median(), table.filter(like="st_").median().to_numpy()


def coder(records: list[Record]) -> None:
    files = [studies.compress(record, PRD) for record in records]
    sizes = {
        "guided, 12 leads": list(map(len, files)),
        "unguided, 12 leads": [len(studies.compress(record, PRD, guided=False)) for record in records],
        "FLAC, lossless, 8 leads": [flac_size(record.select(INDEPENDENT_LEADS)) for record in records],
    }
    raw = np.array([2 * 8 * record.signal.shape[1] for record in records])
    rows = (
        {"coder": name, "ratio": raw.sum() / sum(own), "worst record": (raw / own).min()} for name, own in sizes.items()
    )
    copies = [studies.decompress(file) for file in files]
    worst = max(studies.distortion(*pair).max() for pair in zip(records, copies, strict=True))
    show(f"Against 8 leads at 16 bits; the largest PRD is {worst:.2f} %", rows)
    (qt, st), (new_qt, new_st) = (
        map(np.array, zip(*map(measurements, side), strict=True)) for side in (records, copies)
    )
    errors = {"QT ms": np.abs(new_qt - qt), "ST µV": 1000 * np.abs(new_st - st)}
    rows = (
        {"change": k, "mean": np.nanmean(x), "95th percentile": np.nanquantile(x, 0.95), "largest": np.nanmax(x)}
        | {"not measurable": int(np.isnan(x).sum())}
        for k, x in errors.items()
    )
    show("Each record's medians after a round trip", rows)


def marked_planes(item: Annotated) -> studies.RecordPlanes:
    return studies.record_planes(item.record, item.waves["II"])


def delineated_planes(item: Annotated) -> studies.RecordPlanes:
    return studies.record_planes(item.record, ecgtorch.delineate(item.record.signal, item.record.fs))


def bandwidth(items: list[Annotated]) -> None:
    for name, planes in {"annotations of lead II": marked_planes, "delineator": delineated_planes}.items():
        study = studies.bandwidth_study(usable(planes, items))
        show(f"Essential samples, bounds from the {name}: {study.comparison}", study.essential.to_dict("records"))


def on_ludb() -> None:
    items = ludb_records(require("ludb"))
    bandwidth(items)
    coder([item.record for item in items])


if __name__ == "__main__":
    run(trend, on_ludb)
