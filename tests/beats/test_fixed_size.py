import pytest
import torch
from torch import nn

from ecgtorch.beats.fixed_size import LeadGroups, SlidingWindows


@pytest.mark.parametrize("length", [5, 64, 333, 1000])
def test_sliding_windows_give_what_the_network_would_on_the_whole_signal(length):
    network, signal = nn.Conv1d(1, 5, 9, stride=2, padding=4, padding_mode="replicate"), torch.randn(2, 1, length)
    torch.testing.assert_close(SlidingWindows(network, (1, 100), 2)(signal), network(signal))


def test_leads_are_taken_in_groups_and_a_dead_group_counts_for_nothing():
    network, signal = nn.Conv1d(2, 1, 1, stride=8), torch.randn(1, 3, 200)
    windows = SlidingWindows(network, (2, 64), 8)
    torch.testing.assert_close(windows(signal), (network(signal[:, :2]) + network(signal[:, [2, 0]])) / 2)
    torch.testing.assert_close(windows(signal, None, torch.tensor([[False, True, False]])), network(signal[:, :2]))


def test_a_beat_in_one_lead_is_shown_twice_to_a_network_of_two():
    network, examples = nn.Sequential(nn.Flatten(), nn.Linear(9 * 72, 5)), torch.randn(3, 5, 72)
    twice = torch.cat([examples[:, :4], examples], 1)
    torch.testing.assert_close(LeadGroups(network, 2)(examples, torch.rand(3, 1))[..., 0], network(twice))
