"""Helpers for tensors that the whole package shares. ``padded`` has those for padded rows and tables."""

from ecgtorch.tensors.checks import check_length, check_positive
from ecgtorch.tensors.gradients import needs_grad, safe_divide, safe_sqrt
from ecgtorch.tensors.placement import constant, download, is_concrete, is_readable, upload
from ecgtorch.tensors.precision import as_float, full_precision, widest_float
from ecgtorch.tensors.results import in_form, joined

__all__ = [
    "as_float",
    "check_length",
    "check_positive",
    "constant",
    "download",
    "full_precision",
    "in_form",
    "is_concrete",
    "is_readable",
    "joined",
    "needs_grad",
    "safe_divide",
    "safe_sqrt",
    "upload",
    "widest_float",
]
