"""Simulated fisheries with one departure from the assumptions, or with all, and their truth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.departures import LINF, YEARS, B, Departures, RandomFishery
from lbar.simulation import operating_model as om

RELATIVE_F_RANGE = (0.3, 2.5)


class Design(NamedTuple):
    """With `ramp`, F changes along a line. A "survey" `index` counts undersized fish too."""

    departures: Departures
    ramp: bool = False
    index: str = "fishery"


def _only(**departure):
    met = Departures(
        growth_cv=0,
        logistic=False,
        recruitment_sd=0,
        steepness=1,
        trip_correlation=0,
        size_limit=False,
        dome=1,
    )
    return Design(met._replace(**departure))


DEPARTURES = {
    "None": _only(),
    "Growth-type groups, CV 0.1": _only(growth_cv=0.1),
    "Logistic selectivity": _only(logistic=True),
    "Variable recruitment, log SD 0.6": _only(recruitment_sd=0.6),
    "Beverton-Holt, steepness 0.7": _only(steepness=0.7),
    "F on a ramp": _only()._replace(ramp=True),
    "Fish of a trip alike, 0.3": _only(trip_correlation=0.3),
    "A size limit from year 15": _only(size_limit=True),
    "A dome, 0.5 at Linf": _only(dome=0.5),
    "All together": Design(Departures(), ramp=True),
}
OTHER_INDICES = {
    "An index that the size limit does not touch": Design(Departures(), True, "survey"),
    "No index, and no size limit": Design(Departures(size_limit=False), True, "none"),
}
NO_DOME = "All together but the dome"
DESIGNS = DEPARTURES | OTHER_INDICES | {NO_DOME: Design(Departures(dome=1), ramp=True)}


@dataclass(frozen=True, eq=False)
class SampledFishery:
    """The data, and the last year's truth.

    `next_limit` is the catch that F30% would take in the year after. A closed loop goes on from
    `numbers`, by group and age, and from the strength of the last year class.
    """

    fishery: RandomFishery
    life: dict[str, float]
    lengths: pd.DataFrame
    series: pd.DataFrame
    relative_f: float
    spr: float
    depletion: float
    next_limit: float
    numbers: np.ndarray
    last_strength: float


def relative_f_history(rng, *, ramp, in_logs=False):
    """Draw F/F30% by year between two levels: a step, or with `ramp` a line to the last year."""
    low, high = RELATIVE_F_RANGE
    shares = rng.random(2)
    levels = low * (high / low) ** shares if in_logs else low + (high - low) * shares
    change = YEARS[rng.integers(8, 21)]
    return np.interp(YEARS, [change - 1, YEARS[-1] if ramp else change], levels)


def simulate_fishery(name, rng, relative_f=None):
    """The stocks of a complex share one history of `relative_f`. By default it is drawn too."""
    design = DESIGNS[name]
    fishery = RandomFishery(design.departures, rng)
    if relative_f is None:
        relative_f = relative_f_history(rng, ramp=design.ramp)
    lengths, series, recruits, last_strength = fishery.simulate(relative_f, rng)

    # The stock runs on for one more year, at F30%, with a year class of average strength.
    f = np.append(relative_f, 1) * fishery.f30
    recruits = np.append(recruits, recruits[-1] / last_strength)
    stock = fishery.cohorts(f)
    numbers = stock.alive * recruits[stock.birth_year][:, None]
    if design.index == "survey":
        surveyed = (numbers * fishery.early.selectivity).sum(axis=(1, 2))
        series["index"] *= (surveyed / stock.total(recruits))[:-1]
    if design.index == "none":
        del series["index"]
    fecundity = fishery.early.spawning(fishery.l_mat, B)
    unfished = np.vdot(om.equilibrium(fishery.early, 0), fecundity)
    return SampledFishery(
        fishery=fishery,
        life={"linf": LINF, "k": fishery.k, "m": fishery.early.m, "l_mat": fishery.l_mat, "b": B},
        lengths=lengths,
        series=series,
        relative_f=relative_f[-1],
        spr=om.true_spr(fishery.late, fishery.l_mat, B, f[-2]),
        depletion=np.vdot(numbers[-2], fecundity) / unfished,
        next_limit=fishery.catch(f, recruits)[-1],
        numbers=numbers[-1],
        last_strength=last_strength,
    )
