"""What the reader must know when Z, M and selectivity do not sit well together."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.messages import Message, say
from lbar.messages.notes import Note, Notes
from lbar.status.overfishing import Status

# An F this many times Z less M rests more on the selectivity than on the means.
LARGE_CORRECTION = 1.3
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


def warn_of_doubts(status: Status, years: Floats, notes: Notes) -> None:
    """For a stock whose latest Z is above M."""
    if status.is_below_m.any():
        notes.warn("z_below_m_earlier", years=years[status.is_below_m])
    plain, f = status.z[-1] - status.m_from_lc, status.f[-1]
    if f > LARGE_CORRECTION * plain and f - plain > 0.25 * status.life.m:
        curve = status.selectivity
        notes.warn("lc_below_full_selection", lc=status.lc, l95=curve.l95, f=f, plain=plain)


def for_integrated_status(notes: Notes) -> Notes:
    """What troubles only the mean-length models is no warning when they give no status."""
    return Notes(
        Note("note", "lengths", str(say("for_mean_lengths_only", note=note.message)), note.code)
        if note.level == "warning" and note.topic in ("lc", "lengths", "sampling", "selectivity")
        else note
        for note in notes
    )
