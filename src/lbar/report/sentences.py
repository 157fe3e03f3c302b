"""Sentences built from a stock's results, true whatever the outcome.

Sentences about the integrated model and LBSPR, true whatever the outcome.
"""

from __future__ import annotations

import math

import pandas as pd

from lbar.core.messages import say
from lbar.core.wording import join_words, percent, plural
from lbar.errors import BEYOND_LINF
from lbar.report.loaded import StockResults
from lbar.report.markdown import interval, is_missing, number, parameter_name, significant

# A difference in SPR below this needs no explanation.
SMALL = 0.05


def integrated_history(r: StockResults) -> str:
    rows = r("population", quantity="spr")
    lowest, last = rows.loc[rows["value"].idxmin()], rows.iloc[-1]
    text = (
        f"The latest fishing would in time leave {last['value']:.0%} of the unfished spawning per"
        " recruit"
    )
    if lowest["year"] == last["year"]:
        return f"{text}, the least in the series."
    return f"{text}; it was heaviest in {lowest['year']:.0f}, at {lowest['value']:.0%}."


def data_used(r: StockResults) -> str:
    rows, parts = r("fitted", label=r.integrated), []
    count = rows["fleet"][rows["series"] == "index"].nunique()
    indices = f"{count} indices" if count > 1 else "the index"
    for kind, what in (("composition", "lengths"), ("catch", "catch"), ("index", indices)):
        if len(years := rows["year"][rows["series"] == kind].unique()):
            parts.append(
                f"{plural(len(years), 'year')} of {what} ({min(years):.0f} to {max(years):.0f})"
            )
    fleets, surveys = (r("fleets", is_survey=one)["fleet"].unique() for one in (False, True))
    sizes = r("compositions", label=r.integrated)["effective_n"]
    return (
        f"It is fitted to {join_words(parts)}."
        + f" The fleets are {join_words(fleets)}." * (len(fleets) > 1)
        + f" The lengths of {join_words(surveys)} are a survey's." * (len(surveys) > 0)
        + f" From the residuals, a year's lengths count as about {sizes.median():.0f}"
        " independent fish."
    )


def integrated_selectivity(r: StockResults) -> str:
    rows, parts = r("estimates", label=r.integrated).set_index("parameter")["value"], []
    surveys = {*r("fleets", is_survey=True)["fleet"]}
    for name, curve in r("fleet_selectivity").groupby("fleet", sort=False):
        if name in surveys:
            continue
        l50 = rows.get(f"l50[{name}]", rows.get("l50"))
        longest = curve[curve["year"] == curve["year"].max()].iloc[-1]
        parts.append(
            f"{name or 'the fishery'} now selects about half of the fish of {significant(l50)}"
            f" {r.unit}, and {min(longest['selected'], 1):.0%} of those of"
            f" {significant(longest['length'])} {r.unit}"
        )
    return f"Relative to the length that it catches best, {'; '.join(parts)}."


def members(r: StockResults) -> str:
    rows, target = r("ensemble"), r.status["target_spr"]
    spread = f"Their latest SPRs run from {rows['spr'].min():.2f} to {rows['spr'].max():.2f}"
    if (over := (rows["spr"] < target).sum()) in (0, len(rows)):
        return f"{spread}, all {'under' if over else 'over'} the target of {target:g}."
    return f"{spread}, with {over} of {len(rows)} under the target of {target:g}."


def hindcast_table(r: StockResults) -> pd.DataFrame:
    """A row for each series, and a column of MASE for each member."""
    rows = r("hindcasts")
    kinds = rows["series"].replace("composition", "mean length")
    rows = rows.assign(what=(rows["fleet"] + " " + kinds).str.strip())
    table = rows.pivot_table("mase", "what", "member", sort=False, dropna=False)
    return table.assign(years=rows.groupby("what")["year"].nunique()).reset_index()


def member_columns(r: StockResults) -> list[tuple[str, str]]:
    names = r("hindcasts")["member"].unique()
    return [(name, name if len(names) > 1 else "MASE") for name in names]


