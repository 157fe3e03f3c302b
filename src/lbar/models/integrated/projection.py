"""A mode carried past its data, by the fit's own equations, to the catch at a target SPR."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.models.integrated.biology import gear_columns
from lbar.models.integrated.parameters import NOTHING, YEAR_CLASS_CORRELATION
from lbar.models.integrated.population import Model, Population
from lbar.models.integrated.posterior import Logs, Posterior

MOST_STEPS, SETTLED, LARGEST_STEP = 40, 1e-6, 1.0
# In logs. A year's F is taken to be out of reach when it is this far above M.
HOPELESS = 6.0


class Projected(NamedTuple):
    """The last year's catch, in the unit of the data, its log SD, and the F that takes it."""

    catch: float
    log_sd: float
    f: float


def _extended(mode: Posterior, is_fished: list[bool]) -> tuple[Model, Ints, Ints]:
    """A model with more years, and its new slots: of F by year and fleet, and of year classes.

    The fleets keep the shares of the last year with any fishing. Each new year has a row for each
    fleet's catch, and no other year has any row.
    """
    model, years = mode.model, len(is_fished)
    layout, own, fleets = model.layout, model.parameters, len(model.fishery.fleets)
    on_f = gear_columns(np.arange(fleets))[:, 0]
    logs = mode.population.local[:, on_f]
    shares = logs[np.flatnonzero(logs.max(axis=1) > NOTHING / 2)[-1]]
    new = own.count + np.arange(years * (fleets + 1)).reshape(years, -1)
    base, slots = np.tile(own.base[-1], (years, 1)), np.tile(own.slots[-1], (years, 1))
    start = shares - shares.max() + math.log(model.fishery.growth.m)
    base[:, on_f], slots[:, on_f] = np.where(np.c_[is_fished], start, NOTHING), new[:, :-1]
    parameters = replace(
        own,
        count=own.count + new.size,
        base=np.vstack([own.base, base]),
        slots=np.vstack([own.slots, slots]),
        strengths=np.append(own.strengths, new[:, -1]),
    )
    layout = replace(
        layout,
        years=layout.years[0] + np.arange(len(layout.years) + years),
        row_year=len(layout.years) + np.repeat(np.arange(years), fleets),
        row_fleet=np.tile(np.arange(fleets), years),
        row_kind=np.full(years * fleets, int(model.fishery.catch_kind == "weight")),
    )
    return replace(model, layout=layout, parameters=parameters), new[:, :-1], new[:, -1]


def _catches(population: Population, f_slots: Ints) -> Logs:
    """Of all the fleets together, in each new year."""
    layout, scale = population.model.layout, population.model.parameters.scale
    logs, jacobian = population.log_totals()
    logs += population.local[layout.row_year, gear_columns(layout.row_fleet)[:, 0]]
    jacobian[np.arange(len(logs)), f_slots.ravel()] += 1
    jacobian[:, scale] += 1
    by_fleet = np.exp(logs + population.theta[scale] + layout.catch.centre).reshape(f_slots.shape)
    totals = by_fleet.sum(axis=1)
    shares = by_fleet / totals[:, None]
    return Logs(np.log(totals), np.vecmat(shares, jacobian.reshape(*shares.shape, -1)))


def _variance(mode: Posterior, slopes: Floats, strength_slots: Ints) -> float:
    """From the fit, and from the year classes to come, each of which is like the one before."""
    own, rho = mode.model.parameters, YEAR_CLASS_CORRELATION
    lags = np.subtract.outer(*2 * [np.arange(len(strength_slots))])
    by_surprise = slopes[strength_slots] @ np.tril(rho ** np.abs(lags))
    fitted = slopes[: own.count].copy()
    fitted[own.strengths[-1]] += rho * by_surprise[0]
    surprise = mode.model.fishery.assumptions.recruitment_sd**2 * (1 - rho**2)
    return float(fitted @ mode.covariance @ fitted + surprise * by_surprise @ by_surprise)


def project(mode: Posterior, interim: Sequence[float], target: float) -> Projected | None:
    """`interim` has the catch of each year between the model's last and the one wanted.

    None when the stock cannot yield those, or no F reaches the target.
    """
    is_fished = [*(catch > 0 for catch in interim), True]
    model, f_slots, strength_slots = _extended(mode, is_fished)
    theta, last = np.pad(mode.theta, (0, f_slots.size + len(f_slots))), model.layout.at([np.inf])
    fading = YEAR_CLASS_CORRELATION ** np.arange(1, len(f_slots) + 1)
    theta[strength_slots] = fading * mode.theta[mode.model.parameters.strengths[-1]]
    wanted = np.log([*(catch for catch in interim if catch > 0), -math.log(target)])
    for _ in range(MOST_STEPS):
        population = Population(model, theta)
        catches, intensity = _catches(population, f_slots), population.intensity(last)
        # What is given: each interim catch, and then the last year's SPR.
        values, slopes = (
            np.concatenate([of_catch[:-1], of_spr])[is_fished]
            for of_catch, of_spr in zip(catches, intensity, strict=True)
        )
        by_f = slopes[:, f_slots[is_fished]].sum(axis=2)
        if np.abs(values - wanted).max() < SETTLED:
            break
        step = np.linalg.lstsq(by_f, wanted - values)[0]
        theta[f_slots[is_fished]] += np.clip(step, -LARGEST_STEP, LARGEST_STEP)[:, None]
        if theta[f_slots].max() > HOPELESS:
            return None
    else:
        return None
    # When a parameter moves, the Fs move too, so as to hold what is given.
    direct = catches.jacobian[-1]
    total = direct - direct[f_slots[is_fished]].sum(axis=1) @ np.linalg.solve(by_f, slopes)
    f = population.f_at_length[-1, model.layout.lengths < 1].max()
    sd = math.sqrt(_variance(mode, total, strength_slots))
    return Projected(math.exp(catches.values[-1]), sd, float(f))
