"""The tables behind a report's sliders."""

from __future__ import annotations

import itertools
import math
from typing import Any

import yaml

from lbar.assessment.vary_choices import SliderCase, Variations
from lbar.models import Fit
from lbar.results import Tables
from lbar.results.tabulate.status import latest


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