def difference(r: StockResults) -> str:
    rows = r("differences")
    if rows.empty:
        return ""
    first, last = rows.iloc[0], rows.iloc[-1]
    if is_missing(first["spr"]):
        return (
            f"{first['step']} gives a Z below M, and so no F. This model can give one because it"
            " lets fish outgrow Linf, and lets the data move growth and M. Each row of the table"
            " adds to those above it."
        )
    opening = f"SPR is {last['spr']:.0%} here and {first['spr']:.0%} under {first['step']}."
    if abs(gap := last["spr"] - first["spr"]) < SMALL:
        return f"{opening} They agree."
    moves = rows["spr"].diff().iloc[1:] * math.copysign(1, gap)
    code, points = rows["code"][moves.idxmax()], 100 * moves.max()
    return say("largest_step", opening=opening, points=points, why=say(f"because_{code}"))


def lbspr(r: StockResults) -> str:
    rows = r("estimates", label="LBSPR").set_index("parameter")
    if "spr" not in rows.index or r("fits", label="LBSPR", failed_checks="").empty:
        return ""
    return (
        f"As a cross-check, LBSPR puts SPR at {rows['value']['spr']:.2f}. The LBSPR package would"
        f" report {rows['value']['package_spr']:.2f}, a figure that rises with the width of the"
        " classes."
    )


def _hedge(certainty: float) -> str:
    return "" if certainty >= 0.95 else "probably "


def _odds(probability: float, of_what: str = "") -> str:
    return "" if is_missing(probability) else f" (probability {of_what}{percent(probability)})"


def headline(r: StockResults) -> str:
    row = r.status
    if not r.has_status_model:
        if row["status"] == "not fitted":
            return "No model could be fitted, so this stock has no status."
        if r.is_in_doubt:
            return "This stock has no status until a question about its data is settled."
        return "The fit fails a check, so this stock has no status."
    year, chance = f"{row['year']:.0f}", row["p_overfishing"]
    if r.is_inconclusive:
        return (
            f"The status in {year} is inconclusive: these data cannot tell whether overfishing was"
            " occurring."
        )
    if row["status"] == "unknown":
        return "Whether overfishing is occurring is unknown, as no length at maturity was given."
    if row["status"] == "uncertain":
        return f"It is uncertain whether overfishing was occurring in {year}{_odds(chance)}."
    is_over = row["status"] == "overfishing"
    hedge = _hedge(chance if is_over else 1 - chance)
    verb = "occurring" if is_over else "not occurring"
    return f"Overfishing was {hedge}{verb} in {year}{_odds(chance, 'of overfishing ')}."


def biomass_headline(r: StockResults) -> str:
    """State the verdict on biomass, or nothing where the model gives none."""
    verdict, chance = r.status["biomass_status"], r.status["p_overfished"]
    if not verdict:
        return ""
    if verdict == "uncertain":
        return f"It is uncertain whether the stock was overfished{_odds(chance)}."
    hedge = _hedge(chance if verdict == "overfished" else 1 - chance)
    return f"The stock was {hedge}{verdict}{_odds(chance, 'of being overfished ')}."


def key_numbers(r: StockResults) -> str:
    row = r.status
    if r.is_inconclusive or not r.has_status_model:
        # A failed fit's reasons are among the warnings already.
        return (
            ""
            if {"failed_check", "could_not_fit", "doubt_open"} & {*r.reason_codes}
            and BEYOND_LINF not in r.reason_codes
            else row["reason"]
        )
    parts = []
    if r.has_ratio:
        ends = row["f_over_f_target_lower"], row["f_over_f_target_upper"]
        spread = "" if is_missing(ends[0]) else f" (90% interval {interval(*ends)})"
        parts.append(f"F/{r.target} is {row['f_over_f_target']:.2f}{spread}.")
    elif row["status"] == "unknown":
        parts.append(f"F/M is {row['f_over_m']:.2f}.")
    else:
        parts.append(
            f"There is no {r.target}: so much spawning comes before capture that no F would bring "
            f"spawning potential down to {row['target_spr']:.0%}."
        )
    if not is_missing(row["p_overfishing"]):
        parts.append(f"The probability of overfishing is {percent(row['p_overfishing'])}.")
    return " ".join(
        [*parts, f"Z is {row['z']:.2f}, M {row['m']:.2f} and F {row['f']:.2f} per year."]
    )


