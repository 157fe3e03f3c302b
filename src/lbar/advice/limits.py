"""The overfishing limit (OFL) as a distribution, and the acceptable biological catch (ABC).

The limit F is the F at the target spawning potential ratio. A `Limit` holds draws of the catch that
the limit F would take in one year. The OFL is their median, and the ABC is the catch whose chance
of overfishing is P*. A `Limit` is made from recent catch and F, or from a projection of the
integrated (age-structured) model. `schedule` then gives the limits of several years, each of which
assumes that the earlier years' catches were taken.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist, fmean
from typing import Any, NamedTuple

import numpy as np

from lbar.advice.futures import BIOMASS_STEP, BiomassRandomWalk, FittedFuture, Future, limit_catch
from lbar.advice.result import Advice, NoAdviceError, Step, mean_of
from lbar.core.arrays import ByYear, Floats
from lbar.core.messages import Message, say
from lbar.core.wording import target_name, year_ranges
from lbar.models.integrated.data import catch_in
from lbar.models.integrated.ensemble import Mixture
from lbar.status.integrated import IntegratedStatus
from lbar.status.overfishing import Status
from lbar.status.uncertainty import INTERVAL, StatusDraws

# A limit is refused if DIVERGING_SHARE of its draws are over DIVERGING times an observed catch.
DIVERGING_SHARE = 1 / 3
DIVERGING = 5.0
# There are too few draws to distinguish probabilities below this.
LEAST_RISK = 0.01


class Limit(NamedTuple):
    """Draws of the catch at the limit F, with the `steps` of arithmetic that led to them.

    The draws are `future.limit`. `least_sigma` puts a floor under their spread: `catch_at` and
    `risk` also try a lognormal with the same median and that log SD, and use whichever distribution
    is wider. `earlier_catches` are those taken from the first year of the advice up to the year
    before `year`.
    """

    year: int
    future: Future
    steps: tuple[Step, ...] = ()
    warnings: tuple[Message, ...] = ()
    least_sigma: float = 0.0
    earlier_catches: tuple[float, ...] = ()

    def after(self, catch: float) -> Limit:
        """Return the next year's limit, once this catch has been taken."""
        return self._replace(
            year=self.year + 1,
            future=self.future.after(catch),
            earlier_catches=(*self.earlier_catches, catch),
        )

    def of_draws(self, chance: float) -> float:
        """Return the quantile of the draws at this probability, ignoring `least_sigma`."""
        draws = np.sort(self.future.limit)
        return draws.item(int(chance * len(draws) + 1e-9))

    def _of_sigma(self, chance: float) -> float:
        """Return a quantile of the lognormal with the draws' median and log SD `least_sigma`."""
        return self.of_draws(0.5) * math.exp(self.least_sigma * NormalDist().inv_cdf(chance))

    def catch_at(self, chance: float) -> float:
        """Return the catch that has this chance of overfishing, under the wider distribution."""
        return (min if chance < 0.5 else max)(self.of_draws(chance), self._of_sigma(chance))

    def risk(self, catch: float) -> float:
        """Return the chance that a catch is above the limit, under the wider distribution.

        Of the draws and the `least_sigma` lognormal, the wider is the one whose chance is nearer
        0.5. So the floor raises the risk of a catch below the median, and lowers that of a catch
        above it.
        """
        chances = [(self.future.limit < catch).mean()]
        if self.least_sigma and catch > 0:
            chances += [NormalDist(0, self.least_sigma).cdf(math.log(catch / self.of_draws(0.5)))]
        return min(chances, key=lambda chance: abs(chance - 0.5))

    def ofl(self) -> Advice:
        median = self.of_draws(0.5)
        how = f"The median of {len(self.future.limit):,} draws of that catch"
        steps = *self.steps, Step("OFL", median, how, "catch")
        lower, upper = map(self.catch_at, INTERVAL)
        return Advice(self.year, median, steps, self.warnings, lower=lower, upper=upper)

    def abc(self, p_star: float) -> Advice:
        catch = self.catch_at(p_star)
        share = f"{100 * p_star:g}%"
        steps = [*self.ofl().steps]
        how = f"{share} of the draws are below it"
        if sigma := self.least_sigma:
            formula = f"OFL \u00d7 exp({sigma:g} \u00d7 {NormalDist().inv_cdf(p_star):.4f})"
            steps += [
                Step("At P*, by the draws", self.of_draws(p_star), how, "catch"),
                Step("At P*, by the least sigma", self._of_sigma(p_star), formula, "catch"),
            ]
            how = "The lower of those two"
        steps.append(Step(f"ABC, at a P* of {share}", catch, how, "catch"))
        return Advice(self.year, catch, tuple(steps), self.warnings)


