"""Give a real stock the advice of each catch rule, or else the reason why there is none.

An error in the catch data passes straight into the advice. So a rule gives no advice if the data
that it uses failed a check or are out of date, or if a doubt would change its answer. A doubt is a
feature of the input that could be a mistake, such as a tenfold step in the catch. Its alternative
is the input with that mistake corrected. An open doubt is one that the analyst must settle.

The rules themselves are in rules.py and ices.py. Lc is the length from which fish count in a mean.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from lbar.advice import ices, size_limit
from lbar.advice.result import Advice, NoAdviceError, between, mean_of
from lbar.advice.rules import ICES_RULES, StatusRules
from lbar.config.advice import LIMIT_RULES, Rule
from lbar.config.stock import StockSettings
from lbar.core.messages import Message, as_message, say
from lbar.data.sample import Sample
from lbar.data.series_entries import by_year
from lbar.diagnostics.doubts import Alternative, StockInputs
from lbar.diagnostics.doubts.weighing import WeighedDoubt, much_the_same, open_questions
from lbar.lengths import classes
from lbar.status.model import StatusModel, StockStatus
from lbar.status.uncertainty import StatusDraws
from lbar.status.verdict import UNDETERMINED

# A catch or index may end this many years before the lengths do.
OLDEST_SERIES = 2
# Mean lengths cannot yet reflect a recent catch that differs by a factor of CATCH_CHANGE or more
# from the mean catch of the YEARS_SEEN years before it.
CATCH_CHANGE, YEARS_SEEN = 1.5, 5
# A year gets no mean length if it has both under FEWEST_FOR_A_MEAN fish and under STRAY_SHARE of
# the median year's number.
FEWEST_FOR_A_MEAN, STRAY_SHARE = 20, 0.1
INDEX_RULES: tuple[Rule, ...] = ("indexed", *ICES_RULES)
# The checks of a fit whose failure points to a fault in the data, each with the kind of data.
_DATA_CHECKS = {
    "catch_units_steady": "catch",
    "catch_attainable": "catch",
    "catch_complete": "catch",
    "catch_agrees": "catch",
    "length_units_steady": "length",
    "lengths_within_reach": "length",
    "index_units_steady": "index",
}
_NEEDS_LESS = {
    "rfb": "ICES's rfb rule needs no status",
    "chr": "ICES's chr rule needs no status",
    "rb": "ICES's rb rule needs only catch and an index",
    "size_limit": "A size limit needs no catch",
}


def last_data_year(sample: Sample, means: pd.DataFrame) -> int:
    """Return the last year with any lengths, mean length or other series."""
    years = [*sample.observed.series.dropna(how="all").index, *means["year"]]
    if sample.observed.all_lengths is not None:
        years.append(sample.observed.all_lengths["year"].max())
    return int(max(years))


def counts_numbers(settings: StockSettings) -> bool:
    """Say whether a model's settings state that the index is of numbers and not of biomass."""
    models = settings.models.mlcr, settings.models.integrated
    return any(model and model.index == "numbers" for model in models)


