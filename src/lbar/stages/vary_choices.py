"""Stage vary_choices: find the status at each combination of the values on a report's sliders.

The sliders are for M, Linf, Lc (the length from which fish count in the mean lengths) and the
target spawning potential ratio. Nothing is computed while a possible mistake in the data, a doubt,
is open.
"""

import itertools
import math
import re
from dataclasses import replace
from typing import Any

import pandas as pd
import yaml

from lbar.config.project import Config
from lbar.config.stock import ComplexSettings, StockSettings
from lbar.data.sample import Sample
from lbar.diagnostics.doubts.weighing import WeighedDoubt, open_questions
from lbar.diagnostics.refit import Reruns
from lbar.diagnostics.sliders import Sliders
from lbar.models import Fit, Stock
from lbar.models.families import Family
from lbar.results import Tables
from lbar.stages import Load
from lbar.stages.assess_status import latest_columns, model_columns
from lbar.status.model import StockStatus


def vary_choices(
    key: str,
    sample: Sample,
    means: pd.DataFrame,
    families: dict[str, Family],
    status: StockStatus,
    doubts: list[WeighedDoubt],
    settings: StockSettings,
    config: Config,
    load: Load,
    tables: Tables,
    complex_stocks: dict[str, Stock] | None = None,
    complex_settings: ComplexSettings | None = None,
) -> None:
    if open_questions(doubts) or not (settings.what_if.enabled and settings.diagnostics.enabled):
        return
    rule = config.confidentiality
    sources = load(use.source for use in settings.sources if rule.withholds)
    reruns = Reruns(key, complex_stocks or {}, complex_settings)
    sliders = Sliders(sample, means, families, status, settings, rule, sources, reruns)
    values = sliders.values()
    for name, slider in values.items():
        for value, keys in slider:
            rows = [(path, _as_yaml(setting)) for path, setting in keys.items()] or [("", "")]
            tables.add_rows("what_if_settings", [(name, value, not keys, *row) for row in rows])

    fit_numbers: dict[Fit, int] = {}
    for m, linf, lc in itertools.product(values["m"], values["linf"], values["lc"]):
        verdict, reason, caution, lc_used, model = sliders.case(m, linf, lc)
        row: dict[str, Any] = {"m": m.value, "linf": linf.value, "lc": lc.value, "lc_used": lc_used}
        row |= {"status": verdict, "reason": reason, "caution": caution}
        if model:
            fit = model.fit
            if fit not in fit_numbers:
                fit_numbers[fit] = len(fit_numbers) + 1
                # The first series is of mean lengths: the main fleet's, in the integrated model.
                series = next(series for series in fit.fitted if series.stock == key)
                points = {
                    "year": series.years,
                    "observed": series.observed,
                    "predicted": series.predicted,
                }
                tables.extend("what_if_fits", {"fit": fit_numbers[fit], **points})
            row |= model_columns(model) | {
                "fit": fit_numbers[fit],
                "m_used": model.status.life.m,
                "linf_used": model.status.life.linf,
                "spr": model.status.spr,
            }
        for target in values["target_spr"]:
            if model:
                at_target = replace(model.status, limit=float(model.status.f_at(target.value)[-1]))
                row |= {"status": status.rule.verdict(at_target), **latest_columns(at_target)}
            is_base = not (m.keys or linf.keys or lc.keys or target.keys)
            tables.add("what_if", **row, target_spr=target.value, is_base=is_base)


def _as_yaml(setting: Any) -> str:
    """Write a setting as one line of YAML.

    The setting is dumped inside a list, because YAML would follow a bare number with a line of
    "...".
    """
    in_a_list = yaml.safe_dump([setting], default_flow_style=True, sort_keys=False, width=math.inf)
    # People write 700 for 700.0.
    return re.sub(r"\.0(?=[,}\]])", "", in_a_list).strip()[1:-1]
