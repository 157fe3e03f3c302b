"""The report's section on other choices: its sentences, its figure and its sliders."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.report.figures.what_if import what_if
from lbar.report.loaded import StockResults
from lbar.report.markdown import interval
from lbar.report.sliders import is_m_estimated, sliders
from lbar.wording import join_words, plural

__all__ = ["FIGURES", "disagreements", "is_m_estimated", "overview", "sliders"]

FIGURES = (what_if,)
_NAMES = {"m": "M", "linf": "Linf", "lc": "Lc", "target_spr": "the target SPR"}
_OUTCOMES = {
    "overfishing": "overfishing",
    "not overfishing": "no overfishing",
    "uncertain": "an uncertain status",
    "inconclusive": "a Z no higher than M",
    "unknown": "an F but no limit",
}


def overview(r: StockResults) -> str:
    cases = r("what_if")
    varied = [shown for name, shown in _NAMES.items() if cases[name].nunique() > 1]
    counts = cases["status"].map(_OUTCOMES).fillna("no status").value_counts()
    found = join_words(f"{count:,} gave {outcome}" for outcome, count in counts.items())
    found = f"Of those, {found}" if len(counts) > 1 else f"All gave {counts.index[0]}"
    ratios = r("what_if", target_spr=r.status["target_spr"])["f_over_f_target"].dropna()
    spread = f" F/{r.target} runs from {interval(ratios.min(), ratios.max())}."
    tried = plural(len(cases), "combination" if varied[1:] else "value")
    return (
        f"The stock was assessed with {tried} of {join_words(varied)}."
        f" {found}.{spread * (len(ratios) > 1)}"
    )


def disagreements(r: StockResults) -> pd.DataFrame:
    """Sensitivities beside the slider's answer at nearly the same value, where the two differ."""
    cases, found = r("what_if", target_spr=r.status["target_spr"]), []
    base = cases[cases["is_base"].astype(bool)]
    for own in r("sensitivities", setting=["m", "linf", "lc"]).itertuples() if len(base) else ():
        is_same = {name: cases[name] == base[name].iloc[0] for name in ("m", "linf", "lc")}
        is_same[own.setting] = ~is_same[own.setting] & (
            (cases[own.setting] / own.value - 1).abs() < 0.02
        )
        for other in cases[np.all([*is_same.values()], axis=0)].itertuples():
            ratios = own.f_over_f_target, other.f_over_f_target
            is_apart = abs(ratios[0] - ratios[1]) > 0.1 * max(ratios)
            if is_apart or pd.isna(ratios[0]) != pd.isna(ratios[1]):
                found.append(
                    (own.case, ratios[0], own.status, ratios[1], other.status, other.label)
                )
    return pd.DataFrame(found, columns=["case", "kept", "kept_status", "afresh", "status", "label"])
