"""Everything that could stop a stock's stages, found without fitting anything."""

from __future__ import annotations

from collections.abc import Mapping

from lbar.advice.obstacles import check_advice
from lbar.biology.stock import biology_of, resolve_life
from lbar.config.project import Config
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes
from lbar.data.confidentiality import with_rule_settled
from lbar.data.observations import Observations, gather
from lbar.data.sample import Sample, compute_mean_lengths, sample_of, select_lc, unit_of
from lbar.errors import BeyondLinfError, InputError, Problems
from lbar.ingest.dataset import Dataset
from lbar.models import Stock
from lbar.models.estimators import check_searches
from lbar.models.inputs import build_stock
from lbar.models.integrated.inputs import build_fishery
from lbar.stages.diagnose import outside_table
from lbar.stages.fit_life_history import fit_life_history
from lbar.status import LifeHistory


def _derived_life(sample: Sample, settings: StockSettings) -> LifeHistory:
    """Where a fit has failed, its warning is the cause of what is then missing."""
    try:
        return resolve_life(settings, sample.observed, sample.notes).history
    except InputError as error:
        failures = (note.message for note in sample.notes if note.code == "sample_not_fitted")
        raise InputError(*failures, *error.problems) from None


def check_stock(
    key: str, config: Config, sources: Mapping[str, Dataset], *, is_strict: bool
) -> tuple[Stock | None, list[str]]:
    """The stock, if it can be fitted, and its warnings. Raises all its problems at once.

    Lengths in a smaller unit than Linf stop only their own stock, so a run need not be strict.
    """
    settings, notes, problems = config.stocks[key], Notes(), Problems()
    unit, observed = unit_of(settings, sources), None
    with problems.gather():
        observed = gather(settings, sources, unit, notes)
    own = [sources[use.source] for use in settings.sources]
    is_derived = settings.scientific_name or any(one.fish is not None for one in own)
    with problems.gather():
        # Whatever the data hold, a given life history can still be checked in the same run.
        if not is_derived and (observed or not any(one.constants for one in own)):
            life = resolve_life(settings, observed or Observations(unit), notes).history
    with problems.gather():
        if observed:
            rule = with_rule_settled(config, sources).confidentiality
            if rule.enabled:
                sample = select_lc(sources, settings, rule)
            else:
                sample = sample_of(observed, settings, notes)
            if is_derived:
                sample = fit_life_history(sample.observed, key, config, sources).added_to(sample)
                life = _derived_life(sample, settings)
            means = compute_mean_lengths(sample, settings)
    with problems.gather():
        if settings.outside:
            outside_table(settings.outside, sources[settings.outside.source])
    problems.raise_any()
    lacking = check_advice(means, life.linf, settings)
    if settings.models.integrated:
        build_fishery(key, means.sample, settings, means.notes)
    try:
        stock = build_stock(key, means, settings, means.notes, m=life.m, b=life.b)
    except BeyondLinfError as error:
        if is_strict and error.blames_units:
            raise
        is_rescued = settings.models.integrated and not error.blames_units
        return None, [f"{'Its mean lengths' if is_rescued else 'It'} will not be fitted. {error}"]
    if is_strict or settings.status.selectivity.l50 or settings.status.selectivity.rule:
        biology_of(key, means, settings, means.notes)
    return stock, [*means.notes.warnings, *check_searches(stock, settings), *lacking]
