"""A stock's advice, its arithmetic, and the options beside it."""

from __future__ import annotations

import math

import numpy as np

from lbar.assessment.advise_catch import Refusal, StockAdvice
from lbar.results import Tables
from lbar.rounding import round_step

RISK_ROWS = 12
# The table of risk runs to this chance of overfishing, or to this many times the OFL.
HIGHEST_RISK, FURTHEST = 0.9, 2.5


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


def of_advice(found: StockAdvice) -> Tables:
    tables = Tables("advise_catch")
    for rule, one in found.by_rule.items():
        row = {"stock": found.key, "rule": rule, "unit": found.units["catch"]}
        if isinstance(one, Refusal):
            tables.add("advice", **row, **one._asdict())
            continue
        tables.add(
            "advice",
            **row,
            **{
                n: getattr(one, n)
                for n in ("year", "catch", "landings", "min_length", "valid_years")
            },
            lower=one.interval[0],
            upper=one.interval[1],
            recent_catch=found.recent_catch,
            reason="",
            instead="",
        )
        tables.add_rows(
            "advice_steps",
            ((rule, s.quantity, s.value, found.units.get(s.kind, ""), s.how) for s in one.steps),
        )
    _add_risks(found, tables)
    tables.add_rows("size_limits", found.size_limits)
    return tables
