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
from ecgtorch.data import ludb_records
from ecgtorch.io import INDEPENDENT_LEADS, Record, find_records

from common import database, show

PRD = 5.0


def trend_rows() -> list[dict]:
    paths = find_records(database("ecgrdvq") / "series")
    qt, waves = [int(Path(path).stem[2:]) for path in paths], [studies.cut_wave(ecgtorch.read(path)) for path in paths]
    trend = studies.shape_trend(pd.DataFrame({"record": paths, "arm": "dofetilide", "time": qt}), waves)
    classes = trend.clusters.query("classes == 2").set_index("method")
    return [
        {"method": name, "Spearman": spearmanr(qt, trend.curves[name]).statistic}
        | classes.loc[name, ["members", "s12"]].to_dict()
        for name in trend.thresholds
    ]


def flac_size(record: Record) -> int:
    file = io.BytesIO()
    soundfile.write(
        file, (1000 * record.signal.T).round().short().numpy(), round(record.fs), format="FLAC", compression_level=1.0
    )
    return len(file.getvalue())


def measurements(record: Record) -> tuple[float, np.ndarray]:
    table = measure_intervals(record, ecgtorch.delineate(record.signal, record.fs))
    return table["qt_ms"].median(), table.filter(like="st_").median().to_numpy()


def coder_rows(records: list[Record]) -> None:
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
        for k, x in errors.items()
    )
    show("Each record's medians after a round trip", rows)


def main() -> None:
    show("Distance from the baseline against QT", trend_rows())
    items = ludb_records()
    for name, bounds in {
        "annotations of lead II": lambda x: x.waves["II"],
        "delineator": lambda x: ecgtorch.delineate(x.record.signal, 500),
    }.items():
        study = studies.bandwidth_study([studies.record_planes(item.record, bounds(item)) for item in items])
        show(f"Essential samples, bounds from the {name}: {study.comparison}", study.essential.to_dict("records"))
    coder_rows([item.record for item in items])


if __name__ == "__main__":
    main()
