"""How often the first ABC overfishes, and how each rule does over the years."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import say
from benchmarks.scorecard import cases, fisheries, true_stocks
from lbar.advice.adviser import Adviser
from lbar.config.advice import Evaluation
from lbar.config.loading import validate
from lbar.core.seeds import seed_for
from lbar.errors import Problems
from lbar.simulation.loop.real_stock import RealStock
from lbar.simulation.loop.scores import performance
from lbar.stages.evaluate_batch import manage_replicates
from lbar.stages.running import call_by_name

P_STARS = (0.1, 0.25, 0.4)
RULES = {
    "Integrated": ["ofl", "abc", "acl", "size_limit"],
    "ML": ["abc", "acl", "indexed", "rfb", "chr", "rb", "size_limit"],
}
DEPLETED, ROUGH_LIMIT_HOLDS = 0.2, 0.6


def simulated_stock(seed, model, rules, is_exact=True, draws=300):
    """A stock with every departure: its truth, and the values of its stages."""
    rng = np.random.default_rng([11, seed])
    truth = fisheries.simulate_fishery("All together", rng)
    known = truth if is_exact else replace(truth, life=cases.misjudged(truth.life, rng))
    with tempfile.TemporaryDirectory() as folder:
        content = cases.simulated_project(
            Path(folder), [known], model, {"draws": draws}, 0 if is_exact else None
        )
        content["stocks"]["s0"]["advice"] = rules
        config = validate(content, Problems())
        return truth, cases.inputs_of(config, "s0", "vary_choices")


def real_stock(values, **evaluation):
    return call_by_name(RealStock, values | {"evaluation": Evaluation(**evaluation)})


def adviser_of(values, seed):
    return call_by_name(Adviser, values | {"seed": seed_for(seed, values["key"], "advice")})


def first_abc(seed, model, is_exact=True):
    truth, values = simulated_stock(seed, model, ["abc"], is_exact)
    adviser = adviser_of(values, seed)
    if not adviser.gives("abc"):
        return {}
    limit = adviser.rules.limit
    overfishes = {p: limit.catch_at(p) > truth.next_limit for p in P_STARS}
    return overfishes | {"ratio": limit.ofl().catch / truth.next_limit}


def first_year(each, stocks):
    say("The share of first ABCs above the true catch at F30%, with its standard error:")
    for model in ("ML", "MLCR", "Effort", "Integrated"):
        for is_exact in (True, False) if model in ("ML", "Integrated") else (True,):
            found = each(partial(first_abc, model=model, is_exact=is_exact), range(stocks))
            found = found.dropna().astype(float)
            shares = [f"P* {p}: {found[p].mean():.0%} ({found[p].sem():.0%})" for p in P_STARS]
            say(
                f"{model}{'' if is_exact else ', wrong life history'}: advice for {len(found)} of"
                f" {stocks}; {'; '.join(shares)}; OFL over the truth {found['ratio'].median():.2f},"
                f" median error {(found['ratio'] - 1).abs().median():.0%}"
            )


def _say_performance(title, rows):
    scored = performance(rows).set_index(["procedure", "measure"])
    cells = scored["value"].map("{:.0%}".format) + scored["se"].map(" ({:.0%})".format)
    cells = cells.mask(scored["value"].isna(), "-").unstack(sort=False)
    say(f"\n{title}: {rows['replicate'].nunique()} stocks, with standard errors")
    say(cells.drop(columns="low_biomass_worst_year").to_string())
    return scored["value"]


def _managed(seed, model, members, *, is_true):
    truth, values = simulated_stock(seed, model, RULES[model], is_exact=False)
    real = real_stock(values, members=members)
    # rfb is refused for a K from 0.32, and would then count as today's catch.
    if model == "ML" and real.status.biology.life.history.k >= 0.32:
        return {}
    rows = true_stocks.managed(truth, real, seed) if is_true else manage_replicates(real, seed, [0])
    return {"rows": rows.assign(replicate=seed, start=truth.depletion)}


def _rows(each, stocks, model, members, *, is_true):
    found = each(partial(_managed, model=model, members=members, is_true=is_true), range(stocks))
    return pd.concat([*found["rows"].dropna()])


def on_true_stocks(each, stocks):
    """lbar estimates each one with a wrong life history, refitting every member."""
    _say_performance("ML", _rows(each, stocks, "ML", "all", is_true=True))
    _say_performance("Integrated", rows := _rows(each, stocks, "Integrated", "all", is_true=True))
    scored = _say_performance("Those that start depleted", rows[rows["start"] < DEPLETED])
    low, taken = (scored.xs(name, level="measure") for name in ("low_biomass", "relative_yield"))
    low -= low["no fishing"]
    say(
        f"The ACL has {low['acl'] / low['abc']:.0%} of the ABC's years of low biomass beyond those"
        f" with no fishing, and {taken['acl'] / taken['abc']:.0%} of its yield."
    )


def closed_loop(each, stocks):
    """The same stocks as `lbar evaluate` would test them, from one draw of their own fits."""
    for members in ("first", "all"):
        rows = _rows(each, stocks, "Integrated", members, is_true=False)
        _say_performance(f"Integrated, members: {members}", rows)


def _advised(case, *, all_data):
    folder, last = case
    series, accepted = (
        pd.read_csv(folder / f"{n}.csv", index_col="year") for n in ("series", "accepted")
    )
    content, row = cases.assessed_case(case, integrated={}, all_data=all_data)
    content["stocks"][folder.name]["advice"] = {"rules": "acl", "projection_years": 2}
    config = validate(content, Problems())
    adviser = adviser_of(cases.inputs_of(config, folder.name, "advise_catch"), 1)
    catch = series["catch"].get(last + 1)
    has_advice = adviser.gives("acl")
    row |= {"has_advice": has_advice, "spr": accepted["spr"].get(last + 1)}
    # F is about in proportion to minus log SPR.
    row["rough"] = series["catch"][last] * np.log(0.3) / np.log(row["true_spr"])
    if has_advice:
        row |= {rule: adviser.attempt(rule).catch for rule in ("abc", "acl")}
    row["recent"] = adviser.rules.recent_catch if adviser.rules.catch else np.nan
    has_risk = has_advice and pd.notna(catch)
    return row | {"risk": adviser.rules.limit.risk(catch) if has_risk else np.nan}


def _against_the_rough_limit(found):
    found = found.dropna(subset="acl")
    for rule in ("abc", "acl"):
        ratio = (found[rule] / found["rough"])[found["true_spr"] < ROUGH_LIMIT_HOLDS]
        rise = (found[rule] / found["recent"])[found["true_depletion"] < DEPLETED]
        say(
            f"{rule}: of {len(ratio)}, {(ratio > 1).mean():.0%} are above the rough limit and"
            f" {(ratio > 2).mean():.0%} over twice it; the median is {ratio.median():.2f} of it. Of"
            f" {len(rise)} depleted cases, it raises the catch in {(rise > 1).sum()} and doubles it"
            f" in {(rise > 2).sum()}."
        )


def on_assessed_stocks(each, root):
    """No assessment gives a catch at F30%, but each says whether the next catch overfished."""
    for name, all_data in (("one_fleet", False), ("all_data", True)):
        found = each(partial(_advised, all_data=all_data), list(cases.assessed_cases(root)))
        found.to_csv(f"assessed_advice_{name}.csv", index=False)
        say(f"\n{name}")
        _against_the_next_year(found)
        _against_the_rough_limit(found)


def _against_the_next_year(found):
    known = found.dropna(subset=["risk", "spr"])
    did, is_allowed = known["spr"] < 0.3, known["risk"] <= 0.4
    guess = [did[known["stock"] != stock].mean() for stock in known["stock"]]
    say(
        f"Advice in {found['has_advice'].sum()} of {len(found)} cases; {len(known)} have a next"
        f" year. Its catch overfished in {did[is_allowed].sum()} of {is_allowed.sum()} when within"
        f" the ABC, and in {did[~is_allowed].sum()} of {(~is_allowed).sum()} when above it. Brier"
        f" score {((known['risk'] - did) ** 2).mean():.3f}; the guess's"
        f" {((guess - did) ** 2).mean():.3f}."
    )
