"""A mode carried past its data, by the fit's own equations, to the catch at a target SPR."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.models.integrated import constants as c
from lbar.models.integrated.derivatives.population import Population
from lbar.models.integrated.design import Design
from lbar.models.integrated.observations import CatchData
from lbar.models.integrated.parameters import LOG_ZERO, OF_FLEETS, Logs, Parameters
from lbar.models.integrated.posterior import Posterior

MOST_STEPS, SETTLED, LARGEST_STEP = 40, 1e-6, 1.0
# A catch is out of reach if it would take more.
LARGEST_LOG_F_OVER_M = 6.0


class Projected(NamedTuple):
    """The last year's catch, in the unit of the data, its log SD, and the F that takes it."""

    catch: float
    log_sd: float
    f: float


def extended(mode: Posterior, is_fished: list[bool]) -> Design:
    """A design with more years, whose only observations are each fleet's catch in those.

    Selectivity stays as it was, and the fleets keep the shares of the last year with any fishing.
    """
    old, count, logs = mode.design, len(is_fished), mode.population.p.f
    shares = logs[np.flatnonzero(logs.max(axis=1) > LOG_ZERO / 2)[-1]]
    f = np.where(np.c_[is_fished], shares - shares.max() + math.log(old.fishery.growth.m), LOG_ZERO)
    new = old.size + np.arange(count * (len(shares) + 1)).reshape(count, -1)

    def longer(p: Parameters, f: Floats | Ints, deviations: Floats | Ints) -> Parameters:
        more = {name: getattr(p, name)[[-1] * count] for name in OF_FLEETS}
        more |= {"f": f, "recruit_deviations": deviations}
        return p._replace(**{n: np.concatenate([getattr(p, n), one]) for n, one in more.items()})

    years = old.dims.years[-1] + np.arange(1, count + 1)
    catch = replace(
        old.of_kind(CatchData)[0],
        years=years,
        observed=np.zeros(count),
        stated_sd=np.ones(count),
        blocks=np.arange(count),
    )
    return replace(
        old,
        dims=replace(old.dims, years=np.append(old.dims.years, years)),
        observations=tuple(replace(catch, gear=gear) for gear in range(len(old.fishing))),
        start=longer(old.start, f, np.zeros(count)),
        positions=longer(old.positions, new[:, :-1], new[:, -1]),
        size=old.size + new.size,
    )


def catches_of(population: Population) -> Logs:
    """Of all the fleets together, in each new year of an extended design."""
    by_fleet = population.residuals().values()
    catches = np.exp([one.predicted for one in by_fleet])
    totals = catches.sum(axis=0)
    jacobian = np.einsum("fy,fyp->yp", catches / totals, [one.jacobian for one in by_fleet])
    return Logs(np.log(totals), jacobian)


def _variance(mode: Posterior, slopes: Floats, new_deviations: Ints) -> float:
    """From the fit, and from the year classes to come, each of which is like the one before."""
    design, rho = mode.design, c.RECRUIT_AUTOCORRELATION
    lags = np.subtract.outer(*2 * [np.arange(len(new_deviations))])
    by_innovation = slopes[new_deviations] @ np.tril(rho ** np.abs(lags))
    fitted = slopes[: design.size].copy()
    fitted[design.positions.recruit_deviations[-1]] += rho * by_innovation[0]
    innovation = design.fishery.assumptions.recruitment_sd**2 * (1 - rho**2)
    return float(fitted @ mode.covariance @ fitted + innovation * by_innovation @ by_innovation)


def project(mode: Posterior, interim: Sequence[float], target: float) -> Projected | None:
    """`interim` has the catch of each year between the model's last and the one wanted.

    None when the stock cannot yield those, or no F reaches the target.
    """
    is_fished = [*(catch > 0 for catch in interim), True]
    design, new = extended(mode, is_fished), slice(-len(is_fished), None)
    new_f = design.positions.f[new][is_fished]
    new_deviations = design.positions.recruit_deviations[new]
    theta = np.pad(mode.theta, (0, design.size - len(mode.theta)))
    fading = c.RECRUIT_AUTOCORRELATION ** np.arange(1, len(is_fished) + 1)
    theta[new_deviations] = fading * mode.population.p.recruit_deviations[-1]
    last, limit = mode.design.dims.at([np.inf]), np.log([-math.log(target)])
    if (now := mode.population.p.f[-1].max()) > LOG_ZERO / 2:
        # The last year has the same selectivity, so its F at the target spares most of the steps.
        to_limit = mode.log_f_giving(last, limit) - mode.f(last).values
        theta[new_f[-1]] = now + to_limit - design.start.f[-1].max()
    wanted = np.log([*(catch for catch in interim if catch > 0), -math.log(target)])
    for _ in range(MOST_STEPS):
        population = Population(design, theta)
        catches, spr = catches_of(population), population.loglog_spr(design.dims.at([np.inf]))
        # What is given: each interim catch, and then the last year's SPR.
        values, slopes = (
            np.concatenate([of_catch[:-1], of_spr])[is_fished]
            for of_catch, of_spr in zip(catches, spr, strict=True)
        )
        by_f = slopes[:, new_f].sum(axis=2)
        if np.abs(values - wanted).max() < SETTLED:
            break
        step = np.linalg.lstsq(by_f, wanted - values)[0]
        theta[new_f] += np.clip(step, -LARGEST_STEP, LARGEST_STEP)[:, None]
        if theta[new_f].max() > LARGEST_LOG_F_OVER_M:
            return None
    else:
        return None
    # When a parameter moves, the Fs move too, so as to hold what is given.
    direct = catches.jacobian[-1]
    total = direct - direct[new_f].sum(axis=1) @ np.linalg.solve(by_f, slopes)
    f = population.f_at_length[-1, design.dims.lengths < 1].max()
    sd = math.sqrt(_variance(mode, total, new_deviations))
    return Projected(math.exp(catches.values[-1]), sd, float(f))