def history(r: StockResults) -> str:
    if not r.has_status_model:
        return ""
    if r.is_integrated:
        return integrated_history(r)
    by_year, label = r("status_by_year"), r.label
    if r.status["model"] == "effort":
        return (
            f"Under {label}, Z follows effort, between {by_year['z'].min():.2f} and"
            f" {by_year['z'].max():.2f} per year."
        )
    rows = r("estimates", label=label, stock=[r.key, ""])
    z = rows[rows["parameter"].str.startswith("z[")]["value"].tolist()
    years = rows[rows["parameter"].str.startswith("change_point")]["value"].tolist()
    if not years:
        tried = r("fits", model=r.status["model"], reason="")["change_points"].max() > 0
        return (
            f"{'No change in Z was found' if tried else 'No change in Z was fitted'}: it is"
            f" {z[0]:.2f} per year throughout."
        )
    steps = [
        f"{'rose' if after > before else 'fell'} to {after:.2f} at {year:.1f}"
        for before, after, year in zip(z, z[1:], years, strict=False)
        if not math.isnan(after)
    ]
    return (
        f"Under {label}, Z was {z[0]:.2f} per year{', then ' if steps else ''}{join_words(steps)}."
    )


def model_error(r: StockResults, unseen_change: float) -> str:
    parts = [
        f"The draws add model error, for the assumptions that real stocks break, as a log SD of"
        f" {sd:.2f} on {'F' if r.is_integrated else 'Z'}."
        if (sd := r.status["model_error"])
        else "Model error is switched off, so they are right only if every assumption holds."
    ]
    if unseen_change and not r.is_integrated:
        parts.append(
            f"In the last {plural(r.status['unseen_years'], 'year')}, where a 30% fall in Z would"
            f" not yet show, they let F wander by a log SD of {unseen_change:g} a year."
        )
    return " ".join(parts)


def selectivity(r: StockResults) -> str:
    row = r("selectivity").iloc[0]
    l50, l95 = (f"{significant(row[name])} {r.unit}" for name in ("l50", "l95"))
    if row["rule"] == "knife_edge":
        return (
            "Selection is taken to be a knife edge at Lc, as in the papers. If smaller fish are"
            " caught too, the overfishing limit is too high and fishing looks lighter than it is."
        )
    if row["rule"] == "given":
        shape = f"50% at {l50} and 95% at {l95}" if row["l95"] > row["l50"] else f"all from {l50}"
        return f"Selectivity was given by the analyst: {shape}."
    whose = "the mean-length models'" if r.integrated else "the"
    spread = interval(row["l50_lower"], row["l50_upper"], "sig")
    return (
        f"Lc is only where the data are cut, so {whose} overfishing limit uses the fishery's own"
        f" selectivity. The lengths of {row['first_year']:.0f} to {row['last_year']:.0f} put it at"
        f" 50% at {l50} (90% interval {spread}) and 95% at {l95}. It is applied to all years."
    )


def catch_and_indices(r: StockResults) -> str:
    def span(rows: pd.DataFrame) -> str:
        counted = {"weight": ", by weight", "numbers": ", in numbers"}.get(rows["kind"].iloc[0], "")
        return f"from {rows['year'].min() // 1:.0f} to {rows['year'].max() // 1:.0f}{counted}"

    found = []
    if len(catch := r("catch")):
        gears = catch["name"].nunique()
        found.append(f"The catch runs {span(catch)}{f', from {gears} gears' * (gears > 1)}.")
    if len(index := r("indices", used=True)):
        groups = index.groupby("name", sort=False)
        for name, own in groups:
            whose = f" of {name}" if len(groups) > 1 else f", that of {name}," * bool(name)
            found.append(f"The index{whose} runs {span(own)}.")
    return " ".join(found)


