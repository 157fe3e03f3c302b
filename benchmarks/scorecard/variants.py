"""The designs of the ensemble that were scored, and the score when each stock chooses by the rest.

A variant is a way to pool the members, with a setting of the model's constants.
"""

from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.measuring import say
from benchmarks.scorecard import cases, scores
from lbar.models.integrated import constants
from lbar.models.integrated.ensemble import USUAL_ERROR, Ensemble
from lbar.models.integrated.fit import _fit_of
from lbar.models.integrated.members import members_of
from lbar.models.integrated.search import search

SHIPPED = "As shipped"
# Constants of the model, and keys of its assumptions.
SETTINGS = {
    SHIPPED: {},
    "Steps in F of 0.2": {"LEAST_F_STEP_SD": 0.2},
    "Steps in F of 0.4": {"LEAST_F_STEP_SD": 0.4, "F_STEP_SD": 0.4},
    "An index half follows the fleet": {"FOLLOWS_FLEET": 0.5},
    "Lengths weigh more": {"RECURRENCE": 2.0},
    "Year classes vary less": {"recruitment_sd": 0.4},
}


def _weighted(weight):
    def pool(ensemble, mase):
        modes = [replace(one, share=weight(one, mase)) for one in ensemble.modes]
        return Ensemble(tuple(one for one in modes if one.share) or ensemble.modes, ensemble.years)

    return pool


def _best_modes(ensemble, _):
    best = (replace(own.modes[0], share=1) for own in ensemble.members.values())
    return Ensemble(tuple(best), ensemble.years)


POOLINGS = {
    "all members": _weighted(lambda mode, _: mode.share),
    "weighted by 1/MASE": _weighted(lambda mode, mase: mode.share / mase[mode.member.name]),
    "best modes only": _best_modes,
    "modes weighted alike": _weighted(lambda *_: 1),
    "flat only": _weighted(lambda mode, _: mode.share * (mode.member.shape == "flat")),
    "may be domed only": _weighted(lambda mode, _: mode.share * (mode.member.shape != "flat")),
    "gears apart only": _weighted(lambda mode, _: mode.share * (mode.member.gears != "pooled")),
    "gears pooled only": _weighted(lambda mode, _: mode.share * (mode.member.gears != "apart")),
}


def _mean_mase(fit):
    """On the series that every member has."""
    table = pd.DataFrame(
        {name: {one[:2]: one.mase for one in own} for name, own in fit.hindcasts(5).items()}
    )
    return table.dropna().mean().fillna(1)


def _answer(ensemble):
    pooled = ensemble.loglog_sprs(USUAL_ERROR)
    spr, lower, upper = (np.exp(-np.exp(pooled.quantile(one)[-1])) for one in (0.5, 0.95, 0.05))
    chance = 1 - pooled.below(np.log(-np.log(scores.LIMIT)))[-1]
    return {"spr": spr, "spr_lower": lower, "spr_upper": upper, "p_overfishing": chance}


@np.errstate(all="ignore")
def _of_case(case, *, all_data):
    """Checks are ignored, so every case has a number."""
    content, truth = cases.assessed_case(case, integrated={}, all_data=all_data)
    given, rows = cases.fishery_of(content, truth["stock"]), []
    for setting, values in SETTINGS.items():
        asked = {name: value for name, value in values.items() if name.islower()}
        fishery = replace(given, assumptions=replace(given.assumptions, **asked))
        with mock.patch.dict(vars(constants), values):
            modes = {member: search(data) for member, data in members_of(fishery).items()}
            fit = _fit_of(fishery, modes, modes.get, is_thorough=False)
            mase = _mean_mase(fit) if setting == SHIPPED else None
            for pooling, pool in POOLINGS.items():
                if (setting == SHIPPED or "MASE" not in pooling) and (
                    all_data or "gears" not in pooling
                ):
                    named = {"setting": setting, "pooling": pooling}
                    rows.append(truth | named | _answer(pool(fit.ensemble, mase)))
    return {"rows": rows}


def chosen_without_each_stock(found):
    """Each stock's cases, under the variant with the least error on the other stocks."""
    errors = (found["spr"] - found["true_spr"]).abs()
    variant, parts = found["setting"] + ", " + found["pooling"], []
    for stock in found["stock"].unique():
        is_own = found["stock"] == stock
        best = errors[~is_own].groupby(variant).mean().idxmin()
        parts.append(found[is_own & (variant == best)])
    return pd.concat(parts)


def score_variants(each, root):
    listed = list(cases.assessed_cases(root))
    for title, all_data in (("All data", True), ("One fleet", False)):
        found = pd.DataFrame(each(partial(_of_case, all_data=all_data), listed)["rows"].sum())
        found.to_csv(f"variants_{title.lower().replace(' ', '_')}.csv", index=False)
        groups = found.groupby(["setting", "pooling"], sort=False)
        rows = {", ".join(names): own for names, own in groups}
        rows["Chosen without each stock"] = chosen_without_each_stock(found)
        say(f"\n{title}:")
        say(scores.as_text({name: scores.spr_scores(own) for name, own in rows.items()}))
