"""Starting a network from another's weights."""

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.models.building import WRAPPERS, is_shipped, locate
from ecgtorch.models.bundle import Bundle, read_without_network
from ecgtorch.models.input_channels import on_own_leads
from ecgtorch.models.network import is_under, output_layers, plain_weights, uncompiled


def _extends(new: Bundle, trained: Bundle) -> bool:
    """Whether the new network's class is a subclass of the stored one's. That imports nothing of a stranger's."""
    if new.architecture == trained.architecture or not is_shipped(trained.architecture):
        return False
    stored_class = locate(trained.architecture)
    return isinstance(stored_class, type) and isinstance(uncompiled(new.network), stored_class)


def _unwrapped(name: str, bundle: Bundle) -> str:
    """A weight's name within the network or the wrapper that it belongs to, so that crops may come or go."""
    for _ in bundle.settings.get(WRAPPERS, {}):
        name = name.removeprefix("inner.")
    return name


def start_from(new: Bundle, name_or_folder: PathLike) -> Bundle:
    """Copy a stored model's weights into ``new``, and return that model without its network.

    Leads are matched by name, but if there are as many as before they must be in the stored order already. Labels that
    both have, for the same kind of target, keep their output weights. The parts that a subclass adds to a shipped
    network start afresh, and so do layers that only training uses, if their size has changed.
    """
    trained, given = read_without_network(name_or_folder)
    extends = _extends(new, trained)
    if new.architecture != trained.architecture and not extends:
        raise EcgError(f"start_from is a {trained.architecture} model, but the network is {new.architecture}")
    rates = trained.preprocessing["fs"], new.preprocessing["fs"]
    if rates[0] != rates[1]:
        raise EcgError(
            f"start_from was trained at {rates[0]:g} Hz, and its weights mean other things at {rates[1]:g} Hz; set "
            f"model.preprocessing.fs={rates[0]:g}, to which your records are then resampled"
        )
    network = uncompiled(new.network)
    own_names = {_unwrapped(name, new): name for name in plain_weights(network)}
    given = {own_names.get(_unwrapped(name, trained), name): tensor for name, tensor in given.items()}
    given |= on_own_leads(new, trained, given)
    shared = [label for label in new.labels if label in trained.labels and new.target == trained.target]
    rows = [new.labels.index(label) for label in shared]
    source_rows = [trained.labels.index(label) for label in shared]
    per_label = output_layers(network)
    stored_parts = {name.split(".")[0] for name in given}
    for name, tensor in plain_weights(network).items():
        has_row_per_label = is_under(name, per_label) and tensor.shape[:1] == (len(new.labels),)
        # The number of labels may differ; all other axes must agree.
        axes = slice(1 if has_row_per_label else 0, None)
        if name not in given or tensor.shape[axes] != given[name].shape[axes]:
            is_added = extends and not is_under(name, stored_parts)
            # An answer of another kind may need other last layers.
            is_other_head = new.target != trained.target and is_under(name, per_label)
            if is_added or is_other_head or is_under(name, getattr(network, "for_training", ())):
                continue
            raise EcgError(f"start_from has other network settings: it has no {name} of shape {tuple(tensor.shape)}")
        if has_row_per_label:
            tensor[rows] = given[name][source_rows]
        else:
            tensor.copy_(given[name])
    return trained
