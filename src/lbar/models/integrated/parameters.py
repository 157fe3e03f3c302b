"""The parameters, where each one acts, and their priors. All are logs, and 0 at the start."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lbar.arrays import Floats, Ints
from lbar.models.data import log_sd
from lbar.models.integrated.biology import LIFE, Cells
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.layout import Layout, Sampled, memory

# The slot of everything that is not estimated. Its value stays 0.
FIXED = 0
NOTHING, VAGUE = -40.0, 30.0
# Lengths confuse Linf, K and M with fishing, and a model that is slightly wrong drags them far.
# So the fit holds them to this share of their prior SDs, and the rest is added to its errors.
HELD = 1 / 3
# Log SDs: of a yearly step in F with catch (half its usual step, in this range) and without,
# and of F before the data.
F_STEP, BLIND_F_STEP, F_BEFORE = (0.04, 0.2), 0.2, 1.0
L50_SD, RISE_SD, LIMIT_SD, CEILING_SD, COMPENSATION_SD = 0.5, 0.8, 0.15, 0.2, 0.7
# The log of the dome's depth, and its SD. A depth of 0.3 leaves 74% at 0.4 Linf past L95.
DOMES = {"flat": (NOTHING, 0.0), "either": (math.log(0.3), 1.2), "dome": (0.0, 0.7)}
YEAR_CLASS_CORRELATION = 0.4
# In SDs. Beyond this a step's prior turns exponential, so that a walk can jump.
BEND = 1.5
MISFIT_WAVES = 8


def terms_of(
    slots: ArrayLike,
    sd: ArrayLike,
    mean: ArrayLike = 0.0,
    on: ArrayLike = FIXED,
    rho: float = 1.0,
    bend: float = math.inf,
    is_ceiling: bool = False,
) -> Floats:
    """A row for each normal prior, which is on a parameter less `rho` times another.

    A ceiling has only the half above its mean.
    """
    return np.column_stack(np.broadcast_arrays(slots, on, rho, mean, sd, bend, is_ceiling))


@dataclass
class _Priors:
    count: int = 1
    terms: list[Floats] = field(default_factory=lambda: [np.empty((0, 7))])

    def new(self, count: int) -> Ints:
        self.count += count
        return np.arange(self.count - count, self.count)

    def one(self, sd: float, on: int = FIXED, rho: float = 1.0) -> int:
        if not sd:
            return FIXED
        self.terms.append(terms_of(slot := self.new(1), sd, on=on, rho=rho))
        return int(slot[0])

    def walk(self, slots: Ints, sd: ArrayLike, mean: ArrayLike = 0.0) -> None:
        self.terms.append(terms_of(slots[1:], sd, mean, slots[:-1], bend=BEND))


@dataclass(frozen=True, eq=False)
class Parameters:
    """A year's values of LIFE, then of GEAR for each fleet, are `base + theta[slots]`.

    The other fields are slots too. `scale` is unfished recruitment, and `misfits` bend each
    fleet's predicted composition alike in all years. `held` are the terms that HELD narrows.
    """

    count: int
    terms: Floats
    held: Floats
    base: Floats
    slots: Ints
    strengths: Ints
    compensation: int
    scale: int
    catchability: int
    misfits: list[Ints]


def _life(fishery: Fishery, priors: _Priors) -> tuple[list[int], Floats]:
    sd = {name: log_sd(cv) for name, cv in fishery.cvs.items()}
    rho = min(max(fishery.growth_correlation, -0.999), 0.999) if sd["linf"] else 0
    slots = {"linf": priors.one(HELD * sd["linf"]), "m": priors.one(HELD * sd["m"])}
    slots["k"] = priors.one(
        HELD * sd["k"] * math.sqrt(1 - rho**2), slots["linf"], rho * sd["k"] / (sd["linf"] or 1)
    )
    held = np.vstack(priors.terms)
    return [slots[name] if name in slots else priors.one(sd[name]) for name in LIFE], held


def _fishing(fishery: Fishery, fleet: int, layout: Layout, priors: _Priors) -> tuple[Floats, Ints]:
    """Log F by year. It walks at random, in steps that are as free as the catch's are large."""
    catch, first = fishery.fleets[fleet].catch, layout.first_fished
    known = np.array([catch.get(int(year), np.nan) for year in layout.years])
    fished = first + np.flatnonzero(known[first:] != 0)
    slots, base = np.full(len(known), FIXED), np.full(len(known), NOTHING)
    slots[fished], base[fished] = priors.new(len(fished)), math.log(0.7 * fishery.growth.m)
    sd, has_catch = np.full(len(fished) - 1, BLIND_F_STEP), known[fished] > 0
    if has_catch.any():
        logs = np.interp(fished, fished[has_catch], np.log(known[fished[has_catch]]))
        base[fished] += logs - np.log(np.quantile(np.exp(layout.catch.logs), 0.8))
        usual = np.abs(np.diff(np.log(known[fished[has_catch]]), prepend=logs[0])).mean()
        least = np.where(has_catch[1:] & has_catch[:-1], np.clip(usual / 2, *F_STEP), sd)
        sd = np.hypot(least * np.sqrt(np.diff(fished)), np.diff(logs))
    priors.walk(slots[fished], sd, -np.diff(base[fished]))
    priors.terms.append(terms_of(slots[fished[:1]], VAGUE))
    if fishery.assumptions.start != "unfished" and (known[[first - 1, first]] != 0).all():
        base[:first] = base[first]
        slots[:first] = priors.one(F_BEFORE if has_catch[0] else BLIND_F_STEP, slots[first])
    return base, slots