def exploitation(f: Any, m: Any) -> Any:
    """Return the share of the fish that a year's fishing takes, by Baranov's equation."""
    return (1 - m / (f + m)) * -np.expm1(-f - m)


def _require_bounded(draws: Floats, estimate: float, known: float, what: str, why: str) -> None:
    """Refuse a limit that is far above a `known` catch, as happens when F is near 0.

    `what` names the known catch in the refusal, and `why` gives the F that is to blame.
    """
    share = (draws > DIVERGING * known).mean()
    if share >= DIVERGING_SHARE or estimate > DIVERGING * known:
        raise NoAdviceError.of(
            "limit_diverges", why=why, share=share, diverging=DIVERGING, what=what
        )


def from_recent_catch(
    catch: ByYear,
    status: Status,
    years: Floats,
    draws: StatusDraws,
    *,
    target: float,
    year: int,
    recent_years: int,
    rng: np.random.Generator,
) -> Limit:
    """Infer the biomass from recent catch and F, and return the limit for `year`.

    The median biomass is held constant until `year`, while its uncertainty grows. `years` are the
    calendar years of `status.f`, and `target` is the target SPR.
    """
    end = int(years[-1]) + 1
    window = range(end - recent_years, end)
    has_f = np.isin(years, [*catch]) & (years >= window[0]) & ~status.is_below_m
    recent = {int(fished): catch[fished] for fished in years[has_f]}
    if not any(recent.values()):
        raise NoAdviceError.of("no_catch_beside_f", years=window)
    caught = mean_of(recent)
    f = status.f[has_f].mean()
    m = status.life.m
    share_caught = exploitation(f, m)
    share_allowed = exploitation(status.limit, m)
    with np.errstate(divide="ignore"):
        estimate = caught * share_allowed / share_caught
        drawn = caught / exploitation(draws.f_by_year[:, has_f].mean(axis=1), draws.values["m"])
    drawn *= exploitation(draws.values["f_target"], draws.values["m"])
    _require_bounded(drawn, estimate, caught, "the recent catch", f"F is {f:.2g}, with M {m:.2g}")
    years_ahead = year - years[has_f].mean()
    drawn *= rng.lognormal(0, BIOMASS_STEP * math.sqrt(years_ahead), len(drawn))
    limit = target_name(target)
    steps = (
        Step("Recent catch (C)", caught, f"The mean of {year_ranges(recent)}", "catch"),
        Step("F", f, "The status model's, in those years"),
        Step("M", m, "As in the status"),
        Step(limit, status.limit, "The overfishing limit"),
        Step("Share caught, u(F)", share_caught, "F (1 \u2212 exp(\u2212F \u2212 M)) / (F + M)"),
        Step(f"Share allowed, u({limit})", share_allowed, f"The same at {limit}"),
        Step(
            f"Catch at {limit}", estimate, f"C \u00d7 u({limit}) / u(F), at the estimates", "catch"
        ),
    )
    return Limit(year, BiomassRandomWalk(drawn, [int(rng.integers(2**32))]), steps)


