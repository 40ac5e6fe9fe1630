"""A simulated economy whose true PDs are known, for the demo and for checking the statistics."""

from pdwatch.data.simulation.cycle import Episode
from pdwatch.data.simulation.economy import Economy, simulate_economy

__all__ = ["Economy", "Episode", "simulate_economy"]
