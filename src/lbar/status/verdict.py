"""The verdict puts the probability of overfishing, or of being overfished, into words.

The verdict is "uncertain" unless the probability, or its complement, passes the stock's threshold.
With a threshold of 0.8, a probability over 0.8 is "overfishing", and one up to 0.2 is "not
overfishing".
"""

import math
from dataclasses import dataclass

from lbar.status.overfishing import Status
from lbar.status.uncertainty import StatusDraws, share_above_limit

OVERFISHING = "overfishing"
NOT_OVERFISHING = "not overfishing"
# There is no length at maturity, and so no limit for F.
UNKNOWN = "unknown"
# Z is not above M, so F is not known.
INCONCLUSIVE = "inconclusive"
# A fit failed a check, or a possible mistake in the data (a doubt) has not been settled.
UNDETERMINED = "undetermined"
NOT_FITTED = "not fitted"


def _verdict(probability: float, threshold: float, state: str) -> str:
    """Return `state`, "not " + `state`, or "uncertain". A NaN probability gives "uncertain"."""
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
    """A way to give a verdict for a refit, which has no Monte Carlo draws of its own.

    The refit borrows the spread of `draws`, which belong to `base`, the stock's reported status.
    `threshold` is the probability that a verdict needs.
    """

    threshold: float
    base: Status | None = None
    draws: StatusDraws | None = None

    def probability(self, status: Status) -> float:
        """Return the chance of overfishing for `status`, or NaN if there are no base draws.

        The base draws of F over its limit are scaled by the ratio of the two point estimates. If
        the base estimate is 0, they are shifted instead.
        """
        if not (self.base and self.draws):
            return math.nan
        ratio = status.f[-1] / status.limit
        base_ratio = self.base.f[-1] / self.base.limit
        drawn = self.draws.values["f_over_f_target"]
        return share_above_limit(drawn * (ratio / base_ratio) if base_ratio else drawn + ratio)

    def verdict(self, status: Status) -> str:
        return fishing_verdict(status, self.probability(status), self.threshold)
