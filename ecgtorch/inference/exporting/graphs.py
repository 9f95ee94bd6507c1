"""Which part of each kind of network an export holds."""

from typing import NamedTuple

from torch import Tensor, nn

from ecgtorch.models import BeatDetector, CssScreen, Delineator, ShapeMetric
from ecgtorch.models.readout import Readout, Scorer


class Graph(NamedTuple):
    module: nn.Module
    inputs: dict[str, Tensor]
    outputs: list[str]
    left_out: str = ""


class _MoveCosts(nn.Module):
    def __init__(self, screen: CssScreen) -> None:
        super().__init__()
        self.screen = screen

    def forward(self, arcs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        pairing, own_skip, model_skip = self.screen.move_costs(arcs)
        # The published form's costs are ms, and are given in seconds.
        scale = 1 if self.screen.learned else 1e-3
        return scale * pairing, scale * own_skip, scale * model_skip.expand(arcs.shape[0], -1, -1, -1)


class _Distance(nn.Module):
    def __init__(self, metric: ShapeMetric) -> None:
        super().__init__()
        self.metric = metric

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        return self.metric.distance(first, second)


def output_name(target: str) -> str:
    return "values" if target == "regression" else "probabilities"


def graph_of(network: nn.Module, readout: Readout, trial: Tensor, for_onnx: bool) -> Graph:
    """``trial`` holds prepared examples."""
    if isinstance(network, CssScreen) and for_onnx:
        steps = "finding the arcs, or the edit distance and its calibration: the file maps arcs to their move costs"
        return Graph(_MoveCosts(network), {"arcs": network.arcs(trial)}, ["pairing", "skip", "template_skip"], steps)
    if isinstance(network, ShapeMetric) and for_onnx:
        return Graph(
            network, {"signal": trial}, ["features"], "soft-DTW: the file maps beats to the features that it aligns"
        )
    if isinstance(network, ShapeMetric):
        return Graph(_Distance(network), {"first": trial, "second": trial.roll(1, 0)}, ["distance"])
    if isinstance(network, BeatDetector | Delineator):
        squash = nn.Sigmoid() if isinstance(network, BeatDetector) else nn.Softmax(1)
        return Graph(nn.Sequential(network, squash), {"signal": trial}, ["frame_probabilities"])
    return Graph(Scorer(network, readout), {"signal": trial}, [output_name(readout.target)])
