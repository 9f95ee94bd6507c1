"""Following one heart against its own baseline."""

from ecgtorch.monitoring.result import Monitored, Reference

__all__ = ["Monitored", "Reference"]
