"""Apply the catch rules that need a status, both for real advice and in closed-loop simulation.

The overfishing limit (OFL) is the catch at the limit F, the F at the target spawning potential
ratio. The acceptable biological catch (ABC) is lower, to allow for uncertainty. The annual catch
limit (ACL) is the ABC reduced on a ramp, as in the 40-10 rule, and with a cap on its yearly rise. A
stock is on the ramp when its depletion (spawning biomass over the unfished level) is low enough for
that reduction.

`indexed` sets one ACL and then moves it in proportion to an index. `size_limit` sets no catch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lbar.advice import ices, limits, size_limit
from lbar.advice.limits import Limit, Policy
from lbar.advice.result import Advice, NoAdviceError, Step, between, last_years, mean_of
from lbar.config.advice import AdviceSettings, Rule
from lbar.config.stock import StockSettings
from lbar.core.arrays import ByYear, Floats
from lbar.core.messages import Message, say
from lbar.core.wording import plural, year_ranges
from lbar.status.integrated import IntegratedStatus
from lbar.status.model import StatusModel
from lbar.status.uncertainty import StatusDraws

ICES_RULES: tuple[ices.IcesRule, ...] = ("rfb", "chr", "rb")
# The names of two catch policies that every projection and closed loop includes for comparison.
TODAYS_CATCH, NO_FISHING = "today's catch", "no fishing"
# A status over STALE years older than the advice gets a warning; over TOO_OLD years, a refusal.
STALE, TOO_OLD = 3, 10
# Warn of an OFL over LARGEST_RISE times the recent catch: it depends almost wholly on the estimate
# that fishing is light. The second threshold applies instead when the ACL's yearly rise is capped.
LARGEST_RISE, LARGEST_STEPPED_RISE = 2.0, 4.0
# After a deep cut, capped rises from the last ACL would take decades to reopen the fishery. So the
# ACL may then go straight to this share of the uncapped ACL. `_after_a_rise` says when.
REOPENING = 0.4
# A fishery counts as closed if every catch since some year is under CLOSED_SHARE of the smallest
# catch in the OPEN_YEARS before that year.
CLOSED_SHARE = 0.25
OPEN_YEARS = 3
# How many years' index is averaged, and how many years before the advice it may end.
INDEX_YEARS = 2
OLDEST_INDEX = 3


def ramp(depletion: Floats, lowest: float, top: float) -> Floats:
    """Return the share of the ABC that is allowed at each depletion.

    The share is 1 from a depletion of `top` up, and 0 from `lowest` down. Between them it is curved
    so that the catch falls in a straight line, given an ABC in proportion to biomass.
    """
    return np.clip(top / (top - lowest) * (1 - lowest / np.maximum(depletion, 1e-12)), 0, 1)


def catch_before_closure(catch: ByYear) -> float:
    """Return the mean catch of the last open years, or 0 if the fishery is open.

    A closure seldom stops all bycatch, so it is recognised by a steep fall in the catch that lasts
    to the end of the series.
    """
    catches = [catch[year] for year in sorted(catch)]
    for start in range(1, len(catches)):
        before = catches[:start][-OPEN_YEARS:]
        if max(catches[start:]) < CLOSED_SHARE * min(before):
            return float(np.mean(before))
    return 0.0


def _after_a_rise(
    limit: Limit, allowed: Step, is_on_ramp: bool, catches: ByYear, options: AdviceSettings
) -> list[Step]:
    """Cap the rise of the ACL, and return the steps of arithmetic. The last step is the ACL.

    `allowed` is the ACL before any cap. The cap, `most`, is the last ACL (or else the recent catch)
    raised by `options.largest_rise` for each year since.

    The ACL may exceed the cap to reopen a fishery. That applies if the last ACL or recent catch is
    0, if the catches show a closure, or if an earlier ACL may have been a cut and the stock is
    still on the ramp.
    """
    rise = options.largest_rise
    if rise is None:
        return [allowed]
    recent = last_years(catches, options.recent_years)
    years = 1
    before_closure = 0.0
    may_be_cut = bool(options.last_acl)
    if limit.earlier_catches:
        before = Step("Last ACL", limit.earlier_catches[-1], "", "catch")
        may_be_cut |= min(limit.earlier_catches) < mean_of(recent)
    elif options.last_acl:
        year, last_acl = max(options.last_acl.items())
        before = Step("Last ACL", last_acl, f"Set for {year}", "catch")
        years = limit.year - year
    else:
        before = Step(
            "Recent catch", mean_of(recent), f"The mean of {year_ranges(recent)}", "catch"
        )
        before_closure = catch_before_closure(catches)
    most = before.value * (1 + rise) ** years
    # `catch` is the reopening catch: a share of `allowed`, and at most one rise above the catch
    # before any closure. It becomes the ACL only if the fishery may reopen and it exceeds `most`.
    catch, how = (
        REOPENING * allowed.value,
        f"{REOPENING:.0%} of the limit before any rise, to reopen",
    )
    if 0 < before_closure * (1 + rise) < catch:
        catch = before_closure * (1 + rise)
        how = f"The catch before the closure, raised by {rise:.0%}"
    may_reopen = not before.value or before_closure or (may_be_cut and is_on_ramp)
    if may_reopen and most < catch:
        allowed = Step("ACL", catch, how, "catch")
    elif most < allowed.value:
        allowed = Step("ACL", most, "The most after a rise", "catch")
    how = f"That, raised by {rise:.0%} for {plural(years, 'year')}"
    return [before, Step("Most after a rise", most, how, "catch"), allowed]


def annual_catch_limit(limit: Limit, catches: ByYear, options: AdviceSettings) -> Advice:
    """Return the ABC, cut on the ramp and then capped at the largest rise."""
    abc = limit.abc(options.p_star)
    catch = abc.catch
    steps = [*abc.steps]
    how = "The ABC, as there is no biomass for a ramp"
    is_on_ramp = False
    depletion = limit.future.depletion
    if depletion is not None:
        lowest, top = options.ramp
        share = ramp(depletion, lowest, top).mean()
        catch *= share
        how = "The ABC on the ramp"
        median = float(np.median(depletion))
        is_on_ramp = median < top
        biomass = f"The median of the draws, in {limit.year - 1}"
        shape = f"The mean over the draws: 1 from {top:.0%} of unfished, and 0 at {lowest:.0%}"
        steps += [
            Step("Spawning biomass over unfished", median, biomass),
            Step("Share on the ramp", share, shape),
            Step("ABC on the ramp", catch, "ABC × that share", "catch"),
        ]
    steps += _after_a_rise(limit, Step("ACL", catch, how, "catch"), is_on_ramp, catches, options)
    return abc._replace(catch=steps[-1].value, steps=tuple(steps))


def indexed_catch(
    index: ByYear, year: int, rate: float | None, anchor: Callable[[], tuple[Advice, range]]
) -> Advice:
    """Advise a catch of `rate` times the latest index.

    If `rate` is None, `anchor` is called. It returns an ACL and the years whose stock that ACL was
    based on. The rate is then the ACL over the mean index of those years.
    """

    def mean_index(quantity: str, years: range) -> Step:
        values = between(index, years[0], years[-1])
        if not any(values.values()):
            raise NoAdviceError.of("index_years_missing", years=years)
        return Step(quantity, mean_of(values), f"The mean of {year_ranges(values)}")

    if not index:
        raise NoAdviceError.of("no_index")
    end = max(*index, year - OLDEST_INDEX) + 1
    latest = mean_index("Latest index (I)", range(end - INDEX_YEARS, end))
    acl = Advice(year)
    steps = []
    how = "Held"
    if not rate:
        acl, years = anchor()
        behind_acl = mean_index("Index behind the ACL", years)
        steps = [acl.steps[-1], behind_acl]
        rate = acl.catch / behind_acl.value
        how = "ACL over that index"
    catch = rate * latest.value
    steps += Step("Catch per index (H)", rate, how), latest, Step("Catch", catch, "H × I", "catch")
    return Advice(year, catch, tuple(steps), acl.warnings, {"catch_per_index": rate})


@dataclass(frozen=True, eq=False)
class StatusRules:
    """The rules for one stock, with advice that starts in `year`.

    `get_model` and `get_draws` are called only by a rule that needs them, since in a closed loop
    they cost a fit. The model must have an F and a length at maturity. Either function may raise
    NoAdviceError.
    """

    get_model: Callable[[], StatusModel]
    get_draws: Callable[[StatusModel], StatusDraws]
    catch: ByYear
    index: ByYear
    settings: StockSettings
    year: int
    seed: int

    @property
    def options(self) -> AdviceSettings:
        return self.settings.advice

    @cached_property
    def model(self) -> StatusModel:
        model = self.get_model()
        if self.year - model.last_year > TOO_OLD:
            raise NoAdviceError.of("status_too_old", age=self._age_of(model))
        return model

    def _age_of(self, model: StatusModel) -> Message:
        last = int(model.last_year)
        return say("status_age", last=last, years=self.year - last, year=self.year)

    @property
    def recent_catch(self) -> float:
        return mean_of(last_years(self.catch, self.options.recent_years))

    @cached_property
    def limit(self) -> Limit:
        """Draws of the catch at the limit F, in the first year of the advice."""
        limit = self._project(self.model)
        warnings = limit.warnings
        ofl = limit.of_draws(0.5)
        recent = self.recent_catch
        is_stepped = self.options.has_stepped_acl
        if ofl > (LARGEST_STEPPED_RISE if is_stepped else LARGEST_RISE) * recent:
            warning = say(
                "ofl_untested" if is_stepped else "ofl_far_above_catch",
                size=f"{ofl / recent:.1f} times" if recent else "far above",
                record=", and above any catch on record" if ofl > max(self.catch.values()) else "",
            )
            warnings = (warning, *warnings)
        return limit._replace(least_sigma=self.options.least_sigma, warnings=warnings)

    def _project(self, model: StatusModel) -> Limit:
        """Carry the integrated model's stock forward. For other models, scale the recent catch."""
        if not any(self.catch.values()):
            raise NoAdviceError.of("no_catch")
        if model.status.limit == np.inf:
            raise NoAdviceError.of("no_limit_f")
        rng = np.random.default_rng(self.seed)
        if not isinstance(model.status, IntegratedStatus):
            return limits.from_recent_catch(
                self.catch,
                model.status,
                model.history.years,
                self.get_draws(model),
                target=model.biology.target_spr,
                year=self.year,
                recent_years=self.options.recent_years,
                rng=rng,
            )
        if not model.data.has_catch:
            raise NoAdviceError.of("fitted_without_catch")
        interim_catch = self.options.interim_catch
        return limits.from_projection(
            model.status,
            self.recent_catch if interim_catch is None else interim_catch,
            year=self.year,
            model_error=self.settings.status.model_error,
            count=self.settings.status.draws,
            rng=rng,
        )

    def for_year(self, rule: Rule, limit: Limit) -> Advice:
        """Return one year's OFL, ABC or ACL."""
        if rule == "acl":
            return annual_catch_limit(limit, self.catch, self.options)
        return limit.ofl() if rule == "ofl" else limit.abc(self.options.p_star)

    def policy(self, rule: Rule) -> Policy:
        """Return the function that sets a year's catch from that year's Limit, by this rule."""
        return lambda limit: self.for_year(rule, limit).catch

    def plan(self, rule: Rule) -> list[Limit]:
        """Return the limit in each year of the advice, if this rule is followed."""
        return limits.schedule(self.limit, self.policy(rule), self.options.years)

    def _acl_and_its_years(self) -> tuple[Advice, range]:
        end = int(self.model.last_year) + 1
        return self.apply("acl"), range(end - self.options.recent_years, end)

    def apply(self, rule: Rule) -> Advice:
        """Return a rule's advice for the first year."""
        if rule == "indexed":
            rate = self.options.catch_per_index
            return indexed_catch(self.index, self.year, rate, self._acl_and_its_years)
        if rule == "size_limit":
            advice = size_limit.least_limit(self.model.status, self.settings, self.year)
        else:
            advice = self.for_year(rule, self.limit)
        if self.year - self.model.last_year <= STALE:
            return advice
        stale = say("status_stale", age=self._age_of(self.model))
        return advice._replace(warnings=(stale, *advice.warnings))
