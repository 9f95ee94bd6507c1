"""Whether a training is said to have overfitted."""

import pandas as pd
import pytest

from ecgtorch.runs.training_summary import overfitting

FALLING = [0.7, 0.5, 0.3, 0.2, 0.1, 0.05]


@pytest.mark.parametrize(
    ("val", "kept", "answer", "words", "is_a_caution"),
    [
        ([0.7, 0.5, 0.32, 0.22, 0.12, 0.07], 6, "no", "no sign", False),
        ([0.7, 0.5, 0.4, 0.45, 0.5, 0.6], 3, "yes", "after epoch 3: the validation loss rose from 0.4 to 0.517", False),
        ([0.7, 0.5, 0.4, 0.45, 0.5, 0.6], 6, "yes", "from after that turn", True),
        ([0.7, 0.5, 0.3, 0.2, 0.15, 0.15], 6, "a little", "0.15 and the training loss 0.05", False),
        ([0.7, 0.69, 0.68, 0.68, 0.68, 0.67], 6, "yes", "far better than others", True),
        ([0.7, 0.5, None, None, None, 0.6], 2, "unknown", "for 3 epochs", False),
        (None, 6, "unknown", "cannot tell", False),
    ],
)
def test_the_verdict_follows_the_two_losses(val, kept, answer, words, is_a_caution):
    history = pd.DataFrame({"epoch": range(6), "train_loss": FALLING} | ({"val_loss": val} if val else {}))
    found = overfitting(history, kept)
    assert (found.answer, found.affects_kept_weights) == (answer, is_a_caution) and words in found.reason