def from_projection(
    status: IntegratedStatus,
    interim: float,
    *,
    year: int,
    model_error: float,
    count: int,
    rng: np.random.Generator,
) -> Limit:
    """Project the integrated model under the `interim` catch, and return the limit for `year`.

    Each mode (a local optimum of the posterior) gives a lognormal catch at the limit F. The `count`
    draws are evenly spaced quantiles of the weighted mixture of those lognormals.
    """
    fit = status.fit
    fishery = fit.stocks[0]
    shares = fit.ensemble.shares
    # A mode whose stock cannot yield the interim catch gets a median of 0.
    medians, sds = np.transpose(
        [limit_catch(mode, year, interim, status.target) for mode in fit.modes]
    )
    sds = np.hypot(sds, fit.model_error(model_error))
    pooled = Mixture(np.log(medians + 1e-300), sds + 1e-9, shares)
    drawn = np.exp(pooled.quantile((np.arange(count) + 0.5) / count))
    catch = float(np.median(drawn))
    f = status.limit
    if not catch or shares @ (medians == 0) >= 0.5 or f == math.inf:
        raise NoAdviceError.of("interim_catch_too_high", interim=interim, year=year)
    # Past overfishing reveals a stock's size, so its limit is credible even far above past catches.
    # Only a stock whose F never passed the limit is checked.
    if status.relative_f.max() <= 1:
        largest = catch_in(fishery.fleets, fishery.years_with_data).max()
        why = f"F has been at most {status.f.max():.2g}"
        _require_bounded(drawn, catch, largest, "the largest catch on record", why)
    limit = target_name(status.target)
    steps = [
        Step(limit, f, "The overfishing limit, with the latest selectivity and mix of fleets"),
        Step(
            f"Fishable {'biomass' if fishery.catch_kind == 'weight' else 'numbers'} (B)",
            catch / f,
            f"The integrated model's, projected, on average through {year} at that F",
            "catch",
        ),
        Step(
            f"Catch at {limit}", catch, f"{limit} \u00d7 B, at the median of the members", "catch"
        ),
    ]
    if between := range(fit.modes[0].last_year + 1, year):
        steps.insert(
            0, Step("Catch until then", interim, f"Assumed for {year_ranges(between)}", "catch")
        )
    depletion = fit.estimate("depletion")
    warnings: tuple[Message, ...] = ()
    if depletion and depletion.value < status.target / 2:
        warnings = (say("biomass_low", value=depletion.value),)
    future = FittedFuture(status, drawn, year, interim, model_error, int(rng.integers(2**32)))
    return Limit(year, future, tuple(steps), warnings)


# A policy sets a year's catch from that year's limit.
Policy = Callable[[Limit], float]


def steady(catch: float) -> Policy:
    """Return the policy of taking the same catch every year."""
    return lambda _: catch


def schedule(limit: Limit, policy: Policy, years: int) -> list[Limit]:
    """Return each year's limit, if the policy's catch is taken in the years before it."""
    plan = [limit]
    while len(plan) < years:
        limit = limit.after(policy(limit))
        plan.append(limit)
    return plan


def constant_catch(plan: list[Limit], catches: list[float]) -> float:
    """Return the constant yearly catch with the same mean chance of overfishing as `catches`.

    `plan` has each year's limit. The result is at most the largest of `catches`. If the mean chance
    is under LEAST_RISK, the result is simply their mean.
    """
    from scipy.optimize import brentq

    wanted = fmean(map(Limit.risk, plan, catches))

    def excess(catch: float) -> float:
        steady_plan = schedule(plan[0], steady(catch), len(plan))
        return fmean(limit.risk(catch) for limit in steady_plan) - wanted

    if wanted < LEAST_RISK:
        return fmean(catches)
    if excess(max(catches)) <= 0:
        return max(catches)
    # The draws cannot tell catches apart more finely than this.
    return brentq(excess, 0, max(catches), rtol=1e-3)
