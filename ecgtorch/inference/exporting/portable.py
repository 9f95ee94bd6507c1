"""Freeing an exported program from the device that it was traced on."""

import torch
from torch.export import ExportedProgram
from torch.export.graph_signature import InputKind
from torch.fx import Graph, Node

_aten = torch.ops.aten
# These give their input another type and, needlessly here, name a device.
_CASTS = (_aten.to.device, _aten.to.dtype_layout, _aten._to_copy.default)


def _moved_beside(graph: Graph, node: Node, signal: Node) -> Node:
    """Nodes that copy the value of ``node`` to wherever ``signal`` is when the program runs."""
    value = node.meta["val"]
    like = graph.call_function(_aten.new_empty.default, (signal, [0]), {"dtype": value.dtype})
    moved = graph.call_function(_aten.type_as.default, (node, like))
    like.meta = node.meta | {"val": value.new_empty(0)}
    moved.meta = dict(node.meta)
    return moved


def follow_input_device(program: ExportedProgram) -> None:
    """Tracing writes "cpu" into every step that makes a tensor, and ``.cuda()`` moves only weights and buffers."""
    graph = program.graph
    specs = program.graph_signature.input_specs
    inputs = graph.find_nodes(op="placeholder")
    signal = next(node for node, spec in zip(inputs, specs, strict=True) if spec.kind == InputKind.USER_INPUT)
    constants = [node for node, spec in zip(inputs, specs, strict=True) if spec.kind == InputKind.CONSTANT_TENSOR]
    for node in list(graph.nodes):
        if node.target == _aten._assert_tensor_metadata.default:
            graph.erase_node(node)
        elif node.target in _CASTS:
            node.target = _aten.to.dtype
            node.args = (node.args[0], node.meta["val"].dtype)
            node.kwargs = {}
        elif node in constants or node.kwargs.get("device") is not None:
            users = list(node.users)
            with graph.inserting_before((inputs[-1] if node in constants else node).next):
                moved = _moved_beside(graph, node, signal)
            for user in users:
                user.replace_input_with(node, moved)
    program.graph_module.recompile()
