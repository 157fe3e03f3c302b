"""From a probability to a verdict in words."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lbar.status.overfishing import Status
from lbar.status.uncertainty import StatusDraws

OVERFISHING, NOT_OVERFISHING = "overfishing", "not overfishing"
OVERFISHED, NOT_OVERFISHED = "overfished", "not overfished"
UNCERTAIN = "uncertain"
# There is no length at maturity; Z is not above M; a check failed or a doubt is open.
UNKNOWN, INCONCLUSIVE, UNDETERMINED = "unknown", "inconclusive", "undetermined"
NOT_FITTED = "not fitted"
DEFAULT_THRESHOLD = 0.8


def _three_way(probability: float, threshold: float, above: str, below: str) -> str:
    if probability > threshold:
        return above
    # In floating point, 1 - 0.8 is just under 0.2.
    if probability <= round(1 - threshold, 12):
        return below
    return UNCERTAIN


def fishing_verdict(status: Status, probability: float, threshold: float) -> str:
    """Say whether overfishing is occurring. A probability of NaN supports neither verdict."""
    if status.is_below_m[-1]:
        return INCONCLUSIVE
    if math.isnan(status.limit):
        return UNKNOWN
    return _three_way(probability, threshold, OVERFISHING, NOT_OVERFISHING)


def biomass_verdict(probability: float, threshold: float) -> str:
    """Say whether the stock is overfished."""
    return _three_way(probability, threshold, OVERFISHED, NOT_OVERFISHED)


@dataclass(frozen=True, eq=False)
class VerdictRule:
    """It judges refits, which have no draws of their own, by the spread of the base case's."""

    threshold: float
    base: Status | None = None
    draws: StatusDraws | None = None

    def probability(self, status: Status) -> float:
        """Move the base case's draws to this estimate, and return the share above the limit."""
        if self.base is None or self.draws is None:
            return math.nan
        ratio = status.f[-1] / status.limit
        base_ratio = self.base.f[-1] / self.base.limit
        drawn = self.draws.values["f_over_f_target"]
        moved = drawn * (ratio / base_ratio) if base_ratio else drawn + ratio
        return math.nan if np.isnan(moved).any() else float(np.mean(moved > 1))

    def verdict(self, status: Status) -> str:
        return fishing_verdict(status, self.probability(status), self.threshold)
