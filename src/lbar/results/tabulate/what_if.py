"""The tables behind a report's sliders."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import yaml

from lbar.assessment.refits import Refit
from lbar.assessment.vary_choices import Variations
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


def _answers(refit: Refit, targets: list[float]) -> Iterator[dict[str, Any]]:
    if not (status := refit.status):
        yield from ({"status": refit.verdict} for _ in targets)
        return
    used = {"m_used": status.life.m, "linf_used": status.life.linf, "spr": status.spr}
    for target in targets:
        against = replace(status, limit=float(status.f_at(target)[-1]))
        yield used | latest(against) | {"status": against.verdict}


def _add_fit(number: int, fit: Fit, key: str, tables: Tables) -> None:
    """The first series is of mean lengths, or of the main fleet's in the integrated model."""
    series = next(one for one in fit.fitted if one.stock == key)
    columns = {"year": series.years, "observed": series.observed, "predicted": series.predicted}
    tables.extend("what_if_fits", {"fit": number, **columns})


def of_variations(found: Variations) -> Tables:
    tables, numbers = Tables("vary_choices"), dict[Fit, int]()
    for name, choices in found.choices.items():
        for value, keys in choices:
            rows = [(".".join(path), _as_yaml(one)) for path, one in keys.items()] or [("", "")]
            tables.add_rows("what_if_settings", [(name, value, not keys, *row) for row in rows])
    for m, linf, lc, refit, caution in found.cases:
        row: dict[str, Any] = {"m": m.value, "linf": linf.value, "lc": lc.value}
        row |= {"lc_used": refit.means.sample.lc.value} if refit.means else {}
        if fit := refit.fit:
            if fit not in numbers:
                numbers[fit] = len(numbers) + 1
                _add_fit(numbers[fit], fit, found.key, tables)
            year = fit.histories[[one.name for one in fit.stocks].index(found.key)].years[-1]
            row |= {"fit": numbers[fit], "model": fit.model, "label": fit.label, "year": year}
        targets = found.choices["target_spr"]
        answers = _answers(refit, [one.value for one in targets])
        for target, answer in zip(targets, answers, strict=True):
            is_base = not any(one.keys for one in (m, linf, lc, target))
            said = {"is_base": is_base, "reason": refit.reason, "caution": caution}
            tables.add("what_if", **row, **answer, **said, target_spr=target.value)
    return tables
