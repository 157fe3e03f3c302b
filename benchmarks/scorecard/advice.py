"""How often the first ABC overfishes, and how each rule does over the years."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import say
from benchmarks.scorecard import cases
from lbar.assessment.advise_catch import advise_catch
from lbar.assessment.evaluate import evaluate
from lbar.config.loading import validate
from lbar.errors import Problems
from lbar.simulation import departures
from lbar.simulation.loop.scores import performance

P_STARS = (0.1, 0.25, 0.4)
RULES = ["ofl", "abc", "rfb", "chr", "rb", "size_limit"]
REPLICATES = 4


def simulated_stock(seed, model, rules, is_exact=True, draws=300):
    """A stock with every departure: its truth, its status and its config."""
    rng = np.random.default_rng([11, seed])
    truth = departures.simulate_fishery(departures.DEPARTURES["All together"], rng)
    known = truth if is_exact else replace(truth, life=cases.misjudged(truth.life, rng))
    with tempfile.TemporaryDirectory() as folder:
        content = cases.simulated_project(
            Path(folder), [known], model, {"draws": draws}, 0 if is_exact else None
        )
        content["stocks"]["s0"]["advice"] = rules
        config = validate(content, Problems())
        return truth, cases.stage_of(config, "s0"), config


def first_abc(seed, model, is_exact=True):
    truth, status, config = simulated_stock(seed, model, ["abc"], is_exact)
    if not (limit := advise_catch(status, config.stocks["s0"], seed).limit):
        return {}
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


def _managed(seed, model):
    rules = RULES if model == "ML" else ["ofl", "abc", "size_limit"]
    _, status, config = simulated_stock(seed, model, rules, is_exact=False)
    # rfb is refused for a K from 0.32, and would then count as today's catch.
    if status.biology.life.history.k >= 0.32:
        return {}
    rows = evaluate(status, config.stocks["s0"], config.evaluation, seed, range(REPLICATES))
    return performance(rows).set_index(["procedure", "measure"])["value"].to_dict()


def closed_loop(each, stocks):
    for model in ("ML", "Integrated"):
        found = each(partial(_managed, model=model), range(stocks // 2)).dropna(how="all")
        found.columns = pd.MultiIndex.from_tuples(found.columns)
        cells = found.mean().map("{:.0%}".format) + found.sem().map(" ({:.0%})".format)
        cells = cells.mask(found.mean().isna(), "-")
        say(f"\n{model}: {len(found)} stocks, {REPLICATES} replicates each, with standard errors")
        say(cells.unstack(sort=False).drop(columns="low_biomass_worst_year").to_string())


def _risk_of_next_catch(case):
    folder, last = case
    series, accepted = (
        pd.read_csv(folder / f"{n}.csv", index_col="year") for n in ("series", "accepted")
    )
    content = cases.assessed_project([folder], integrated={})
    content["stocks"][folder.name] |= {"filters": {"years": [0, last]}, "advice": "abc"}
    config = validate(content, Problems())
    found = advise_catch(cases.stage_of(config, folder.name), config.stocks[folder.name], 1)
    catch, spr = series["catch"].get(last + 1), accepted["spr"].get(last + 1)
    row = {"stock": folder.name, "year": last + 1, "has_advice": bool(found.limit), "spr": spr}
    if found.limit and (lost := -np.log(accepted["spr"][last])):
        # F is about in proportion to minus log SPR.
        rough = series["catch"][last] * -np.log(0.3) / lost
        row |= {"abc_over_rough": found.by_rule["abc"].catch / rough}
        row |= {"is_leap": any("The OFL is" in one for one in found.notes.warnings)}
    return row | {"risk": found.limit.risk(catch) if found.limit and pd.notna(catch) else np.nan}


def on_assessed_stocks(each, root):
    """No assessment gives a catch at F30%, but each says whether the next catch overfished."""
    found = each(_risk_of_next_catch, list(cases.assessed_cases(root)))
    found.to_csv("assessed_advice.csv", index=False)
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
    ratio = found["abc_over_rough"].dropna()
    say(
        f"Against a rough limit from the last catch and its accepted SPR, {(ratio > 1).sum()} of"
        f" {len(ratio)} ABCs are too high, and {(ratio > 2).sum()} over twice too high, of which"
        f" {found['is_leap'][ratio.index[ratio > 2]].sum()} carry the warning of a leap. The median"
        f" ratio is {ratio.median():.2f}."
    )
