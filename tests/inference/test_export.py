import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnx
import onnxruntime
import pytest
import torch

from ecgtorch import EcgError, Record, load_model, simulate
from ecgtorch.inference import export


@pytest.fixture(scope="module", params=["ischemia-mlp", "diagnostic"])
def exported(request, tmp_path_factory):
    """A model, and its network as an ONNX file."""
    model, path = load_model(request.param), tmp_path_factory.mktemp("onnx") / "m.onnx"
    assert export(model, path).left_out == ""
    return model, path


def test_an_onnx_file_predicts_as_its_model_does(exported, record):
    model, path = exported
    np.testing.assert_allclose(*(x.predict([record] * 3)[model.labels] for x in (model, load_model(path))), atol=1e-4)
    assert str(Path(torch.__file__).parent).encode() not in path.read_bytes()


@pytest.mark.parametrize("name", ["css-screen", "shape-metric"])
def test_onnx_says_what_it_leaves_out_and_torch_export_holds_it_all(name, record, tmp_path):
    model = load_model(name)
    left_out = export(model, tmp_path / "m.onnx").left_out
    assert left_out and json.loads(onnx.load(tmp_path / "m.onnx").metadata_props[-1].value)["left_out"] == left_out
    export(model, tmp_path / "m.pt2")
    program, beat = torch.export.load(tmp_path / "m.pt2").module(), model.preprocessing(record).signals
    if name == "css-screen":
        torch.testing.assert_close(program(beat), model.probabilities(beat))
    else:
        torch.testing.assert_close(program(beat, 2 * beat), model.network.distance(beat, 2 * beat))


def test_onnx_keeps_the_tiny_terms_that_protect_a_division_from_a_flat_lead(tmp_path):
    model, path = load_model("detector-1"), tmp_path / "m.onnx"
    export(model, path)
    session = onnxruntime.InferenceSession(path)
    (given,) = session.get_inputs()
    (probabilities,) = session.run(None, {given.name: np.zeros((1, *given.shape[1:]), np.float32)})
    with torch.no_grad():
        expected = model.network(torch.zeros(1, *given.shape[1:])).sigmoid()
    np.testing.assert_allclose(probabilities.ravel(), expected.ravel(), atol=1e-4, equal_nan=False)


def test_an_export_that_differs_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgtorch.inference.exporting.writing.TOLERANCE", -1)
    with pytest.raises(EcgError, match="not written"):
        export(load_model("detector"), tmp_path / "m.pt2")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["ischemia-mlp", pytest.param("diagnostic", marks=pytest.mark.exhaustive)])
def test_an_export_from_the_raw_signal_matches_predict_in_plain_onnxruntime(name, cli):
    model = load_model(name)
    leads = model.preprocessing.leads
    assert " ".join(leads) in cli(f"export --model {name} --fs 500 --out m.onnx")
    settings = [{"heart_rate": 45}, {"heart_rate": 190}, {"ischemia": 0.8, "ectopics": 0.2, "noise": 0.05}, {}]
    signals = torch.stack([simulate(subject=n, leads=leads, **x).record.signal for n, x in enumerate(settings)])
    signals[3, :, 700:1100] = torch.nan
    signals = torch.cat([signals, 1000 * signals[:1], torch.randn_like(signals[:1])])
    table = model.predict([Record(signal, 500, leads) for signal in signals])
    values, status = onnxruntime.InferenceSession("m.onnx").run(None, {"signal": signals.numpy()})
    np.testing.assert_allclose(values, table[model.labels], atol=1e-3)
    assert (status == 0).tolist() == (table["status"] == "ok").tolist() == [True] * 4 + [False] * 2
    assert status.tolist() == model.pipeline(500, leads)(signals)[1].tolist()
    assert "without --fs" in cli("predict m.onnx --model m.onnx", 2)


@pytest.mark.parametrize("name", ["css-screen", "rhythm", "statements"])
def test_a_pipeline_that_onnx_cannot_hold_is_refused_with_the_way_out(name, tmp_path):
    with pytest.raises(EcgError, match=r"\.pt2"):
        export(load_model(name), tmp_path / "m.onnx", fs=500)


@pytest.mark.parametrize(
    ("name", "fs"),
    [("css-published", None), ("shape-metric", None), pytest.param("diagnostic", 250, marks=pytest.mark.exhaustive)],
)
def test_a_pt2_file_runs_after_cuda(name, fs, on_gpu, tmp_path):
    model = load_model(name)
    export(model, tmp_path / "m.pt2", fs)
    record = simulate(fs=fs or 500, leads=model.preprocessing.leads).record
    x = record.signal[None] if fs else model.preprocessing(record).signals
    inputs = (x, 2 * x) if name == "shape-metric" else (x,)
    program = torch.export.load(tmp_path / "m.pt2").module()
    expected = program(*inputs)[0]
    with on_gpu():
        got = program.cuda()(*(part.cuda() for part in inputs))[0]
        assert got.is_cuda
        torch.testing.assert_close(got.cpu(), expected, atol=1e-4, rtol=1e-4)


def test_onnx_asks_for_the_cuda_provider_or_says_why_it_runs_on_the_cpu(on_gpu, record, exported, monkeypatch, caplog):
    _, path = exported
    expected, start, asked = load_model(path).predict(record)["ischemia"], onnxruntime.InferenceSession, []

    def with_cuda(content, options, providers):
        asked.extend(providers)
        runtime = start(content, options, providers[1:])
        return SimpleNamespace(get_modelmeta=runtime.get_modelmeta, get_providers=lambda: [providers[0][0]])

    with on_gpu():
        monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CPUExecutionProvider"])
        np.testing.assert_allclose(load_model(path, "cuda").predict(record)["ischemia"], expected, atol=1e-5)
        assert "install onnxruntime-gpu" in caplog.text
        caplog.clear()
        monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
        monkeypatch.setattr(onnxruntime, "InferenceSession", with_cuda)
        load_model(path, "cuda")
    assert asked[0] == ("CUDAExecutionProvider", {"device_id": 0}) and not caplog.text
