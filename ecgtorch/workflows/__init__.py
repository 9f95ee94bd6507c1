"""What each command does: read, compute, write. Private; the command line is the interface to it."""

__all__: list[str] = []
