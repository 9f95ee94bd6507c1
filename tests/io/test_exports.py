"""Tables and streams in the layouts of devices and tools."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from ecgtorch import EcgError, read
from ecgtorch.io import find_records

TIME = np.arange(5000) / 500


def counts(samples):
    return np.round(1000 * samples).astype(int)


def check(record, samples, fs=500, atol=1e-6):
    assert record.fs == fs and "Secret" not in repr((record, record.notes))
    np.testing.assert_allclose(record.signal, np.atleast_2d(samples), atol=atol)


WATCHES = {
    "en": ("Sample Rate,512 hertz", "Lead,Lead I", "Unit,µV", "."),
    "de": ("Messrate,512 Hertz", "Ableitung,Ableitung I", "Einheit,µV", ","),
    "fr": ('Fréquence d’échantillonnage,"512,0 hertz"', "Dérivation,Dérivation I", "Unité,µV", ","),
    "ja": ("サンプルレート,512ヘルツ", "リード,リードI", "単位,µV", "."),
    "zh": ("采样速率,512赫兹", "导联,导联I", "单位,µV", "."),
    "ru": ("Частота замеров,512 герц", "Отведение,Отведение I", "Единица,мкВ", ","),
    "fi": ("Näytteenottotaajuus,512 hertsiä", "Kytkentä,Kytkentä I", "Yksikkö,µV", ","),
    "tr": ("Örnek Hızı,512 Hz", "Derivasyon,Derivasyon I", "Birim,µV", ","),
}


@pytest.mark.parametrize("language", WATCHES)
def test_a_watch_in_any_language(table, ecg, language):
    rate, lead, unit, mark = WATCHES[language]
    above = ["Name,Secret Name", 'Born,"1970/01/01"', "Version,1.90", 'Device,"Watch6,1"', rate, "", "", lead, unit, ""]
    cells = [f"{value:.3f}".replace(".", mark) for value in 1000 * ecg[0] + 0.125]
    record = read(table(above, [cell.replace("-", "−") for cell in cells] if language == "fi" else cells))
    check(record, ecg[0] + 0.000125, 512)
    assert (record.leads, record.notes) == (("I",), ())


def test_a_watch_export_that_a_spreadsheet_has_padded(table, ecg):
    above = ['Device,"Watch6,1",', "Sample Rate,512 hertz,", ",,", "Lead,Lead I,", "Unit,µV,"]
    check(read(table(above, 1000 * ecg[0], [""] * 5000, [""] * 5000)), ecg[0], 512)


def test_opensignals_gives_its_ecg_sensor_in_millivolts(table, ecg):
    device = {"device": "bitalino_rev", "sampling rate": 500, "sensor": ["RAW", "ECG"], "label": ["A1", "A2"]}
    device |= {"column": ["nSeq", "I1", "A1", "A2"], "resolution": [4, 1, 10, 10]}
    above = ["# OpenSignals Text File Format", f"# {json.dumps({'00:01': device})}", "# EndOfHeader"]
    samples = np.round(512 + ecg[:2] * 1024 / 3).astype(int)
    path = table(above, np.arange(5000) % 16, [1] * 5000, *samples, [""] * 5000, separator="\t", name="a.txt")
    check(read(path), ecg[1], atol=0.002)


def test_labchart_text(table, ecg, others):
    above = ["Interval=\t0.002 s", "ChannelTitle=\tECG\tPulse\tTrigger", "Range=\t2.000 mV\t10.000 V\t10.000 V"]
    record = read(table(above, TIME, ecg[1], others["pulse"], others["digital input"], separator="\t", name="a.txt"))
    check(record, ecg[1])
    assert record.notes == ("left out as no ECG: Pulse, Trigger",)


def test_biopac_text_whose_first_row_counts_the_samples(table, ecg, others):
    above = ["rest.acq", "2 msec/sample", "2 channels", "Pulse", "Volts", "ECG (.5 - 35 Hz)", "Volts"]
    above += ["sec\tCH1\tCH2", "\t5000\t5000"]
    check(read(table(above, TIME, others["pulse"], ecg[1] / 1000, separator="\t", name="a.txt")), ecg[1])


def test_shimmer_has_a_row_of_units(table, ecg, others):
    above = ["S1_Timestamp_CAL,S1_Accel_X_CAL,S1_ECG_Status1_CAL,S1_ECG_LL-RA_CAL,", "ms,m/(s^2),no_units,uV,"]
    check(read(table(above, 1000 * TIME, others["eeg"], [128] * 5000, counts(ecg[1]), [""] * 5000)), ecg[1])


def test_a_column_may_repeat_the_rate(table, ecg):
    check(read(table(["ecg,sampling_rate"], ecg[1], [500] * 5000)), ecg[1])


def test_a_serial_monitors_log(table, ecg):
    path = table([], [f"10:00:{time:06.3f}" for time in TIME], counts(ecg[1]), separator=" -> ", name="a.txt")
    check(read(path, gain=1000), ecg[1])


def test_physiozoo_text(table, ecg):
    above = ["---", "Mammal: dog", "Fs: 500", "Channels:"]
    for name, enabled in (("data1", "yes"), ("data2", "no"), ("data3", "yes")):
        above += ["  - type: electrography", f"    name: {name}", "    unit: uV", f"    enable: {enabled}"]
    check(read(table([*above, "---", ""], *counts(ecg), separator=" ", name="a.txt")), ecg[[0, 2]])


def test_a_logger_that_leaves_out_empty_cells(table, ecg):
    cells = [f"{value},60,1000" if row % 500 == 250 else value for row, value in enumerate(ecg[1])]
    check(read(table(["time,ecg,hr,rr,marker"], 1_704_189_600 * 10**9 + 2 * 10**6 * np.arange(5000), cells)), ecg[1])


def test_movesense_csv_has_times_without_a_unit(table, ecg):
    path = table(["timestamp,sample"], 52_000 + 2 * np.arange(5000), counts(ecg[1]))
    check(read(path, fs=500, units="uV"), ecg[1])
    with pytest.raises(EcgError, match="--fs"):
        read(path)


def test_a_row_for_each_packet(table, ecg):
    check(read(table([], TIME[::20], *counts(ecg[1]).reshape(-1, 20).T), units="uV"), ecg[1])


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("order", ["time", "lead"])
def test_a_row_for_each_lead_and_time(tmp_path, ecg, others, order, suffix):
    wide = pd.DataFrame({"time": TIME, "I": ecg[0], "II": ecg[1], "PPG": others["pulse"]})
    long = wide.melt("time", var_name="lead").sort_values(order, kind="stable")
    (long.to_csv if suffix == ".csv" else long.to_parquet)(tmp_path / f"a{suffix}", index=False)
    record = read(tmp_path / f"a{suffix}")
    check(record, ecg[:2])
    assert (record.leads, record.notes) == (("I", "II"), ("left out as no ECG: PPG",))


def test_a_column_of_numbers_tells_channels_apart_unless_it_is_a_flag(table, ecg, others):
    check(read(table(["time,channel,value"], TIME.repeat(2), [1, 2] * 5000, ecg[:2].T.ravel())), ecg[:2])
    check(read(table(["time,ecg,signal"], TIME, ecg[1], others["digital input"])), ecg[1])


def test_a_column_of_beat_types_splits_nothing_and_one_of_people_is_refused(table, ecg):
    check(read(table(["time,ecg,type"], TIME, ecg[1], ["N", "V"] * 2500)), ecg[1])
    with pytest.raises(EcgError, match="several people"):
        read(table(["ecg,subject"], ecg[1], [1] * 2500 + [2] * 2500), fs=500)


def packets(ecg):
    return enumerate(counts(ecg[1]).reshape(-1, 20).tolist())


STREAMS = {
    "movesense": lambda ecg: {"data": [{"ecg": {"Timestamp": 40 * n, "Samples": x}} for n, x in packets(ecg)]},
    "with other sensors": lambda ecg: [
        item for n, x in packets(ecg) for item in ({"ecg": {"Timestamp": 40 * n, "Samples": x}}, {"acc": {"x": n % 7}})
    ],
    "with a field for the sensor": lambda ecg: [
        item for _, x in packets(ecg) for item in ({"type": "ecg", "samples": x}, {"type": "ppg", "samples": x[::-1]})
    ],
    "pandas": lambda ecg: {"ecg": dict(enumerate(counts(ecg[1]).tolist()))},
    "an object a sample": lambda ecg: [{"time_ms": 2 * n, "ecg": x} for n, x in enumerate(counts(ecg[1]).tolist())],
    "one object": lambda ecg: {"name": "Secret Name", "sampleRate": 500, "ecg": counts(ecg[1]).tolist()},
}


@pytest.mark.parametrize("name", STREAMS)
def test_json(tmp_path, ecg, name):
    (tmp_path / "a.json").write_text(json.dumps(STREAMS[name](ecg)))
    check(read(*find_records(tmp_path), fs=500, units="uV"), ecg[1])


def test_json_packets_that_their_numbers_skip_are_a_gap(tmp_path, ecg):
    (tmp_path / "a.json").write_text(json.dumps([{"seq": n, "samples": x} for n, x in packets(ecg) if n != 50]))
    check(read(tmp_path / "a.json", fs=500, units="uV"), np.where(np.arange(5000) // 20 == 50, np.nan, ecg[1]))


def test_json_with_a_packet_on_each_line(tmp_path, ecg):
    (tmp_path / "a.jsonl").write_text(
        "".join(f"{json.dumps({'time_ms': 40 * n, 'ecg': x})}\n" for n, x in packets(ecg))
    )
    check(read(tmp_path / "a.jsonl", units="uV"), ecg[1])


@pytest.mark.parametrize("rate", ["column", "index", "attrs"])
def test_parquet(tmp_path, ecg, rate):
    frame = pd.DataFrame({"I": ecg[0], "II (uV)": counts(ecg[1]), "patient": "Secret Name"})
    frame.attrs = {"fs": 500} if rate == "attrs" else {}
    frame.index = pd.date_range("2024-01-02", periods=5000, freq="2ms") if rate == "index" else frame.index
    (frame.assign(time_s=TIME) if rate == "column" else frame).to_parquet(tmp_path / "a.parquet")
    check(read(tmp_path / "a.parquet"), ecg[:2])


@pytest.mark.parametrize("sidecar", ["sub-01/func/sub-01_task-rest_physio.json", "task-rest_physio.json"])
def test_bids_takes_its_own_or_an_inherited_sidecar(tmp_path, table, ecg, others, sidecar):
    text = table([], others["breathing"], counts(ecg[1]), separator="\t", name="text").read_bytes()
    path = tmp_path / "sub-01/func/sub-01_task-rest_physio.tsv.gz"
    path.parent.mkdir(parents=True)
    path.write_bytes(gzip.compress(text))
    with pytest.raises(EcgError, match="--fs"):
        read(path)
    about = {"SamplingFrequency": 500, "Columns": ["respiratory", "cardiac"], "cardiac": {"Units": "uV"}}
    (tmp_path / sidecar).write_text(json.dumps(about))
    (tmp_path / "participants.tsv").write_text("participant_id\tage\tsex\nsub-01\t30\tF\n")
    assert find_records(tmp_path) == [str(path)]
    check(read(path), ecg[1])


def test_texts_in_a_databases_folder_are_no_recordings(tmp_path, table, ecg):
    path = table(["time,ecg"], TIME, ecg[1])
    for name, text in {
        "ptbxl_v102_changelog.txt": "1.0.2\n137\n138\n",
        "notes.txt": "Recorded at 360 Hz.\nRecord 102 is paced.\n\n2020, 5 May\n",
        "statements.csv": "code,description,aECG REFID\n" + "NDT,flat T waves,MDC_ECG\n" * 9,
        "database.csv": "ecg_id,patient_id,age,height\n" + "1,15709,56,170\n" * 30,
        "settings.json": '{"fs": 500, "leads": ["I", "II"]}',
    }.items():
        (tmp_path / name).write_text(text)
    assert find_records(tmp_path) == [str(path)]


def test_the_public_databases_hold_nothing_but_their_records(data):
    assert all(path.endswith(".hea") for path in find_records([data / "ludb", data / "mitdb"]))
    with pytest.raises(EcgError, match="holds no recordings"):
        find_records(data / "ptb-xl/*.*")
