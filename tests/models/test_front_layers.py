import numpy as np
import pytest
import torch
from scipy import signal as peer

from ecgtorch import EcgError
from ecgtorch.models import FrontLayers
from ecgtorch.models.distance import Matcher

LAYERS = ["cwt", "stft", "cumulants", "coherence"]


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("length", [200, 203])
def test_a_layer_knows_its_size_and_can_learn(name, length):
    front, x = FrontLayers({name: {"learnable": True}}, 100, 3), torch.randn(2, 3, length)
    x[1, 0] = 0
    y = front(x)
    assert y.shape == (2, front.channels, front.count_frames(length)) and y.isfinite().all()
    (gradient,) = torch.autograd.grad(y.square().sum(), list(front.parameters()))
    assert gradient.isfinite().all() and gradient.any() and not list(FrontLayers(name, 100, 3).parameters())


@pytest.mark.parametrize("name", ["cwt", "stft"])
def test_stacked_layers_share_their_time(name):
    x = torch.zeros(1, 1, 400)
    x[..., 250] = 1
    y = FrontLayers(["signal", name], 100, 1)(x)[0]
    assert y[0].argmax() == 250 and abs(y[1:].abs().sum(0).argmax() - 250) <= 4


def test_the_spectrum_is_in_millivolts_and_the_coherence_is_welchs():
    wave = 0.7 * torch.sin(2 * torch.pi * 12.5 * torch.arange(400) / 100)
    assert FrontLayers("stft", 100, 1)(wave[None, None])[0, 4, 50] == pytest.approx(0.7, rel=0.01)
    x = torch.randn(1, 2, 400)
    got = FrontLayers({"coherence": {"count": 9}}, 100, 2)(x)[0, :, 10]
    wanted = peer.coherence(*x[0, :, 44:124].numpy(), 100, np.hamming(20), detrend=False)[1][:9]
    np.testing.assert_allclose(got, wanted, atol=1e-3)


@pytest.mark.parametrize(
    ("layers", "cause"),
    [(["fft"], "some of signal, cwt"), ({"cwt": {"n": 3}}, "has the settings count"), ("coherence", "pairs")],
)
def test_a_wrong_layer_is_named(layers, cause):
    with pytest.raises(EcgError, match=cause):
        FrontLayers(layers, 100, 1)


def test_the_css_matcher_skips_a_step_for_its_size():
    x, y = torch.tensor([[[3.0, 4], [0, 9]]]), torch.tensor([[[0.0, 8]]])
    assert Matcher("css", 0)(x, y) == pytest.approx(5 + 1)
    pair = torch.randn(2, 2, 4, 3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda z: Matcher("css", 0.5)(*z), pair)
