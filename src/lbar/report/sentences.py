"""Compose the sentences of a stock's report that need more logic than a template should hold.

The functions for the first page come first, and use plain words for a manager. Z is total
mortality, and SPR is spawning per recruit over its unfished level. A label names one fit, and the
status model is the fit that gave the stock's status. The OFL is the catch at the overfishing limit,
the ABC is the acceptable biological catch, and the ACL is the annual catch limit.
"""

import math
from collections.abc import Iterable

import pandas as pd

from lbar.config.advice import LIMIT_RULES
from lbar.core.messages import catalogue, say
from lbar.core.wording import join_words, percent, plural
from lbar.errors import BEYOND_LINF
from lbar.report.figures import split
from lbar.report.loaded import StockResults
from lbar.report.markdown import WORDS, parameter_name, significant
from lbar.report.tables import advice_table
from lbar.results.columns import rank_of_topic

# Two models whose SPRs differ by less than this need no explanation.
SMALL_DIFFERENCE = 0.05
# A cut in the ACL that leaves more than this share of the ABC is too small to mention.
NOTABLE_SHARE = 0.995
# Reasons for having no status, the most informative first. Each is the code or the topic of a
# message in lbar's catalogue. "doubt_open" means that the data can be read in two ways.
_OBSTACLES = "doubt_open", BEYOND_LINF, "failed_check", "too_few_years"


def explain_no_status(results: StockResults, part: str) -> str:
    """Return a plain sentence on the chief reason why the stock has no status.

    `part` is "meaning" for what the reason means, or "remedy" for what would remove it.
    """
    codes = results.reason_codes
    topics = [catalogue()[code][0] for code in codes if code in catalogue()]
    chief = next((reason for reason in _OBSTACLES if reason in codes + topics), "other")
    return say(f"{part}_{chief}")


def _in_plain_words(parameters: Iterable[str]) -> str:
    return join_words(
        WORDS["plain_parameters"].get(name, parameter_name(name).lower()) for name in parameters
    )


def _most_worth_measuring(results: StockResults, borrowed: list[str]) -> list[str]:
    """Return the borrowed parameters behind the largest source of uncertainty that has any.

    `borrowed` names the life-history parameters that were taken from other stocks or species.
    """
    for driver in results("drivers")["input"]:
        behind_it = WORDS["drivers"][driver].get("parameters", ())
        if parameters := [name for name in behind_it if name in borrowed]:
            return parameters
    # No ranked source involves them, as when there is no status. Take the first: growth is listed
    # first, and the other values depend on it.
    return borrowed[:1]


def describe_assumed_values(results: StockResults) -> str:
    """Say which life-history values were borrowed or assumed, or nothing if none was."""
    borrowed = results.status["borrowed_values"].split(", ")
    assumed = [
        name for name in results.status["assumed_values"].split(", ") if name not in borrowed
    ]
    text = ""
    if any(borrowed):
        text += f"Borrowed from other stocks or species: {_in_plain_words(borrowed)}."
    if len(borrowed) > 1:
        worst = _in_plain_words(_most_worth_measuring(results, borrowed))
        text += f" Most worth measuring here: {worst}."
    if any(assumed):
        text += f" Assumed, not measured for this stock: {_in_plain_words(assumed)}."
    return text


def list_evidence(results: StockResults) -> str:
    """List the kinds of data that the status model was fitted to."""
    # The integrated model may use lengths from more gears, and so more years, than the mean lengths
    # do.
    years = results("compositions", label=results.label)["year"].nunique()
    kinds = [f"{plural(years or results.status['years_sampled'], 'year')} of fish lengths"]
    if len(results("fitted", label=results.label, series="catch")):
        kinds.append("the catch")
    if indices := results("fitted", label=results.label, series="index")["fleet"].nunique():
        kinds.append(f"{indices} indices of abundance" if indices > 1 else "an index of abundance")
    if results.status["model"] == "effort":
        kinds.append("fishing effort")
    return join_words(kinds)


