"""MATLAB and NumPy files in the layouts of common toolkits."""

import h5py
import numpy as np
import pytest
import scipy.io

from ecgtorch import EcgError, read

TIME = np.arange(5000) / 500


def cell(*items):
    cells = np.empty(len(items), object)
    for place, item in enumerate(items):
        cells[place] = item
    return cells


def whole(samples):
    return np.round(1000 * samples).astype(np.int16)


# Each holds lead II at 500 Hz beside another signal.
LAYOUTS = {
    "a struct for each signal": lambda ecg, other: {
        "data": {"ppg": {"signal": other[::4], "fs": 125}, "ecg": {"signal": ecg, "fs": 500}}
    },
    "a rate for each signal": lambda ecg, other: {"ppg": other[::4], "fs_ppg": 125, "ecg": ecg, "fs_ecg": 500},
    "a time vector": lambda ecg, other: {"t": TIME, "ecg": ecg, "resp": other},
    "ecg-fm": lambda ecg, other: {"org_sample_rate": 1000, "curr_sample_rate": 500, "feats": ecg[None], "idx": 0},
    "ecg-kit": lambda ecg, other: {
        "signal": np.c_[whole(other), 2 * whole(ecg) + 10],
        "header": {"freq": 500, "desc": ["Resp", "II"], "units": ["uV"] * 2, "gain": [1, 2], "adczero": [0, 10]},
    },
    "eeglab": lambda ecg, other: {
        "EEG": {
            "data": np.stack([ecg, ecg]),
            "srate": 500,
            "times": 1000 * TIME,
            "chanlocs": np.array([("Cz", 0), ("ECG", 1)], [("labels", object), ("urchan", object)]),
        }
    },
    "fieldtrip": lambda ecg, other: {
        "data": {"label": cell("Fz", "ECG"), "fsample": 500, "trial": cell(np.stack([other, ecg])), "time": cell(TIME)}
    },
    "biopac": lambda ecg, other: {
        "data": np.c_[other, ecg],
        "labels": ["RSP100C", "ECG100C"],
        "units": ["Volts", "mV"],
        "isi": 2,
        "isi_units": "ms",
    },
    "labchart": lambda ecg, other: {
        "data": np.r_[other[::2], ecg / 1000],
        "datastart": [[1], [2501]],
        "dataend": [[2500], [7500]],
        "samplerate": [[250], [500]],
        "titles": ["Pulse", "ECG"],
        "unittext": ["V"],
        "unittextmap": [[1], [1]],
        "tickrate": 500,
    },
    "spike2": lambda ecg, other: {
        "rat_Ch1": {"title": "BP", "interval": 0.004, "units": "mmHg", "values": other[::2]},
        "rat_Ch2": {"title": "ECG", "interval": 0.002, "units": "mV", "values": ecg},
    },
    "capnobase": lambda ecg, other: {
        "signal": {"pleth": {"y": other[::2]}, "ecg": {"y": ecg}},
        "param": {"samplingrate": {"pleth": 250, "ecg": 500}},
        "labels": {"ecg": {"peak": {"x": np.arange(20)}}},
    },
    "physiozoo": lambda ecg, other: {
        "Data": np.c_[TIME, ecg],
        "Fs": 500,
        "Mammal": "dog",
        "Channels": cell(
            {"type": "time", "name": "time", "unit": "second", "enable": "yes"},
            {"type": "electrography", "name": "data", "unit": "millivolt", "enable": "yes"},
        ),
    },
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_ecg_comes_with_its_own_rate_and_unit(tmp_path, ecg, others, name):
    scipy.io.savemat(tmp_path / "a.mat", LAYOUTS[name](ecg[1], others["pulse"]), do_compression=True)
    record = read(tmp_path / "a.mat")
    assert record.fs == 500
    np.testing.assert_allclose(record.signal, ecg[1:2], atol=1e-6)


def test_another_signals_rate_is_never_taken(tmp_path, ecg, others):
    scipy.io.savemat(tmp_path / "a.mat", {"ecg": {"signal": ecg[1]}, "ppg": {"signal": others["pulse"], "fs": 125}})
    with pytest.raises(EcgError, match="gives no sampling rate"):
        read(tmp_path / "a.mat")


def test_a_file_with_only_a_pulse_wave_is_refused(tmp_path, others):
    scipy.io.savemat(tmp_path / "a.mat", {"ppg": {"signal": others["pulse"], "fs": 500}})
    with pytest.raises(EcgError, match=r"no ECG channel, only: ppg\.signal"):
        read(tmp_path / "a.mat")


def test_of_several_arrays_the_caller_picks_one(tmp_path, ecg):
    np.savez(tmp_path / "a.npz", rest=ecg[:2], stress=-ecg[:2], fs=500)
    with pytest.raises(EcgError, match=r"2 arrays that could be the ECG: rest, stress.*columns="):
        read(tmp_path / "a.npz")
    record = read(tmp_path / "a.npz", columns="stress", leads=["I", "II"])
    assert record.leads == ("I", "II")
    np.testing.assert_allclose(record.signal, -ecg[:2], atol=1e-6)


def test_matlab_7_3(tmp_path, ecg):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["rec/signal"], file["rec/fs"] = ecg[:2].T, [[500.0]]
        for name in ("I", "II"):
            file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in name], np.uint16)
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        file["rec/leads"] = np.array([[file[f"#refs#/{name}"].ref] for name in ("I", "II")], h5py.ref_dtype)
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    record = read(tmp_path / "a.mat")
    assert (record.fs, record.leads) == (500, ("I", "II"))
    np.testing.assert_allclose(record.signal, ecg[:2], atol=1e-6)
