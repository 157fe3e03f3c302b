"""A stock's advice, its arithmetic, and the options beside it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lbar.advice.projections import Projections
from lbar.assessment.advise_catch import Refusal, StockAdvice
from lbar.results import Tables
from lbar.rounding import round_step
from lbar.status.uncertainty import LEVEL

RISK_ROWS = 12
# The table of risk runs to this chance of overfishing, or to this many times the OFL.
HIGHEST_RISK, FURTHEST = 0.9, 2.5
_OF_ADVICE = "year catch landings min_length valid_years p_overfishing constant_catch"


def _add_risks(found: StockAdvice, tables: Tables) -> None:
    if (limit := found.limit) is None:
        return
    named = {found.recent_catch: "recent catch"} if found.recent_catch else {}
    for rule, one in found.by_rule.items():
        if not isinstance(one, Refusal) and not math.isnan(one.catch):
            named[one.catch] = f"{named[one.catch]}, {rule}" if one.catch in named else rule
    top = min(limit.catch_at(HIGHEST_RISK), FURTHEST * limit.catch_at(0.5))
    step = round_step(top, RISK_ROWS)
    levels = dict.fromkeys(step * np.arange(1, math.ceil(top / step) + 1), "") | named
    tables.add_rows("advice_risk", ((c, levels[c], limit.risk(c)) for c in sorted(levels)))


def _add_projections(found: Projections, unit: str, tables: Tables) -> None:
    chances = {"": 0.5, "_lower": (1 - LEVEL) / 2, "_upper": (1 + LEVEL) / 2}
    bases: dict[str, Any] = {"depletion": 1, "over_today": found.today, "over_target": found.target}
    for name, course in found.courses.items():
        each = {"scenario": name, "year": found.years, "catch": course.catch}
        columns = dict(
            each,
            **{
                quantity + end: np.quantile(course.depletion / base, chance, axis=1)
                for quantity, base in bases.items()
                for end, chance in chances.items()
            },
            unit=unit,
            ofl=course.ofl,
            p_overfishing=course.p_overfishing,
            p_catch_not_taken=course.is_short.mean(axis=1),
            p_above_target=(course.depletion >= found.target).mean(axis=1),
            p_overfished=(course.depletion < found.overfished_below).mean(axis=1),
        )
        tables.extend("projections", columns)
        for state, draws in found.states():
            columns = dict(
                each,
                state=state,
                today=np.median(found.today[draws]),
                p_overfishing=course.is_overfishing[:, draws].mean(axis=1),
                depletion=np.median(course.depletion[:, draws], axis=1),
            )
            tables.extend("decision_table", columns)
        year = found.year_rebuilt(course) or math.nan
        tables.add(
            "rebuilding",
            scenario=name,
            today_year=found.last_year,
            today=np.median(found.today),
            target=found.target,
            year_rebuilt=year,
            years_to_rebuild=np.maximum(year - found.years[0] + 1, 0),
        )


def of_advice(found: StockAdvice) -> Tables:
    tables = Tables("advise_catch")
    for rule, one in found.by_rule.items():
        row = {"stock": found.key, "rule": rule, "unit": found.units["catch"]}
        if isinstance(one, Refusal):
            tables.add("advice", **row, **one._asdict())
            continue
        for year in (one, *one.later):
            tables.add(
                "advice",
                **row,
                **{name: getattr(year, name) for name in _OF_ADVICE.split()},
                lower=year.interval[0],
                upper=year.interval[1],
                recent_catch=found.recent_catch,
                reason="",
                instead="",
            )
        tables.add_rows(
            "advice_steps",
            ((rule, s.quantity, s.value, found.units.get(s.kind, ""), s.how) for s in one.steps),
        )
    _add_risks(found, tables)
    if found.projections:
        _add_projections(found.projections, found.units["catch"], tables)
    tables.add_rows("size_limits", found.size_limits)
    return tables
