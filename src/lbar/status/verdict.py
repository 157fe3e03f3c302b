"""The verdict puts the probability of overfishing, or of being overfished, into words.

It is "uncertain" unless the probability, or its complement, passes the stock's threshold.
"""

import math
from dataclasses import dataclass

from lbar.status.overfishing import Status
from lbar.status.uncertainty import StatusDraws, share_above_limit

OVERFISHING = "overfishing"
NOT_OVERFISHING = "not overfishing"
# There is no length at maturity.
UNKNOWN = "unknown"
# Z is not above M.
INCONCLUSIVE = "inconclusive"
# A check failed, or a doubt about the data is open.
UNDETERMINED = "undetermined"
NOT_FITTED = "not fitted"


def _verdict(probability: float, threshold: float, state: str) -> str:
    """Return the state, "not" and the state, or "uncertain". NaN supports neither of the first."""
    if probability > threshold:
        return state
    # In floating point, 1 - 0.8 is just under 0.2.
    return f"not {state}" if probability <= round(1 - threshold, 12) else "uncertain"


def fishing_verdict(status: Status, probability: float, threshold: float) -> str:
    """Say whether overfishing is occurring."""
    if status.is_below_m[-1]:
        return INCONCLUSIVE
    return UNKNOWN if math.isnan(status.limit) else _verdict(probability, threshold, OVERFISHING)


def biomass_verdict(probability: float, threshold: float) -> str:
    """Say whether the stock is overfished."""
    return _verdict(probability, threshold, "overfished")


@dataclass(frozen=True, eq=False)
class VerdictRule:
    """A way to judge refits, which have no draws of their own, by the spread of the base case's."""

    threshold: float
    base: Status | None = None
    draws: StatusDraws | None = None

    def probability(self, status: Status) -> float:
        """Move the base case's draws to this estimate, and return the share above the limit."""
        if not (self.base and self.draws):
            return math.nan
        ratio = status.f[-1] / status.limit
        base_ratio = self.base.f[-1] / self.base.limit
        drawn = self.draws.values["f_over_f_target"]
        return share_above_limit(drawn * (ratio / base_ratio) if base_ratio else drawn + ratio)

    def verdict(self, status: Status) -> str:
        return fishing_verdict(status, self.probability(status), self.threshold)
