"""Remembering how an object was constructed, so that a stored file can construct it again."""

import inspect
from typing import Any, Self


def is_plain(value: Any) -> bool:
    """Whether JSON can hold ``value``."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return value is None or type(value) in (bool, int, float, str)


class RemembersArguments:
    """Keeps the constructor's plain arguments by name, whatever a subclass passes on to its base."""

    _arguments: dict[str, Any]

    def __new__(cls, *values: Any, **keywords: Any) -> Self:
        instance = super().__new__(cls)
        parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
        names = [parameter.name for parameter in parameters if parameter.kind is parameter.POSITIONAL_OR_KEYWORD]
        given = dict(zip(names, values, strict=False)) | keywords
        instance._arguments = {name: value for name, value in given.items() if is_plain(value)}
        return instance