def what_would_settle_it(results: StockResults) -> str:
    """Say that the integrated model's verdict depends on whether selectivity is dome-shaped.

    Return "" if it does not depend on that, or if another model gave the status.
    """
    chances = results("by_selectivity").set_index("selectivity")["p_overfishing"]
    if not results.is_integrated or (chances > 0.5).nunique() < 2:
        return ""
    return (
        "The answer turns on whether the gear misses the largest fish. If it does not, the"
        f" probability of overfishing is {percent(chances['flat'])}; if it may, it is"
        f" {percent(chances['either'])}. Those who know the fishery may be able to settle that."
    )


def describe_largest_doubt(results: StockResults) -> str:
    """Say what would most reduce the uncertainty in the status, and name its largest source."""
    # A driver is a source of uncertainty, and the largest comes first.
    driver, share = results("drivers").iloc[0]
    words = WORDS["drivers"][driver]
    remedy = words["remedy"]
    fitted = set(results("fitted")["series"])
    could_fit_catch = (
        results("series")["catch"].count()
        and len(results("length_frequencies"))
        and results("fits", model="integrated").empty
    )
    if driver == "Model error" and "catch" in fitted:
        remedy = (
            "An assessment from ages" if "index" in fitted else "An index of abundance, or ages"
        )
    elif driver in ("Model error", "Unseen recent change") and could_fit_catch:
        remedy = "A model that fits the catch too, since the data include it"
    return f"{remedy}. The largest share of the doubt, {share:.0%}, comes from {words['doubt']}."


def ranked_warnings(results: StockResults) -> pd.DataFrame:
    """Return the stock's warnings, the gravest first."""
    warnings = results("notes", level="warning")
    return warnings.sort_values(
        "topic", key=lambda topics: topics.map(rank_of_topic), kind="stable"
    )


def plain_warnings(results: StockResults) -> list[str]:
    """Return the warnings in plain words. The analyst's own caveats stay as they were written."""
    warnings = ranked_warnings(results).query("plain != ''")
    if not results.has_status_model:
        # The headline already says why there is no result, so warnings about a result are left out.
        warnings = warnings.query("topic not in ['status', 'selectivity', 'fit', 'diagnostics']")
    return list(warnings["plain"].unique())


def advice_in_brief(results: StockResults) -> str:
    """Return each rule's first advice, for a cell of the comparison page."""
    parts = []
    for row in advice_table(results).drop_duplicates("rule").itertuples():
        when = "" if row.reason or row.rule == "size_limit" else f" in {row.year:.0f}"
        parts.append(f"{row.name} {row.answer}{when}")
    return "; ".join(parts)


def year_of_limits(results: StockResults) -> int:
    """Return the first year of the OFL, which is the year that advice_risk.csv is about."""
    return int(results("advice", rule=LIMIT_RULES)["year"].min())


def chance_of_overfishing(results: StockResults, rule: str) -> str:
    """Return the probability of overfishing at a rule's catch in the first year of the OFL.

    It is a percentage as text, or "" if advice_risk.csv has no row for the rule.
    """
    risks = results("advice_risk")
    chances = risks["p_overfishing"][risks["basis"].str.contains(rf"\b{rule}\b")]
    return percent(chances.iloc[0]) if len(chances) else ""


def why_acl_is_under_abc(results: StockResults) -> str:
    """Return in words why the ACL is below the ABC, or "" if it is not notably so.

    The ramp cuts the ACL when spawning biomass is low. A cap on its yearly rise may cut it too.
    """
    steps = results("advice_steps", rule="acl").set_index("step")["value"]
    reasons = []
    if steps.get("Share on the ramp", 1) < NOTABLE_SHARE:
        reasons.append("the stock may be depleted")
    if steps["ACL"] < steps.get("ABC on the ramp", results.first("advice", "catch", rule="abc")):
        reasons.append("it may rise only in steps")
    return join_words(reasons)


