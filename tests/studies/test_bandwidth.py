import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import Record, simulate
from ecgtorch.io import write_waves, write_wfdb
from ecgtorch.studies import bandwidth_study, instantaneous_bandwidth, record_planes


def test_the_bandwidth_keeps_95_percent_of_each_instant():
    plane = np.array([[4, 6, 0, 0], [0, 0, 3, 0], [96, 0, 3, 0], [0, 94, 94, 0], [0, 0, 0, 0], [0, 0, 0, 100.0]])
    assert instantaneous_bandwidth(plane).tolist() == [62.5, 250, 62.5, 15.625]


def test_a_fast_ripple_in_the_complex_widens_its_band_alone():
    record, waves = simulate(leads=["II"], noise=0.002)
    rippled = record.signal.clone()
    for start, stop in waves[["qrs_on", "qrs_off"]].dropna().astype(int).to_numpy():
        rippled[0, start:stop] += 0.4 * torch.hann_window(stop - start) * torch.sin(2.2 * torch.arange(stop - start))
    plain, wide = (bandwidth_study([record_planes(Record(x, 500, ["II"]), waves)]) for x in (record.signal, rippled))
    assert plain.planes["T"].sum() == pytest.approx(1) and plain.planes["T"].shape == (7, 128)
    assert wide.essential["essential"][1] > 2 * plain.essential["essential"][1]
    assert wide.essential["essential"][2] == plain.essential["essential"][2]
    assert plain.essential["paper_percent"].iloc[-1] == pytest.approx(19.4, abs=0.05)


def test_the_command_tells_ventricular_complexes_from_the_rest(cli, check_claims):
    for subject in range(10):
        record, waves = simulate(20, subject=subject, ectopics=0.25, leads=["II", "V2"])
        write_waves(waves, 500, write_wfdb(record, f"s{subject}").with_suffix(".true"))
    cli("bandwidth *.hea --annotations true --out given")
    cli("bandwidth *.hea --out found")
    assert json.loads(Path("given/bandwidth.json").read_text())["comparison"]["different"] > 20
    given, found = (pd.read_csv(f"{name}/essential.csv")["percent"].iloc[-1] for name in ("given", "found"))
    assert found == pytest.approx(given, 0.15)
    check_claims("bandwidth *.hea --out found", "found")
