"""Losses for a network whose members each learn on their own."""

from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits


def agreed_targets(logits: Tensor, targets: Tensor, agreement: float) -> Tensor:
    """(member, batch, label): binary targets, moved by the share ``agreement`` towards what the others believe."""
    goals = targets.expand_as(logits)
    if len(logits) == 1:
        return goals
    beliefs = logits.detach().to(goals.dtype).sigmoid()
    return goals.lerp((beliefs.sum(0) - beliefs) / (len(logits) - 1), agreement)


def auxiliary_losses(logits: Tensor, targets: Tensor, agreement: float) -> tuple[Tensor, Tensor]:
    """The members' mean losses, and which are known, for as many labels as both the network and the data have."""
    logits, targets = logits[:, :, : targets.shape[1]].float(), targets[:, : logits.shape[2]].float()
    goals = agreed_targets(logits, targets, agreement).nan_to_num()
    return binary_cross_entropy_with_logits(logits, goals, reduction="none").mean(0), targets.isfinite()