def describe_changes_in_z(results: StockResults) -> str:
    """Say how Z has changed, for a status model in which Z changes in steps."""
    estimates = results("estimates", label=results.label, stock=[results.key, ""])
    values = estimates.set_index("parameter")["value"]
    z = list(values.filter(regex=r"^z\["))
    change_years = values.filter(regex="^change_point")
    if change_years.empty:
        was_sought = (
            results("fits", model=results.status["model"], reason="")["change_points"].max() > 0
        )
        verb = "found" if was_sought else "fitted"
        return f"No change in Z was {verb}: it is {z[0]:.2f} per year throughout."
    steps = join_words(
        f"{'rose' if after > before else 'fell'} to {after:.2f} at {year:.1f}"
        for before, after, year in zip(z, z[1:], change_years, strict=False)
        if pd.notna(after)
    )
    return f"Under {results.label}, Z was {z[0]:.2f} per year{', then ' if steps else ''}{steps}."


def status_candidates(results: StockResults, preferred_models: list[str]) -> list[str]:
    """Return the names of the models that could give the status, the most preferred first."""
    tried = {"complex", *results("fits")["model"]}
    # Without a catch, the integrated model is only a cross-check unless it gave the status.
    has_catch = len(results("fitted", series="catch"))
    if results.integrated_label and not (results.is_integrated or has_catch):
        tried.remove("integrated")
    return [WORDS["models"][model] for model in preferred_models if model in tried]


def list_integrated_data(results: StockResults) -> str:
    """List the years of lengths, catch and indices that the integrated model is fitted to."""
    label = results.integrated_label
    indices = results("fitted", label=label, series="index")["fleet"].nunique()
    names = {
        "composition": "lengths",
        "catch": "catch",
        "index": f"{indices} indices" if indices > 1 else "the index",
    }
    parts = []
    for series, name in names.items():
        if years := set(results("fitted", label=label, series=series)["year"]):
            count = plural(len(years), "year")
            parts.append(f"{count} of {name} ({min(years):.0f} to {max(years):.0f})")
    return join_words(parts)


def describe_fleet_selectivity(results: StockResults) -> str:
    """Say which lengths each fleet of the integrated model now catches, leaving out surveys."""
    values = results("estimates", label=results.integrated_label).set_index("parameter")["value"]
    surveys = set(results("fleets", is_survey=True)["fleet"])
    parts = []
    for fleet, curves in split(results("fleet_selectivity"), "fleet"):
        if fleet not in surveys:
            l50 = values.get(f"l50[{fleet}]", values.get("l50"))
            longest = curves.query("year == year.max()").iloc[-1]
            parts.append(
                f"{fleet or 'the fishery'} now selects about half of the fish of {significant(l50)}"
                f" {results.unit}, and {min(longest['selected'], 1):.0%} of those of"
                f" {significant(longest['length'])} {results.unit}"
            )
    return f"Relative to the length that it catches best, {'; '.join(parts)}."


def explain_difference(results: StockResults) -> str:
    """Say which step from the mean-length model to the integrated one moves SPR most.

    Each row of differences.csv is a step that adds one more difference between the two models.
    """
    steps = results("differences")
    start, end = steps["spr"].iloc[[0, -1]]
    first_model = steps["step"].iloc[0]
    if pd.isna(start):
        return (
            f"{first_model} gives a Z below M, and so no F. This model can give one because it"
            " lets fish outgrow Linf, and lets the data move growth and M. Each row of the table"
            " adds to those above it."
        )
    opening = f"SPR is {end:.0%} here and {start:.0%} under {first_model}."
    if abs(end - start) < SMALL_DIFFERENCE:
        return f"{opening} They agree."
    moves = steps.set_index("code")["spr"].diff() * math.copysign(100, end - start)
    why = say(f"because_{moves.idxmax()}")
    return say("largest_step", opening=opening, points=moves.max(), why=why)