def _selection(
    fishery: Fishery, sampled: Sampled, layout: Layout, scale: float, jumps: Floats, priors: _Priors
) -> tuple[Floats, Ints]:
    """L50, the rise and the dome by year. Outside the sampled years they stay as they were."""
    asked, below = fishery.assumptions, np.cumsum(sampled.shares.mean(axis=0))[:-1]
    low, l50, middle, high = np.interp([0.05, 0.25, 0.5, 0.85], below, sampled.edges[1:-1]) / scale
    depth, depth_sd = DOMES[asked.selectivity]
    base = np.array([math.log(l50), math.log(0.7 * (middle - low) + 0.01), depth])
    # A step needs lengths on both sides of it.
    jumps = jumps[(jumps > sampled.years[0]) & (jumps <= sampled.years[-1])]
    changes = np.union1d(sampled.years[1:] if asked.drift else [], jumps)
    drift = asked.drift * np.sqrt(np.diff(changes, prepend=sampled.years[0]))
    slots = np.full((len(layout.years), 3), priors.one(depth_sd))
    for column, sd in enumerate((L50_SD, RISE_SD)):
        walk = priors.new(len(changes) + 1)
        slots[:, column] = walk[np.searchsorted(changes, layout.years, side="right")]
        priors.terms.append(terms_of(walk, sd * math.sqrt(len(walk))))
        priors.walk(walk, np.where(np.isin(changes, jumps), sd, drift))
    # Far beyond the fish, a logistic is an exponential, whose L50 trades freely against F.
    medians = [
        np.interp(0.5, row[:-1], sampled.edges[1:-1]) for row in sampled.shares.cumsum(axis=1)
    ]
    highest, walk = math.log(max(high, max(medians) / scale)) - base[0], np.unique(slots[:, 0])
    priors.terms.append(terms_of(walk, CEILING_SD, highest, is_ceiling=True))
    for year, limit in asked.size_limits.items():
        if year in jumps and limit / scale > low:
            mean = math.log(limit / scale) - base[0]
            priors.terms.append(terms_of(slots[layout.at([year]), 0], LIMIT_SD, mean))
    return np.tile(base, (len(slots), 1)), slots


def _year_classes(fishery: Fishery, layout: Layout, priors: _Priors) -> Ints:
    slots, rho = np.full(len(layout.years), FIXED), YEAR_CLASS_CORRELATION
    if sd := fishery.assumptions.recruitment_sd:
        shown = layout.years >= fishery.years[0] - memory(fishery)
        slots[shown] = own = np.append(priors.one(sd), priors.new(int(shown.sum()) - 1))
        priors.terms.append(terms_of(own[1:], sd * math.sqrt(1 - rho**2), on=own[:-1], rho=rho))
    return slots


def parameters_of(
    fishery: Fishery, cells: Cells, layout: Layout, jumps: tuple[int, ...]
) -> Parameters:
    priors, years = _Priors(), len(layout.years)
    life, held = _life(fishery, priors)
    steps = np.union1d(jumps, list(fishery.assumptions.size_limits))
    columns: list[tuple[Floats, Ints]] = [(np.zeros((years, len(LIFE))), np.tile(life, (years, 1)))]
    for fleet, sampled in enumerate(layout.samples):
        columns.append(_fishing(fishery, fleet, layout, priors))
        columns.append(_selection(fishery, sampled, layout, cells.scale, steps, priors))
    base, slots = map(np.column_stack, zip(*columns, strict=True))
    strengths, compensation = _year_classes(fishery, layout, priors), priors.one(COMPENSATION_SD)
    scale, catchability = (
        priors.one(VAGUE * bool(len(s.at))) for s in (layout.catch, layout.index)
    )
    misfits = [priors.new(min(MISFIT_WAVES, len(one.edges) - 2)) for one in layout.samples]
    terms = np.vstack(priors.terms)
    return Parameters(
        priors.count,
        terms,
        held,
        base,
        slots,
        strengths,
        compensation,
        scale,
        catchability,
        misfits,
    )
