"""The report's section on other choices: its sentences, its figure and its sliders."""

from __future__ import annotations

from collections.abc import Iterator

from lbar.report.figures.what_if import what_if
from lbar.report.loaded import StockResults
from lbar.report.markdown import interval
from lbar.report.sliders import is_m_estimated, sliders
from lbar.wording import join_words, plural

__all__ = ["FIGURES", "overview", "remarks", "sliders"]

FIGURES = (what_if,)
_NAMES = {"m": "M", "linf": "Linf", "lc": "Lc", "target_spr": "the target SPR"}
_OUTCOMES = {
    "overfishing": "overfishing",
    "not overfishing": "no overfishing",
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


def remarks(r: StockResults) -> Iterator[str]:
    """What a reader might wrongly expect of a slider."""
    cases, life = r("what_if"), r("life_history")
    if cases["linf"].nunique() > 1:
        yield "K stays as it is when Linf moves, though estimates of the two tend to offset."
    if r("length_frequencies").empty:
        yield (
            f"Lc cannot be varied: the data are means of the fish from {r.status['lc']:g} {r.unit}"
            " up, and another Lc needs the lengths themselves."
        )
    if "l_mat" not in {*life["parameter"]}:
        yield "With no length at maturity there is no limit, and so no target to vary."
    if is_m_estimated(r):
        yield (
            "M was not given, so at its base value it is estimated afresh for each Linf. Any other"
            " value fixes it."
        )
    if (cases["model"] == "integrated").any():
        yield (
            "The integrated model takes M and Linf as the centres of its priors. It fits whole"
            " compositions, so Lc moves it only if more years become confidential."
        )
    if life["parameter"].str.match("(m|linf), ").any():
        yield "Each sex's own M and Linf move in proportion to the stock's."
    if len(r("estimates", parameter="m", label=list(r("what_if", model="effort")["label"]))):
        yield "The effort model estimates its own M, so the M given hardly moves it."
    if cases["model"].str.match("ssm|msm|mixed").any():
        yield "The other stocks of the complex keep their own values."
    if len(doubtful := cases["lc"][cases["caution"] != ""].unique()):
        yield (
            f"With an Lc of {join_words(f'{lc:g}' for lc in doubtful)} {r.unit} (starred), a run"
            " may withhold other years as confidential, and so give other answers than those shown."
        )