def _ices_means(sample: Sample, ices_lc: float | None) -> tuple[float, dict[int, float]]:
    """Return the Lc and the yearly mean lengths that ICES's rules take."""
    lengths = sample.observed.lengths
    series = sample.observed.series
    if lengths is None:
        lc = sample.lc.value
        means = by_year(series, "mean_length")
        fish = series.get("n", pd.Series())
    else:
        table = classes.histogram(lengths.assign(year=lengths["year"] // 1), sample.lc.bin_width)
        counts = dict(zip(table.index.astype(int).tolist(), table.to_numpy(), strict=True))
        labels = table.columns.to_numpy(dtype=float)
        lc = ices_lc or ices.first_capture(labels, counts)
        means = ices.mean_labels(labels, counts, lc)
        fish = lengths.set_index("year")["count"]
    # These rules take a single year's mean as it is, so a few stray fish must not give one.
    fish = fish.groupby(np.floor(fish.index.to_numpy(dtype=float))).sum(min_count=1)
    too_thin = fish.index[fish < min(FEWEST_FOR_A_MEAN, STRAY_SHARE * fish.median())]
    return lc, {year: mean for year, mean in means.items() if year not in too_thin}


class Adviser:
    """Applies the catch rules to one stock, and withholds any advice that the data cannot support.

    `rules` applies the rules that need a status, and `indicators` has the data for ICES's rules.
    Both hold the input as it was read, with no doubt's alternative applied.
    """

    def __init__(
        self,
        sample: Sample,
        means: pd.DataFrame,
        status: StockStatus,
        doubts: Sequence[WeighedDoubt],
        settings: StockSettings,
        seed: int,
    ) -> None:
        self.status = status
        self.doubts = doubts
        self.options = settings.advice
        lengths = sample.observed.all_lengths
        self.last_sampled = int((means if lengths is None else lengths)["year"].max())
        stated_kind = sample.observed.catch_and_indices.stated("index", "kind")
        self.is_index_in_numbers = counts_numbers(settings) or stated_kind == "numbers"
        inputs = StockInputs(sample, settings, status.model and status.model.data)
        lc, ices_means = _ices_means(sample, self.options.lc)
        life = status.biology.life.history
        self.indicators = ices.Indicators(
            catch=inputs.catch,
            index=inputs.index,
            mean_length=ices_means,
            lc=lc,
            linf=life.linf,
            k=life.k,
        )
        year = self.options.year or last_data_year(sample, means) + 1
        self.rules = StatusRules(
            self._model, self._draws, inputs.catch, inputs.index, settings, year, seed
        )
        self._rules_under_doubts = [self._rules_under(weighed) for weighed in doubts]

    def _model(self) -> StatusModel:
        """Return the status model. Raise NoAdviceError unless it has an F and a maturity."""
        model = self.status.model
        if not model:
            was_fitted = self.status.verdict == UNDETERMINED
            why = "the fit failed a check" if was_fitted else "no model could be fitted"
            raise NoAdviceError.of("no_status", why=why)
        if not model.has_f:
            raise NoAdviceError.of("status_inconclusive")
        if not model.points:
            raise NoAdviceError.of("status_lacks_maturity")
        return model

    def _draws(self, model: StatusModel) -> StatusDraws:
        """Return the stock's status draws, whatever `model` is: refits have none of their own."""
        if not self.status.draws:
            raise NoAdviceError.of("status_lacks_draws")
        return self.status.draws

    def _rules_under(self, weighed: WeighedDoubt) -> StatusRules:
        """Return the rules with the model, catch and index of a doubt's alternative."""
        changed = weighed.doubt.alternative or Alternative()
        return replace(
            self.rules,
            get_model=lambda: weighed.refit or self.rules.model,
            catch=self.rules.catch if changed.catch is None else changed.catch,
            index=self.rules.index if changed.index is None else changed.index,
        )

    def _apply(self, rule: Rule, rules: StatusRules) -> Advice:
        if rule in ICES_RULES:
            indicators = replace(self.indicators, catch=rules.catch, index=rules.index)
            return ices.ices_advice(rule, indicators, self.options)
        return rules.apply(rule)

    def _subjects_of(self, rule: Rule) -> set[str]:
        """Name what a rule rests on: any of "catch", "index", "length" and the status "model"."""
        if rule == "indexed" and self.options.catch_per_index:
            return {"index"}
        if rule in ICES_RULES:
            subjects = {"index"}
            finds_rate = rule == "chr" and not self.options.harvest_rate
            if finds_rate or not self.options.last_advice:
                subjects.add("catch")
            if finds_rate or rule == "rfb":
                subjects.add("length")
            return subjects
        subjects = {"model", "length"} if rule == "size_limit" else {"model", "length", "catch"}
        if rule == "indexed" or (self.status.model and self.status.model.fit.model == "mlcr"):
            subjects.add("index")
        return subjects

    def _fault_in_data(self, rule: Rule) -> Message | None:
        """Return the first fault in the data that a rule rests on, if there is one."""
        subjects = self._subjects_of(rule)
        for model in self.status.verdicts:
            for check in model.fit.failures:
                if _DATA_CHECKS.get(check.name) in subjects:
                    return say("data_failed_check", **vars(check))
        questions = open_questions(self.doubts)
        if questions and "model" in subjects:
            return questions
        index = self.rules.index if rule in INDEX_RULES else {}
        for name, series in {"catch": self.rules.catch, "index": index}.items():
            if name in subjects and series and max(series) < self.last_sampled - OLDEST_SERIES:
                return say("series_stale", series=name, last=max(series), sampled=self.last_sampled)
        return None

    def _is_changed_by(self, rule: Rule, weighed: WeighedDoubt, rules: StatusRules) -> bool:
        """Say whether a doubt changes a rule's advice much. `rules` use the corrected input."""
        subjects = self._subjects_of(rule)
        subject = weighed.doubt.subject
        if subject not in subjects and not ("model" in subjects and weighed.refit):
            return False
        if subject == "length" and weighed.is_open:
            return True
        # The OFL, ABC and ACL get one answer, so that a doubt withholds all of them or none.
        compared = [rule]
        if rule in LIMIT_RULES:
            compared = ["ofl", "acl"] if "acl" in self.options.rules else ["ofl"]

        def size_of(name: Rule, rules: StatusRules) -> float:
            advice = self._apply(name, rules)
            return advice.min_length if math.isnan(advice.catch) else advice.catch

        try:
            return not all(
                much_the_same(size_of(name, self.rules), size_of(name, rules)) for name in compared
            )
        except NoAdviceError:
            return True

    def _lag_of_mean_lengths(self, rule: Rule) -> Message | None:
        """Return why a rule must not combine the catch with an F from mean lengths, or None.

        Mean lengths respond to a change in F only after some years. So their F does not match the
        recent catch if that catch has just changed greatly, or if a catch limit has already been
        set.
        """
        model = self.status.model
        catch = self.rules.catch
        if (
            not (catch and model and {"model", "catch"} <= self._subjects_of(rule))
            or model.is_integrated
        ):
            return None
        if self.options.last_acl:
            return say("second_limit")
        recent = between(catch, model.last_year - self.options.recent_years + 1, model.last_year)
        before = between(catch, min(recent) - YEARS_SEEN, min(recent) - 1) if recent else {}
        if any(before.values()):
            ratio = mean_of(recent) / mean_of(before)
            if not 1 / CATCH_CHANGE < ratio < CATCH_CHANGE:
                return say("catch_change_unseen", ratio=ratio, before=before)
        return None

    def attempt(self, rule: Rule) -> Advice | Message:
        """Return a rule's advice for the first year, or why there is none."""
        if fault := self._fault_in_data(rule):
            return fault
        try:
            advice = self._apply(rule, self.rules)
        except NoAdviceError as error:
            return as_message(error)
        if rule in ICES_RULES and self.is_index_in_numbers:
            advice = advice._replace(warnings=(*advice.warnings, say("index_in_numbers")))
        for weighed, rules in zip(self.doubts, self._rules_under_doubts, strict=True):
            if self._is_changed_by(rule, weighed, rules):
                return weighed.doubt.question
        return self._lag_of_mean_lengths(rule) or advice

    def gives(self, rule: Rule) -> bool:
        """Say whether a rule gives advice for this stock."""
        return isinstance(self.attempt(rule), Advice)

    def instead_of(self, rule: Rule) -> str:
        """Return a sentence that suggests a rule which needs less data, or says there is none."""
        simpler_rules: list[Rule] = [ices.rule_for(self.indicators.k) or "rb", "rb", "size_limit"]
        for simpler in simpler_rules:
            if simpler != rule and self.gives(simpler):
                needs = _NEEDS_LESS[simpler]
                if simpler in self.options.rules:
                    return f"{needs}, and does give advice here."
                return f"{needs}, and would give advice here: add {simpler} to advice.rules."
        if rule != "rb" and not (self.rules.index and self.rules.catch):
            return f"{_NEEDS_LESS['rb']}."
        return "No rule that needs less can give advice from these data."

    def size_limits(self, outcome: Advice | Message) -> Iterator[size_limit.Option]:
        """Yield the effects of some minimum lengths, given the `outcome` of the size_limit rule.

        The comparison is useful even if no minimum length meets the target. Nothing is yielded if
        the data are faulty or in doubt, or if there are no status draws.
        """
        is_in_doubt = isinstance(outcome, Message) and outcome.code == "doubt_open"
        if self.status.draws and not (is_in_doubt or self._fault_in_data("size_limit")):
            with suppress(NoAdviceError):
                status = self.rules.model.status
                yield from size_limit.options(status, self.status.draws, self.rules.settings)
