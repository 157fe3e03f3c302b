"""Find all that could stop a stock's stages, without fitting any model to its lengths."""

import numpy as np
import pandas as pd

from lbar.advice.adviser import INDEX_RULES, last_data_year
from lbar.advice.ices import OTHER_UNIT
from lbar.biology.sampled_fish import derive_life
from lbar.biology.stock import biology_of, resolve_life
from lbar.config.advice import LIMIT_RULES, AdviceSettings
from lbar.config.project import Config
from lbar.core.messages import Notes
from lbar.core.wording import join_words
from lbar.data.confidentiality import Withholding, with_rule_settled
from lbar.data.observations import Observations, Sources, gather
from lbar.data.sample import Sample, describe_sampling, sample_of, take_means, unit_of
from lbar.errors import InputError, Problems
from lbar.models import Stock
from lbar.models.estimators import check_searches
from lbar.models.inputs import ModelData
from lbar.models.integrated.inputs import build_fishery
from lbar.stages.diagnose import outside_table

# A length in the advice settings that is under this share of Linf is taken to be in another unit.
SHORTEST = 0.11
# The last annual catch limit (ACL) is refused if it is more than this many years old. It would say
# nothing of how fast the catch may rise now.
OLDEST_ACL = 10
# An index trigger that lies outside the index's range by this factor is taken to be in another
# unit.
TRIGGER_RANGE = 10


def check_stock(
    key: str, config: Config, sources: Sources, *, is_strict: bool
) -> tuple[Stock | None, list[str]]:
    """Return the stock's mean-length data and its warnings. Raise all its problems at once.

    The data are None if the mean lengths cannot be fitted. With `is_strict`, as in `lbar check`,
    lengths that seem to be in another unit than Linf raise an error. In a run they only give a
    warning, so that the other stocks can go on.
    """
    settings = config.stocks[key]
    notes = Notes()
    problems = Problems()
    unit = unit_of(settings, sources)
    used = [sources[use.source] for use in settings.sources]
    # Whether life-history values may be borrowed by species name, or fitted to sampled fish.
    is_derived = settings.scientific_name or any(source.fish is not None for source in used)
    observed = None
    with problems.gather():
        observed = gather(settings, sources, unit, notes)
    # A life history that is all in the config can be checked even if the data failed to load.
    if not is_derived and (observed or not any(source.constants for source in used)):
        with problems.gather():
            life = resolve_life(settings, observed or Observations(unit), notes).history
    if observed:
        with problems.gather():
            rule = with_rule_settled(config, sources).confidentiality
            observed = Withholding(rule, settings, sources).apply(observed, notes)
            sample = sample_of(observed, settings, notes)
            if is_derived:
                derived = derive_life(observed, key, config, sources)
                observed.derived = derived.values
                notes += derived.notes
                try:
                    life = resolve_life(settings, observed, notes).history
                except InputError as error:
                    # A failed fit to the sampled fish is why a value is missing, so report that
                    # first.
                    causes = (note.message for note in notes if note.code == "sample_not_fitted")
                    raise InputError(*causes, *error.problems) from None
            means = take_means(sample, settings, notes)
            describe_sampling(sample, settings, notes)
    if settings.outside:
        with problems.gather():
            outside_table(settings.outside, sources[settings.outside.source])
    problems.raise_any()

    _check_advice(settings.advice, sample, means, life.linf)
    if settings.models.integrated:
        build_fishery(key, sample, settings, notes)
    data = ModelData(key, sample, means, settings, notes, life.m, life.b)
    if is_strict and data.is_in_other_unit:
        raise InputError(data.obstacle)
    if not data.stock:
        is_rescued = settings.models.integrated and not data.is_in_other_unit
        subject = "Its mean lengths" if is_rescued else "It"
        return None, [f"{subject} will not be fitted. {data.obstacle}"]
    if is_strict or settings.status.selectivity.l50 or settings.status.selectivity.rule:
        biology_of(key, sample, settings, notes)
    warnings = notes.warnings + check_searches(data.stock, settings)
    for column, needed_by in {"catch": LIMIT_RULES, "index": INDEX_RULES}.items():
        rules = [name for name in settings.advice.rules if name in needed_by]
        if rules and column not in sample.observed.series:
            warnings.append(
                f"There will be no advice from {join_words(rules)}, as the sources have no"
                f" {column}."
            )
    return data.stock, warnings


def _check_advice(
    options: AdviceSettings, sample: Sample, means: pd.DataFrame, linf: float
) -> None:
    """Refuse the settings of the advice that the data show to be mistakes."""
    problems = Problems()
    series = sample.observed.series.reindex(columns=["catch", "index"])
    last = last_data_year(sample, means)
    first = options.year or last + 1
    if first <= last:
        problems.say("advice_year_past", year=first, last=last)
    if not options.rules and options != AdviceSettings():
        problems.say("advice_without_rules")
    if options.last_acl and not first - OLDEST_ACL <= max(options.last_acl) < first:
        problems.say("last_acl_year", year=max(options.last_acl), first=first, oldest=OLDEST_ACL)
    largest = series["catch"].max()
    for key, catches in (("last_acl", options.last_acl.values()), ("catches", options.catches)):
        catch = max(catches, default=0)
        if catch > OTHER_UNIT * largest > 0:
            problems.say("advice_catch_impossible", key=key, catch=catch, ratio=catch / largest)
    trigger = options.i_trigger
    lowest, highest = series["index"].agg(["min", "max"])
    if trigger and (trigger < lowest / TRIGGER_RANGE or trigger > highest * TRIGGER_RANGE):
        problems.say("trigger_impossible", trigger=trigger, lowest=lowest, highest=highest)
    if (
        options.lc
        and sample.observed.lengths is None
        and not np.isclose(options.lc, sample.lc.value)
    ):
        problems.say("advice_lc_of_means", lc=sample.lc.value)
    lengths = [("lc", options.lc), ("reference_length", options.reference_length)]
    for key, length in lengths + [("min_lengths", length) for length in options.min_lengths]:
        if length and not SHORTEST * linf < length < linf:
            problems.say("advice_length_impossible", key=key, length=length, linf=linf)
    problems.raise_any()
