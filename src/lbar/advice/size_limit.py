"""Work out what a minimum length would do to SPR and yield per recruit, at today's effort.

SPR is the spawning potential ratio. Shorter fish are still caught, but are released, and the share
`release_mortality` of them dies.
"""

import bisect
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lbar.advice.result import Advice, NoAdviceError, Step
from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats, round_step
from lbar.status.overfishing import Status
from lbar.status.uncertainty import StatusDraws, central_interval

# The largest minimum length that is tried, as a share of Linf. Few fish live to be longer.
LONGEST = 0.9
# The report's table has at most TABLE_ROWS lengths. The advice searches a grid FINER times as fine.
TABLE_ROWS = 12
FINER = 10


class Option(NamedTuple):
    """The effects of one minimum length.

    `relative_yield` is yield per recruit over today's. The 90% interval of SPR and `p_overfishing`
    reflect the Monte Carlo draws of F.
    """

    min_length: float
    spr: float
    spr_lower: float
    spr_upper: float
    yield_per_recruit: float
    relative_yield: float
    p_overfishing: float


def round_lengths(status: Status, finer: int = 1) -> Floats:
    """Return round lengths from where the fishery starts to catch fish, to near Linf."""
    curve = status.selectivity
    linf = status.life.linf
    shortest = np.clip(curve.l50 - curve.rise, 0.1 * linf, (LONGEST - 0.1) * linf)
    step = round_step(LONGEST * linf - shortest, TABLE_ROWS) / finer
    return np.round(step * np.arange(math.ceil(shortest / step), LONGEST * linf / step), 9)


def options(status: Status, draws: StatusDraws, settings: StockSettings) -> Iterator[Option]:
    """Yield the effects of each of the config's minimum lengths, or else of round ones."""
    f = status.f[-1]
    today = status.schedule
    todays_yield = float(today.yield_per_recruit(f))
    # If there is a limit F, scale the draws of F over the limit, which carry the limit's error too.
    if status.limit < math.inf:
        drawn_f = draws.values["f_over_f_target"] * status.limit
    else:
        drawn_f = draws.values["f"]
    interval = central_interval(drawn_f)
    for length in sorted({*settings.advice.min_lengths}) or round_lengths(status):
        limited = status.with_size_limit(length, settings.advice.release_mortality)
        spr, upper, lower = limited.spr([f, *interval])
        # `today` and `limited` count recruits at slightly different ages. The ratio of their
        # unfished spawning biomass puts the two yields on one scale.
        new_yield = limited.yield_per_recruit(f) * today.spawning.sum() / limited.spawning.sum()
        risk = (drawn_f > limited.f_at(settings.status.target_spr)).mean()
        yield Option(length, spr, lower, upper, new_yield, new_yield / todays_yield, risk)


def least_limit(status: Status, settings: StockSettings, year: int) -> Advice:
    """Advise the shortest round length that gives the target SPR, or 0 when none is needed."""
    f = status.f.item(-1)
    target = settings.status.target_spr
    release_mortality = settings.advice.release_mortality
    steps = (
        Step("F", f, "Today's, of fully selected fish, and held there"),
        Step("SPR today", status.spr, "At equilibrium under that F"),
        Step("Target SPR", target, "status.target_spr"),
        Step("Release mortality", release_mortality, "advice.release_mortality"),
    )
    if status.spr >= target:
        answer = Step("Minimum length", math.nan, "No new limit is needed to meet the target")
        return Advice(year, min_length=0, steps=(*steps, answer))

    def is_enough(length: float) -> bool:
        return status.with_size_limit(length, release_mortality).spr(f).item() >= target

    lengths = round_lengths(status, FINER).tolist()
    first = bisect.bisect(lengths, False, key=is_enough)
    if first == len(lengths):
        dying = ", with so many released fish dying" if release_mortality else ""
        raise NoAdviceError.of("no_limit_enough", longest=lengths[-1], dying=dying)
    answer = Step("Minimum length", lengths[first], "The least that meets the target", "length")
    return Advice(year, min_length=answer.value, steps=(*steps, answer))
