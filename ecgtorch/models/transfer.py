"""Starting a network from another's weights."""

from ecgtorch._files import PathLike
from ecgtorch.errors import EcgError
from ecgtorch.models.bundle import Bundle, read_without_network
from ecgtorch.models.network import is_under, output_layers


def start_from(new: Bundle, name_or_folder: PathLike) -> Bundle:
    """Copy a stored model's weights into ``new``, and return that model without its network.

    Labels that both have, for the same kind of target, keep their output weights.
    """
    trained, given = read_without_network(name_or_folder)
    if new.architecture != trained.architecture:
        raise EcgError(f"start_from is a {trained.architecture} model, but the network is {new.architecture}")
    shared = [label for label in new.labels if label in trained.labels and new.target == trained.target]
    rows, source_rows = ([bundle.labels.index(label) for label in shared] for bundle in (new, trained))
    per_label = output_layers(new.network)
    for name, tensor in new.network.state_dict().items():
        skipped = int(is_under(name, per_label) and tensor.shape[:1] == (len(new.labels),))
        if name not in given or tensor.shape[skipped:] != given[name].shape[skipped:]:
            raise EcgError(f"start_from has other network settings: it has no {name} of shape {tuple(tensor.shape)}")
        if skipped:
            tensor[rows] = given[name][source_rows]
        else:
            tensor.copy_(given[name])
    return trained
