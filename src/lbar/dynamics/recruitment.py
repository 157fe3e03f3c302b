"""Beverton and Holt's recruitment. Recruits and spawning biomass are over their unfished levels."""

from typing import Any


def beverton_holt_recruits(depletion: float, steepness: float) -> float:
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


def equilibrium_recruits(spr: float, steepness: float) -> float:
    """Below 0 where the stock could not bear this SPR for ever."""
    return (4 * steepness * spr - 1 + steepness) / ((5 * steepness - 1) * spr)


def compensation_of(steepness: float) -> float:
    """Goodyear's compensation ratio less 1, which has no upper bound."""
    return (5 * steepness - 1) / (1 - steepness)


def steepness_of(compensation: Any) -> Any:
    return (1 + compensation) / (5 + compensation)
