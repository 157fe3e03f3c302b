"""What to check when Z is no higher than M."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.messages import Message, say
from lbar.status.overfishing import Status

MANY_BEYOND_LINF = 0.05


def why_inconclusive(
    status: Status, lengths: pd.DataFrame | None, last_change: float | None
) -> Message:
    """Z against M, and what to check, with the causes that these data point to first."""
    z, m, lc = status.z[-1], status.m_from_lc, status.lc
    causes = []
    if lengths is not None:
        beyond = np.average(lengths["length"] > status.life.linf, weights=lengths["abundance"])
        if beyond > MANY_BEYOND_LINF:
            causes.append(
                f"Linf, which {beyond:.0%} of the fish exceed (larger females, or spread in growth)"
            )
    if not causes:
        causes.append("whether Linf is too low for this stock and length type")
    if lc < status.selectivity.l95 < status.life.linf:
        causes.append(f"Lc ({lc:g}), which is below full selection ({status.selectivity.l95:.3g})")
    if last_change is not None:
        causes.append(
            f"whether weak recruitment or a move to larger fish raised the means after"
            f" {last_change:.0f}"
        )
    relation = "is below" if z < m * (1 - 1e-4) else "is no higher than"
    whose = " of the fish from Lc up" if status.life.lorenzen else ""
    return say("inconclusive", z=z, relation=relation, whose=whose, m=m, causes="; ".join(causes))
