"""The text with which a layer shows its settings when it is printed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from ecgtorch.tensors import is_concrete

# A longer list shows only its ends and its length, so that a layer stays on one line.
_LONGEST_SHOWN = 8


def _list_text(values: Sequence[Any]) -> str:
    if len(values) <= _LONGEST_SHOWN:
        return f"[{', '.join(map(_item_text, values))}]"
    return f"[{_item_text(values[0])}, ..., {_item_text(values[-1])}] ({len(values)} values)"


def _item_text(item: Any) -> str:
    """Numbers in arrays are rounded, since they are mostly computed and have many digits."""
    return f"{item:.4g}" if isinstance(item, float) else _value_text(item)


def _value_text(value: Any) -> str:
    if isinstance(value, Tensor) and (value.ndim > 1 or not is_concrete(value)):
        return f"<tensor of shape {tuple(value.shape)}>"
    if isinstance(value, Tensor | np.ndarray | np.generic):
        return _item_text(value.tolist())
    if isinstance(value, list | tuple):
        return _list_text(value)
    return repr(value)


def settings_text(settings: Mapping[str, Any]) -> str:
    """Write settings as ``name=value, name=value``, for a module's ``extra_repr``.

    >>> settings_text({"wavelet": "db4", "lags": list(range(10))})
    "wavelet='db4', lags=[0, ..., 9] (10 values)"
    """
    return ", ".join(f"{name}={_value_text(value)}" for name, value in settings.items())


def attributes_text(module: object, *names: str) -> str:
    """:func:`settings_text` of the module's attributes with these names."""
    return settings_text({name: getattr(module, name) for name in names})
