"""Stage vary_choices: the status for every combination of other M, Linf, Lc and target.

The tables behind a report's sliders.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import yaml
from pydantic import ValidationError

from lbar.config.base import describe
from lbar.config.loading import merge
from lbar.config.project import Confidentiality
from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats
from lbar.core.messages import joined, say
from lbar.data.sample import MeanLengths
from lbar.diagnostics.doubts.weighing import open_questions
from lbar.diagnostics.refit import Reruns
from lbar.diagnostics.sliders import Choice, choices_of
from lbar.errors import InputError
from lbar.ingest.dataset import Dataset
from lbar.models import Fit
from lbar.results import Tables
from lbar.stages.assess_status import StockStatus, latest
from lbar.stages.fit_complex import ComplexFits
from lbar.status.model import StatusModel
from lbar.status.overfishing import Status

REFUSED = "refused"


class SliderCase(NamedTuple):
    """`by_target` has a status and verdict for each. `caution` says when a run might differ."""

    m: Choice
    linf: Choice
    lc: Choice
    verdict: str
    reason: str
    means: MeanLengths | None
    model: StatusModel[Any] | None
    by_target: list[tuple[Status, str]]
    caution: str = ""


@dataclass(frozen=True, eq=False)
class Variations:
    """The target needs no refit, so each case stands for all of them."""

    key: str
    choices: Mapping[str, list[Choice]] = field(default_factory=dict)
    cases: list[SliderCase] = field(default_factory=list)


def _with(settings: StockSettings, choices: Iterable[Choice]) -> StockSettings:
    """By the route that a config file takes, so that the keys shown are the keys assessed."""
    content = settings.model_dump(mode="json")
    for path, setting in (pair for choice in choices for pair in choice.keys.items()):
        nested = functools.reduce(lambda inner, name: {name: inner}, reversed(path), setting)
        content = merge(content, nested)
    try:
        return StockSettings.model_validate(content)
    except ValidationError as error:
        problems = describe(error, StockSettings)
        raise InputError(*(f"{'.'.join(map(str, at))}: {why}" for at, why in problems)) from None


def _caution(base: MeanLengths, lc: float, withheld: Floats, settings: StockSettings) -> str:
    """Whether a withheld year would pass at another Lc is itself a fact about its fish."""
    is_stricter = settings.lc.value and lc >= base.sample.lc.value
    # With the condition factor, which fish are dropped in one year depends on the other years.
    is_sure = not settings.screening.condition_factor and (is_stricter or not len(base.withheld))
    return "" if is_sure or not len(withheld) else say("may_withhold_others", years=withheld)


def _case(reruns: Reruns, targets: list[Choice], m: Choice, linf: Choice, lc: Choice) -> SliderCase:
    try:
        choice, means = reruns.under(_with(reruns.settings, (m, linf, lc)))
        verdict = choice.verdict(reruns.base.rule)
        reason, model = str(joined(choice.reasons)), choice.model
    except (ValueError, ArithmeticError) as error:
        # Bad input, or numerical trouble. A value that was only tried must not stop the base case.
        verdict, reason, means, model = REFUSED, " ".join(str(error).splitlines()), None, None
    base = reruns.base.fits.means
    withheld = (means or base).withheld
    if len(more := np.setdiff1d(withheld, base.withheld)):
        reason = joined([say("withheld_at_other_lc", years=more), reason])
    caution = _caution(base, lc.value, withheld, reruns.settings) if lc.keys else ""
    statuses = [
        replace(model.status, limit=float(model.status.f_at(target.value)[-1]))
        for target in targets
        if model
    ]
    by_target = [(status, reruns.base.rule.verdict(status)) for status in statuses]
    return SliderCase(m, linf, lc, verdict, reason, means, model, by_target, caution)


def vary_choices(
    status: StockStatus,
    settings: StockSettings,
    rule: Confidentiality,
    sources: Mapping[str, Dataset],
    together: ComplexFits | None = None,
) -> Variations:
    """`sources` are needed only when `rule` withholds."""
    is_in_doubt = open_questions(status.readings)
    if is_in_doubt or not (settings.what_if.enabled and settings.diagnostics.enabled):
        return Variations(status.fits.key)
    reruns = Reruns(status, settings, together, rule, sources)
    choices = choices_of(status, settings)
    grid = itertools.product(choices["m"], choices["linf"], choices["lc"])
    cases = [_case(reruns, choices["target_spr"], *one) for one in grid]
    return Variations(status.fits.key, choices, cases)


def _plain(setting: Any) -> Any:
    """700, as people write it, for 700.0."""
    if isinstance(setting, dict):
        return {name: _plain(one) for name, one in setting.items()}
    return int(setting) if isinstance(setting, float) and setting.is_integer() else setting


def _as_yaml(setting: Any) -> str:
    in_a_list = yaml.safe_dump(
        [_plain(setting)], default_flow_style=True, sort_keys=False, width=math.inf
    )
    return in_a_list.strip()[1:-1]


def _add_fit(number: int, fit: Fit, key: str, tables: Tables) -> None:
    """The first series is of mean lengths, or of the main fleet's in the integrated model."""
    series = next(one for one in fit.fitted if one.stock == key)
    columns = {"year": series.years, "observed": series.observed, "predicted": series.predicted}
    tables.extend("what_if_fits", {"fit": number, **columns})


def _whatever_the_target(case: SliderCase) -> dict[str, Any]:
    row = {"m": case.m.value, "linf": case.linf.value, "lc": case.lc.value, "status": case.verdict}
    row |= {"reason": case.reason, "caution": case.caution}
    if case.means:
        row["lc_used"] = case.means.sample.lc.value
    if model := case.model:
        row |= {"model": model.fit.model, "label": model.fit.label, "year": model.history.years[-1]}
        life = model.status.life
        row |= {"m_used": life.m, "linf_used": life.linf, "spr": model.status.spr}
    return row


def of_variations(found: Variations) -> Tables:
    tables, numbers = Tables("vary_choices"), dict[Fit, int]()
    for name, choices in found.choices.items():
        for value, keys in choices:
            rows = [(".".join(path), _as_yaml(one)) for path, one in keys.items()] or [("", "")]
            tables.add_rows("what_if_settings", [(name, value, not keys, *row) for row in rows])
    for case in found.cases:
        row = _whatever_the_target(case)
        if fit := case.model and case.model.fit:
            if fit not in numbers:
                numbers[fit] = len(numbers) + 1
                _add_fit(numbers[fit], fit, found.key, tables)
            row["fit"] = numbers[fit]
        for target, judged in itertools.zip_longest(found.choices["target_spr"], case.by_target):
            if judged:
                status, verdict = judged
                row |= latest(status) | {"status": verdict}
            is_base = not any(one.keys for one in (case.m, case.linf, case.lc, target))
            tables.add("what_if", **row, target_spr=target.value, is_base=is_base)
    return tables
