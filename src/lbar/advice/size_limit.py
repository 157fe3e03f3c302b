"""What each minimum length would do to SPR and yield per recruit, if effort stayed as it is."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lbar.advice.result import Advice, NoAdviceError, Step
from lbar.biology.per_recruit import PerRecruit
from lbar.core.arrays import Floats, round_step
from lbar.status.overfishing import Status
from lbar.status.uncertainty import StatusDraws, central_interval

# As a share of Linf. Few fish live to be longer.
LONGEST = 0.9
ROWS, FINER = 12, 10


class Option(NamedTuple):
    """`relative_yield` is over today's. The interval and the chance follow the draws of F."""

    min_length: float
    spr: float
    spr_lower: float
    spr_upper: float
    yield_per_recruit: float
    relative_yield: float
    p_overfishing: float


def round_lengths(status: Status, finer: int = 1) -> Floats:
    """From where the fishery starts to catch fish, to near Linf."""
    curve, linf = status.selectivity, status.life.linf
    shortest = min(max(curve.l50 - curve.rise, 0.1 * linf), (LONGEST - 0.1) * linf)
    step = round_step(LONGEST * linf - shortest, ROWS) / finer
    return np.round(step * np.arange(math.ceil(shortest / step), LONGEST * linf / step), 9)


def _yield_per_unfished_spawner(per_recruit: PerRecruit, f: float) -> float:
    """Two cohorts count their recruits at ages that differ slightly, which this ratio removes."""
    return float(per_recruit.yield_per_recruit(np.array(f)) / per_recruit.spawning.sum())


def options(
    status: Status,
    draws: StatusDraws,
    lengths: Sequence[float] | Floats,
    *,
    target: float,
    release_mortality: float,
) -> list[Option]:
    f, today, found = float(status.f[-1]), status.schedule, []
    now = _yield_per_unfished_spawner(today, f)
    todays_yield = float(today.yield_per_recruit(np.array(f)))
    # Each draw keeps its own distance from the limit, where there is one.
    if status.limit < math.inf:
        drawn = draws.values["f_over_f_target"] * status.limit
    else:
        drawn = draws.values["f"]
    interval = central_interval(drawn)
    for length in lengths:
        per_recruit = status.with_size_limit(length, release_mortality)
        upper, lower = per_recruit.spr(interval)
        relative = _yield_per_unfished_spawner(per_recruit, f) / now
        chance = float((drawn > per_recruit.f_at(target)[0]).mean())
        spr = float(per_recruit.spr(f))
        found.append(Option(length, spr, lower, upper, relative * todays_yield, relative, chance))
    return found


def least_limit(status: Status, *, target: float, release_mortality: float, year: int) -> Advice:
    """The shortest round length that gives the target SPR. It is 0 when none is needed."""
    f = float(status.f[-1])
    steps = [
        Step("F", f, "Today's, of fully selected fish, and held there"),
        Step("SPR today", status.spr, "At equilibrium under that F"),
        Step("Target SPR", target, "status.target_spr"),
        Step("Release mortality", release_mortality, "advice.release_mortality"),
    ]
    if status.spr >= target:
        steps.append(Step("Minimum length", math.nan, "No new limit is needed to meet the target"))
        return Advice(year=year, min_length=0, steps=tuple(steps))

    def is_enough(length: float) -> bool:
        return bool(status.with_size_limit(length, release_mortality).spr(f) >= target)

    lengths = round_lengths(status, FINER)
    if (first := bisect.bisect(lengths, False, key=is_enough)) == len(lengths):
        raise NoAdviceError.of(
            "no_limit_enough",
            longest=lengths[-1],
            dying=", with so many released fish dying" * bool(release_mortality),
        )
    length = float(lengths[first])
    steps.append(Step("Minimum length", length, "The least that meets the target", "length"))
    return Advice(year=year, min_length=length, steps=tuple(steps))
