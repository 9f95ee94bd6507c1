"""Starting a network from another's weights."""

from ecgtorch.errors import EcgError
from ecgtorch.models.bundle import Bundle

# Tensors with a row per label.
_PER_LABEL = ("heads.", "head.", "perceptron.2.", "slope", "intercept")


def start_from(new: Bundle, trained: Bundle) -> None:
    """Copy the weights of ``trained`` into ``new``. Labels that both have keep their output weights."""
    if new.architecture != trained.architecture:
        raise EcgError(f"start_from is a {trained.architecture} model, but model.architecture is {new.architecture}")
    own, given = new.network.state_dict(), trained.network.state_dict()
    shared = [label for label in new.labels if label in trained.labels]
    rows, source_rows = ([bundle.labels.index(label) for label in shared] for bundle in (new, trained))
    for name, tensor in own.items():
        skipped = int(name.startswith(_PER_LABEL))
        if name not in given or tensor.shape[skipped:] != given[name].shape[skipped:]:
            raise EcgError(f"start_from has other network settings: it has no {name} of shape {tuple(tensor.shape)}")
        if skipped:
            tensor[rows] = given[name][source_rows]
        else:
            tensor.copy_(given[name])
