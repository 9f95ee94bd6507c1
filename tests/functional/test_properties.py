"""What every transform must do."""

from functools import partial

import onnxruntime
import pytest
import torch
from torch import nn
from torch._subclasses.fake_tensor import FakeTensorMode

import ecgtorch.functional as F
import ecgtorch.transforms as T

LENGTH = 150


class Wrapped(nn.Module):
    def __init__(self, layer, call):
        super().__init__()
        self.layer, self.call = layer, call

    def forward(self, x):
        return self.call(self.layer, x)


def of_halves(layer, x):
    return layer(x, x.flip(-1) ** 2)


def of_series(layer, x):
    return layer(x[..., :40].reshape(-1, 20, 2), x[..., 40:74].reshape(-1, 17, 2)).reshape(x.shape[:-1])


def of_tops(layer, x):
    return of_series(layer, x.abs())


EXPORTABLE = {
    "lynn": partial(T.LynnHighpass, 100, 2.0),
    "resample": partial(T.Resample, 360, 250),
    "resample_any_ratio": partial(T.Resample, 360, 100 * 2**0.5),
    "notch": partial(T.Notch, 250, 50, 3),
    "bandpass": partial(T.Bandpass, 100, 5, 30),
    "coherence": lambda: Wrapped(T.Coherence(torch.hamming_window(32), 16, [5, 20.5], 100), of_halves),
    "cumulant": partial(T.Cumulant, 4, [0, 3, -7], True),
    "stft": lambda: T.Stft(torch.hann_window(30), 7, output="parts"),
    "stft_complex": lambda: Wrapped(T.Stft(torch.hann_window(30), 7, n_fft=40), lambda layer, x: layer(x).abs()),
    "spectrogram": lambda: T.Spectrogram(T.GaussianWindow(31, 5, learnable=True), 8, center=True, power=1),
    "cwt": partial(T.Cwt, [1.5, 4, 11], "gaus3", learnable=True, padding="edge"),
    "cwt_morlet": partial(T.Cwt, [3, 9], "morlet", output="magnitude"),
    "dwt": lambda: Wrapped(T.Dwt("db3", 3), lambda layer, x: torch.cat(layer(x), -1)),
    "idwt": lambda: Wrapped(T.InverseDwt("db4"), lambda layer, x: layer([x[..., :30], x[..., 30:60], x[..., 60:120]])),
}
TRACEABLE = EXPORTABLE | {
    "third_order": partial(T.ThirdOrderCumulant, 4),
    "soft_dtw": lambda: Wrapped(T.SoftDtw(0.5, band=4, divergence=True), of_series),
    "css_distance": lambda: Wrapped(T.CssDistance(0.3), of_tops),
    "dfm_1d": lambda: Wrapped(T.Dfm1d(), lambda layer, x: torch.stack(of_halves(layer, x), -1)),
    "dfm_2d": lambda: Wrapped(T.Dfm2d("optimize"), lambda layer, x: torch.stack(of_halves(layer, x), -1)),
}
ALL = TRACEABLE | {
    "bispectrum": lambda: Wrapped(T.Bispectrum(4, torch.hann_window(9, False)), lambda layer, x: layer(x).imag),
    "scale_space": partial(T.ScaleSpace, [1, 5], 2),
}


@pytest.mark.parametrize("name", ALL)
def test_gradcheck(name):
    x = torch.randn(2, LENGTH, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(ALL[name]().double(), x, fast_mode=True, eps=1e-7)


@pytest.mark.parametrize("name", ALL)
def test_a_batch_equals_its_items(name):
    layer, x = ALL[name](), torch.randn(2, 3, LENGTH)
    torch.testing.assert_close(layer(x)[1, 2], layer(x[1, 2]), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ALL)
def test_autocast_changes_nothing(name):
    layer, x = ALL[name](), torch.randn(2, LENGTH).bfloat16()
    with torch.autocast("cpu"):
        mixed = layer(x.float() if name in ("coherence", "dfm_1d", "dfm_2d") else x)
    torch.testing.assert_close(mixed, layer(x.float()))


@pytest.mark.parametrize("name", [name for name in ALL if not name.startswith("dfm")])
def test_a_flat_lead_gives_finite_values_and_gradients(name):
    x = torch.zeros(2, LENGTH, requires_grad=True)
    y = ALL[name]()(x)
    y.sum().backward()
    assert y.isfinite().all() and x.grad.isfinite().all()


@pytest.mark.parametrize("name", TRACEABLE)
def test_no_tensor_is_left_on_the_wrong_device(name):
    layer = TRACEABLE[name]()
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        tensors = dict(layer.named_parameters()) | dict(layer.named_buffers())
        moved = {key: torch.empty(value.shape, device="cuda") for key, value in tensors.items()}
        assert torch.func.functional_call(layer, moved, torch.empty(2, LENGTH, device="cuda")).is_cuda


@pytest.mark.parametrize("name", ALL)
def test_cuda_equals_cpu(name, gpu):
    layer, x = ALL[name](), torch.randn(2, LENGTH)
    expected = layer(x)
    torch.testing.assert_close(layer.cuda()(x.cuda()).cpu(), expected, atol=2e-3, rtol=2e-3)


@pytest.mark.parametrize("name", [*EXPORTABLE, "soft_dtw", "css_distance"])
def test_compiles_into_one_graph(name):
    torch.compiler.reset()
    layer, x = ALL[name](), torch.randn(2, LENGTH, requires_grad=True)
    whole = not name.startswith("resample")
    results = [run(x) for run in (layer, torch.compile(layer, backend="aot_eager", fullgraph=whole))]
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(*(torch.autograd.grad(y.square().sum(), x)[0] for y in results), atol=1e-3, rtol=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", EXPORTABLE)
def test_onnx_matches_torch(name, tmp_path):
    layer, x = EXPORTABLE[name]().eval(), torch.randn(3, LENGTH)
    torch.onnx.export(layer, (x,), tmp_path / "m.onnx", input_names=["x"], verbose=False)
    (exported,) = onnxruntime.InferenceSession(tmp_path / "m.onnx").run(None, {"x": x.numpy()})
    torch.testing.assert_close(torch.from_numpy(exported), layer(x), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["lynn", "resample", "resample_any_ratio", "notch", "bandpass", "cwt"])
def test_one_nan_stays_local(name):
    layer, x = ALL[name](), torch.sin(torch.arange(2000) / 40)
    clean, x[1000] = layer(x), torch.nan
    y = layer(x)
    assert 1 <= y.isnan().sum(-1).max() <= 2
    assert (y - clean).nan_to_num().abs().max() < 0.02


def test_every_public_function_and_layer_is_documented():
    for package in (F, T):
        assert [name for name in package.__all__ if not getattr(package, name).__doc__] == []
