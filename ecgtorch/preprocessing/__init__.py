"""From raw signals to a network's inputs."""

from ecgtorch.preprocessing.settings import Examples, Preprocessing

__all__ = ["Examples", "Preprocessing"]
