"""The error raised for input that a user can correct."""

__all__ = ["EcgError"]


class EcgError(ValueError):
    """A file, setting or signal cannot be used. The message names it and gives the cause."""
