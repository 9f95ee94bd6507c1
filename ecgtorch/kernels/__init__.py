"""Compiled inner loops. Private: ``ecgtorch.functional`` is the interface to them."""

__all__: list[str] = []