def lc_rule(r: StockResults) -> str:
    row = r("lc").iloc[0]
    rule = {
        "fixed": "a fixed value",
        "mode": "from the modal class of all years pooled",
        "recent_mode": "from the modal class of the latest years",
        "half_mode": "from the first class with half the modal count",
    }[row["rule"]]
    weights = {
        "fish": "weighted by its sample size",
        "trips": "weighted by its number of trips",
        "equal": "given equal weight",
    }
    if is_missing(row["bin_width"]):
        return (
            f"The data are mean lengths, made with an Lc of {row['lc']:g} {r.unit}. Each is"
            f" {weights[row['sample_size']]}."
        )
    return (
        f"Lc is {row['lc']:g} {r.unit}, {rule}; the classes are {row['bin_width']:g} {r.unit} wide."
        f" Fish of exactly Lc are {'counted' if row['inclusive'] else 'left out'}. Means are by"
        f" {row['by']}, each {weights[row['sample_size']]}."
    )


def status_rule(r: StockResults, preference: list[str]) -> str:
    names = {
        "integrated": "the integrated model",
        "complex": "the complex's model",
        "mlcr": "MLCR",
        "ml": "ML",
        "effort": "the effort model",
    }
    tried = {"complex", *r("fits")["model"]}
    if r.integrated and not r.is_integrated and r("fitted", series="catch").empty:
        tried.remove("integrated")
    if not (order := [names[name] for name in preference if name in tried]):
        return "None of the models that may give a status could be fitted."
    used = names["integrated"] if r.is_integrated else r.label
    rule = (
        f"the first of {join_words(order)} whose selected fit fails no check"
        if len(order) > 1
        else f"{order[0]}, if its selected fit fails no check"
    )
    if order[0] == names["integrated"]:
        rule = "the integrated model, and there is none if that fails a check"
        if r.has_status_model and not r.is_integrated:
            return f"The integrated model could not be fitted, so the status comes from {used}."
        return f"Status comes from {rule}."
    return (
        f"Status comes from {rule}. Here"
        f" {f'that is {used}' if r.has_status_model else 'there is none'}."
    )


def draws(r: StockResults) -> str:
    row, life = r.status, r("life_history")
    if is_missing(row["draws"]):
        return ""
    text = (
        f"The intervals rest on {plural(row['draws'], 'draw')}, each with its own life history,"
        " refit and reference point. "
    )
    text += (
        f"{plural(row['impossible_draws'], 'further draw')} proved impossible."
        if row["impossible_draws"]
        else "No draw was impossible."
    )
    if r.is_integrated:
        text = f"The intervals rest on {plural(row['draws'], 'draw')} from the fit's posterior."
    defaults = [parameter_name(name) for name in life[life["cv_is_default"]]["parameter"]]
    return text + (
        f" The CV is a default, not an estimate for this stock, for {join_words(defaults)}."
        if defaults
        else ""
    )


def agreement(r: StockResults) -> str:
    if is_missing(agree := r.status["models_agree"]):
        return ""
    return (
        "All the models put F on the same side of its limit. They share their data and assumptions,"
        " so that is no independent confirmation."
        if agree
        else "The models put F on different sides of its limit."
    )


def recruitment(r: StockResults) -> str:
    rows = r("tests", test="paired correlation", detail="raw")
    if rows.empty:
        return ""
    value, p_value = rows[["statistic", "p_value"]].iloc[0]
    text = f"Length and index residuals correlate at {number(value)}. "
    if value > 0 and p_value < 0.05:
        return text + (
            "A positive value does not come from recruitment: suspect a missed change, or shared"
            " sampling error."
        )
    if value < -0.2:
        verb = "points to" if p_value < 0.05 else "is not significant, but would suit"
        reason = "strong year classes raise the index and lower mean length"
        return f"{text}That {verb} variable recruitment, since {reason}."
    return (
        text + "That gives no sign of variable recruitment, which would make it clearly negative."
    )
