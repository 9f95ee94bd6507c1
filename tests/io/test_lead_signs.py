import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch
from edfio import Edf, EdfSignal

import ecgtorch
from ecgtorch.io import Record, canonical_lead, write_wfdb

CABRERA = ["aVL", "I", "-aVR", "II", "aVF", "III", "V1", "V2", "V3", "V4", "V5", "V6"]


@pytest.mark.parametrize(
    ("name", "lead"),
    [
        *((name, "-aVR") for name in ("-aVR", "−AVR", "ECG -aVR", "MDC_ECG_LEAD_AVRneg", "(-)aVR", "'-aVR", "neg aVR")),
        *((name, "aVR") for name in ("ECG-aVR", "ECG - aVR", "Lead-AVR", "aVR-")),
        *[("LA-RA", "I"), ("Shimmer_B64E_ECG_LL-RA_24BIT_CAL", "II"), ("ECG_LL_LA", "III"), ("RA-LA", "-I")],
        *((name, name) for name in ("Resp LA-RA", "ECG_Vx-RL_24BIT_CAL", "-ECG")),
    ],
)
def test_the_sign_in_a_name(name, lead):
    assert canonical_lead(name) == lead


def written(record, path):
    signal = record.signal.numpy()
    if path.suffix == ".hea":
        write_wfdb(record, path)
    elif path.suffix == ".csv":
        pd.DataFrame(signal.T, columns=record.leads).to_csv(path, index=False)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"signal": signal, "leads": np.array(record.leads, object)})
    else:
        rows = zip(signal.astype(float), record.leads, strict=True)
        Edf([EdfSignal(row, record.fs, label=f"ECG {lead}", physical_dimension="mV") for row, lead in rows]).write(path)
    return path


@pytest.mark.parametrize("name", ["a.hea", "a.csv", "a.mat", "a.edf"])
def test_minus_avr_is_read_upright(record, tmp_path, name):
    cabrera = record.select(CABRERA)
    assert torch.equal(cabrera.signal[2], -record.signal[3])
    read = ecgtorch.read(written(cabrera, tmp_path / name), fs=record.fs)
    assert read.leads[2] == "aVR"
    torch.testing.assert_close(read.select(record.leads).signal, record.signal, atol=1e-3, rtol=0)


def test_a_turned_lead_in_memory_scores_like_the_upright_one(record):
    model = ecgtorch.load_model("diagnostic")
    table = model.predict([record, record.select(CABRERA)])[model.labels]
    np.testing.assert_allclose(table.iloc[0], table.iloc[1], atol=1e-5)
    two = Record(torch.stack([-record.signal[3], record.signal[0]]), record.fs, ["-aVR", "I"])
    torch.testing.assert_close(two.select(record.leads[:6]).signal, record.signal[:6], atol=1e-4, rtol=0)
