import numpy as np
import pytest
import torch

from ecgtorch.inference.timed.stitching import stitched
from ecgtorch.models.decoding import Decoding


@pytest.mark.parametrize("size", [20, 21])
def test_every_sample_keeps_its_time_whatever_the_batch(size):
    lengths = [7, size, size + 1, 55, 100]
    signal = torch.randn(5, 1, 100).masked_fill(torch.arange(100) >= torch.tensor(lengths)[:, None, None], torch.nan)
    signal[4, :, 30:70] = torch.nan
    torch.testing.assert_close(stitched(signal, size, lambda x, _: x), signal, equal_nan=True)

    def score(windows, counts):
        return windows - windows.mean(-1, keepdim=True)

    together = stitched(signal, size, score)
    for row, length in enumerate(lengths):
        alone = stitched(signal[row, None, :, :length], size, score)
        torch.testing.assert_close(alone[0], together[row, :, :length], equal_nan=True)


def test_flickers_are_dropped_and_brief_breaks_closed_but_no_gap():
    on = np.array([[*"..#...####.###..####?####....."]])
    probabilities = np.where(on == "?", np.nan, on == "#")
    (spans,) = Decoding(False, [3], [2]).spans(probabilities, [0.5], 1)
    assert spans.tolist() == [[6, 14], [16, 20], [21, 25]]


def test_labels_that_never_overlapped_in_training_do_not():
    first, second = np.array([[0.0, 10], [30, 40]]), np.array([[10.0, 30]])
    decoding = Decoding.fitted([[first, second]], window=4)
    assert decoding == Decoding(True, [2, 2], [2, 2]) and not Decoding.fitted([[first, second - 5]], 4).are_exclusive
    probabilities = np.array([np.linspace(0.9, 0.6, 10), np.linspace(0.6, 0.9, 10)])
    assert [x.tolist() for x in decoding.spans(probabilities, [0.5, 0.5], 1)] == [[[0, 5]], [[5, 10]]]
