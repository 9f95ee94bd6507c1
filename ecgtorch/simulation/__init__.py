"""Simulated hearts, with known wave bounds."""

from ecgtorch.simulation.simulator import Simulation, simulate

__all__ = ["Simulation", "simulate"]
