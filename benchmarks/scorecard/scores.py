"""Scores of a table of cases: rows of summary.csv, with `true_spr` beside them."""

import pandas as pd

LIMIT, SURE = 0.3, 0.1
NO_ANSWER = {"spr": 0.5, "p_overfishing": 0.5, "spr_lower": 0.0, "spr_upper": 1.0}


def the_guess(cases, limit=LIMIT):
    """Ignores a stock's data: the mean of the other stocks' cases."""
    others = [cases["true_spr"][cases["stock"] != stock] for stock in cases["stock"]]
    return cases[["stock", "true_spr"]].assign(
        spr=[spr.mean() for spr in others], p_overfishing=[(spr < limit).mean() for spr in others]
    )


def _covers(cases, name):
    return cases[f"true_{name}"].between(cases[f"{name}_lower"], cases[f"{name}_upper"])


def _auc(chance, is_over):
    """The chance that a case of overfishing gets a higher probability than one that is not."""
    ranks, count = chance.rank()[is_over], is_over.sum()
    return (
        (ranks.mean() - (count + 1) / 2) / (len(chance) - count)
        if 0 < count < len(chance)
        else None
    )


def spr_scores(cases):
    """A case with no number counts as SPR 0.5, probability 0.5 and the interval 0 to 1."""
    filled = cases.reindex(columns=["true_spr", *NO_ANSWER]).astype(float).fillna(NO_ANSWER)
    error, chance = filled["spr"] - filled["true_spr"], filled["p_overfishing"]
    is_over, is_sure = filled["true_spr"] < LIMIT, (chance <= SURE) | (chance >= 1 - SURE)
    scores = {
        "cases": len(cases),
        "answered": int(cases["spr"].notna().sum()),
        "error": error.abs().mean(),
        "bias": error.mean(),
        "brier": ((chance - is_over) ** 2).mean(),
    }
    if "spr_lower" not in cases:
        return scores
    return scores | {
        "auc": _auc(chance, is_over),
        "found": int((filled["spr"] < LIMIT)[is_over].sum()),
        "of": int(is_over.sum()),
        "false alarms": int((filled["spr"] < LIMIT)[~is_over].sum()),
        "bias there": error[is_over].mean(),
        "rank": filled["spr"].rank().corr(filled["true_spr"].rank()),
        "cover": _covers(filled, "spr").mean(),
        "width": (filled["spr_upper"] - filled["spr_lower"]).median(),
        "sure": int(is_sure.sum()),
        "wrong": int((is_sure & ((chance > 0.5) != is_over)).sum()),
    }


def verdict_scores(cases):
    """Count the cases with an estimate, those with a verdict, and the verdicts that are wrong."""
    is_over = cases["true_spr"] < LIMIT
    said_over, said_not = (cases["status"] == said for said in ("overfishing", "not overfishing"))
    scores = {
        "cases": len(cases),
        "estimates": int(cases["spr"].notna().sum()),
        "verdicts": int((said_over | said_not).sum()),
        "wrong": int(((said_over & ~is_over) | (said_not & is_over)).sum()),
        "missed": int((said_not & is_over).sum()),
        "false alarms": int((said_over & ~is_over).sum()),
    }
    if cases["biomass_status"].notna().any():
        is_low = cases["true_depletion"] < cases["overfished_below"]
        said_low, said_not = (
            cases["biomass_status"] == said for said in ("overfished", "not overfished")
        )
        scores["biomass verdicts"] = int((said_low | said_not).sum())
        scores["biomass wrong"] = int(((said_low & ~is_low) | (said_not & is_low)).sum())
    return scores


def depletion_scores(cases):
    """The guess is the mean of the other stocks' cases. Brier scores are for being overfished."""
    truth, limit = cases["true_depletion"], cases["overfished_below"].median()
    guess = the_guess(cases.assign(true_spr=truth), limit)
    error, is_low = cases["depletion"].fillna(0.5) - truth, truth < limit
    return {
        "error": error.abs().mean(),
        "bias": error.mean(),
        "guess": (guess["spr"] - truth).abs().mean(),
        "cover": _covers(cases, "depletion").mean(),
        "overfished": int(is_low.sum()),
        "brier": ((cases["p_overfished"].fillna(0.5) - is_low) ** 2).mean(),
        "guess's brier": ((guess["p_overfishing"] - is_low) ** 2).mean(),
    }


def ratio_scores(cases):
    """Of F/F30%, among the cases that got a number. Bias is the median relative error."""
    answered = cases.dropna(subset="f")
    # With no F30%, F is no fraction of it.
    error = answered["f_over_f30"].astype(float).fillna(0) / answered["true_f_over_f30"] - 1
    scores = spr_scores(cases)
    return {
        "cases": len(cases),
        "answered": len(answered),
        "bias": error.median(),
        "median error": error.abs().median(),
        "cover": _covers(answered, "f_over_f30").mean(),
        "brier": scores["brier"],
        "guess's brier": spr_scores(the_guess(cases))["brier"],
        "sure": scores["sure"],
        "wrong": scores["wrong"],
    }


def as_text(rows):
    """A table of scores, from a dict of them for each row's name."""
    table = pd.DataFrame.from_dict(rows, orient="index").convert_dtypes().astype(object)
    return table.map(
        lambda cell: "" if pd.isna(cell) else f"{cell:.3f}" if isinstance(cell, float) else cell
    ).to_string()
