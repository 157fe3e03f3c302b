"""Apply the catch rules that rest on a status. Real advice and the closed loop both use this.

The overfishing limit (OFL) is the catch at the limit F. The acceptable biological catch (ABC) is
lower, to allow for uncertainty. The annual catch limit (ACL) is lower still for a depleted stock,
and rises only in steps. `indexed` moves an ACL with an index, and `size_limit` sets no catch.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from lbar.advice import ices, limits, size_limit
from lbar.advice.acl import Before, ControlRule, catch_before_closure, indexed_catch
from lbar.advice.futures import FittedFuture
from lbar.advice.limits import Limit, Planned, Policy
from lbar.advice.projections import Projections, under_catches, under_f
from lbar.advice.result import Advice, NoAdviceError, last_years, mean_of
from lbar.config.advice import LIMIT_RULES, AdviceSettings, Rule
from lbar.config.stock import StockSettings
from lbar.core.arrays import ByYear
from lbar.core.messages import Message, say
from lbar.core.wording import year_ranges
from lbar.status.integrated import IntegratedStatus
from lbar.status.model import StatusModel
from lbar.status.uncertainty import StatusDraws

ICES_RULES: tuple[ices.IcesRule, ...] = ("rfb", "chr", "rb")
# The names of two courses that every projection and closed loop has for comparison.
TODAYS_CATCH, NO_FISHING = "today's catch", "no fishing"
# Years from the status to the advice: with a warning, and at all.
STALE, TOO_OLD = 3, 10
# A limit this many times the recent catch rests on little but the estimate that fishing is light.
# An ACL that holds the catch back leaves only a larger one worth a warning.
LARGEST_RISE, LARGEST_STEPPED_RISE = 2.0, 4.0
# By default a projection runs for this many natural lifetimes, 1/M, within these years.
LIFETIMES, PROJECTION_YEARS = 3, (15, 50)


def ices_choices(rule: ices.IcesRule, options: AdviceSettings) -> ices.Choices:
    choices = options.model_dump(include={field.name for field in fields(ices.Choices)})
    choices["multiplier"] = options.multiplier.get(rule)
    return ices.Choices(**choices)


def lowest_limit(advice: Mapping[Rule, Advice]) -> Rule | None:
    """Return the first of the ACL, ABC and OFL that there is advice for."""
    return next((rule for rule in LIMIT_RULES if rule in advice), None)


@dataclass(frozen=True, eq=False)
class StatusRules:
    """The rules for one stock, with advice that starts in `year`.

    The model and its draws are asked for only by a rule that needs them, since in closed loop they
    cost a fit. The model must have an F and a maturity. Either function may raise NoAdviceError.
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
        return replace(limit, least_sigma=self.options.least_sigma, warnings=warnings)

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

    def _catch_before(self, plan: Sequence[Planned]) -> Before:
        """Return the catch from which an ACL may rise: the last one set, or the recent catch."""
        last_acl = self.options.last_acl
        recent = self.recent_catch
        if plan:
            was_limited = bool(last_acl) or min(year.catch for year in plan) < recent
            return Before(plan[-1].catch, was_limited)
        if last_acl:
            year = max(last_acl)
            return Before(last_acl[year], True, self.year - year, how=f"Set for {year}")
        how = f"The mean of {year_ranges(last_years(self.catch, self.options.recent_years))}"
        closure = catch_before_closure(self.catch)
        return Before(recent, False, name="Recent catch", how=how, before_closure=closure)

    def _for_year(self, rule: Rule, limit: Limit, plan: Sequence[Planned] = ()) -> Advice:
        """Return one year's OFL, ABC or ACL. `plan` has the years before it."""
        options = self.options
        if rule == "acl":
            control = ControlRule(options.p_star, options.ramp, options.largest_rise)
            return control.acl(limit, self._catch_before(plan))
        return limit.ofl() if rule == "ofl" else limit.abc(options.p_star)

    def _policy(self, rule: Rule) -> Policy:
        return lambda limit, plan: self._for_year(rule, limit, plan).catch

    def plan(self, rule: Rule) -> list[Planned]:
        """Return the limit and the catch in each year of the advice, if this rule is followed."""
        return limits.schedule(self.limit, self._policy(rule), self.options.years)

    def _acl_and_its_years(self) -> tuple[Advice, range]:
        end = int(self.model.last_year) + 1
        return self.apply("acl"), range(end - self.options.recent_years, end)

    def apply(self, rule: Rule) -> Advice:
        """Return a rule's advice for the first year."""
        if rule == "indexed":
            rate = self.options.catch_per_index
            return indexed_catch(self.index, self.year, rate, self._acl_and_its_years)
        if rule == "size_limit":
            advice = size_limit.least_limit(
                self.model.status,
                target=self.settings.status.target_spr,
                release_mortality=self.options.release_mortality,
                year=self.year,
            )
        else:
            advice = self._for_year(rule, self.limit)
        if self.year - self.model.last_year <= STALE:
            return advice
        stale = say("status_stale", age=self._age_of(self.model))
        return replace(advice, warnings=(stale, *advice.warnings))

    def with_later_years(self, rule: Rule, first: Advice, plan: list[Planned]) -> Advice:
        """Add the later years' OFL, ABC or ACL, given that the catches in `plan` are taken."""
        later = [self._for_year(rule, plan[at].limit, plan[:at]) for at in range(1, len(plan))]
        by_year = [(year.limit, advice) for year, advice in zip(plan, [first, *later], strict=True)]
        constant = math.nan
        if later:
            constant = limits.constant_catch(
                [Planned(limit, advice.catch) for limit, advice in by_year]
            )
        first, *later = (
            replace(advice, p_overfishing=limit.risk(advice.catch), constant_catch=constant)
            for limit, advice in by_year
        )
        return replace(first, later=tuple(later))

    def _repeating(self, advice: Advice) -> Policy:
        """Take the advised catch in every year from its own, and the recent catch until then."""
        return lambda limit, _: advice.catch if limit.year >= advice.year else self.recent_catch

    def projections(self, by_rule: Mapping[Rule, Advice]) -> Projections | None:
        """Project an integrated fit under each rule and constant catch. Return None for others."""
        options = self.options
        future = self.limit.future
        if not isinstance(future, FittedFuture):
            return None
        usual_years = int(np.clip(round(LIFETIMES / future.status.life.m), *PROJECTION_YEARS))
        years = max(options.projection_years or usual_years, options.years)
        courses = {}
        for rule, advice in by_rule.items():
            if rule != "size_limit":
                policy = self._policy(rule) if rule in LIMIT_RULES else self._repeating(advice)
                courses[str(rule)] = under_catches(self.limit, policy, years)
            elif advice.min_length:
                # Each draw keeps the F that today's catch would need without the size limit.
                stock = future.with_size_limit(advice.min_length, options.release_mortality)
                courses[rule] = under_f(stock, np.asarray(future.after(self.recent_catch).f), years)
        catches = {}
        lowest = lowest_limit(by_rule)
        if lowest and options.years > 1:
            catches[f"constant {lowest}"] = by_rule[lowest].constant_catch
        catches |= {f"catch {catch:.10g}": catch for catch in options.catches}
        catches |= {TODAYS_CATCH: self.recent_catch, NO_FISHING: 0}
        for name, catch in catches.items():
            courses[name] = under_catches(self.limit, limits.steady(catch), years)
        return Projections(
            years=self.limit.year + np.arange(years),
            last_year=future.last_year,
            today=future.today.depletion,
            target=options.target_biomass or self.settings.status.target_spr,
            overfished_below=self.settings.status.overfished_below,
            courses=courses,
        )
