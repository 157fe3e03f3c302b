"""A stock's row of the summary, a complex's members, and the notes of each."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from lbar.biology.stock import ISOMETRIC, Biology
from lbar.config.project import Config
from lbar.config.stock import StatusSettings
from lbar.core.messages import Note, Notes
from lbar.data.sample import MeanLengths
from lbar.results import Tables
from lbar.stages.assess_complex import ComplexStatus
from lbar.stages.assess_status import Answer, add_status_by_model, finite, latest
from lbar.stages.diagnose import Diagnosis
from lbar.status.verdict import biomass_verdict


def _identity(means: MeanLengths, biology: Biology, config: Config) -> dict[str, Any]:
    """The columns that name and label a stock wherever it is listed."""
    settings = config.stocks[biology.key]
    values = (biology.life.values, *biology.life.sexes.values())
    pairs = [pair for some in values for pair in some.items() if pair[1] != ISOMETRIC]
    assumed = [name for name, given in pairs if given.assumed or given.borrowed]
    borrowed = [name for name, given in pairs if given.borrowed]
    return {
        "stock": biology.key,
        "name": settings.name or biology.key,
        "unit": means.sample.observed.unit,
        "lc": means.sample.lc.value,
        "years_sampled": len(np.unique(np.floor(means.table["year"]))),
        "simulated": any(config.sources[use.source].simulated for use in settings.sources),
        "assumed_values": ", ".join(dict.fromkeys(assumed)),
        "borrowed_values": ", ".join(dict.fromkeys(borrowed)),
    }


def _fish_from_lc(means: MeanLengths) -> float:
    """NaN when the data do not say."""
    if means.sampling is not None:
        return float(means.sampling["fish_above_lc"].sum(min_count=1))
    return float(n.sum()) if ((n := means.table["n"]) != 1).any() else math.nan


def _numbers(answer: Answer, asked: StatusSettings) -> dict[str, Any]:
    """When Z is below M there is no F, so nothing that follows from F is given."""
    fit, status, points, draws = answer.model.fit, answer.model.status, answer.points, answer.draws
    history, error = answer.model.history, answer.model.model_error
    f, f30 = float(status.f[-1]), finite(points.f30 if points else None)
    row = latest(status) | {
        "model": fit.model,
        "label": fit.label,
        "year": history.years[-1],
        "change_points": len(history.change_points),
        "m": status.life.m,
        "f_over_m": f / status.life.m,
        "spr": points.current_spr if points and answer.has_f else math.nan,
        "f30": f30,
        "f_over_f30": f / f30,
        "l50": status.selectivity.l50,
        "l95": status.selectivity.l95,
        "unseen_years": error.unseen_years,
        "model_error": error.z_log_sd,
    }
    if draws:
        row |= {"draws": len(draws.models), "impossible_draws": draws.impossible}
        for name in ("z", "f30", *("f", "f_over_f30", "f_over_f_target", "spr") * answer.has_f):
            row[f"{name}_lower"], row[f"{name}_upper"] = draws.interval(name)
        row["p_overfishing"] = draws.p_overfishing if answer.has_f else math.nan
    if draws and "depletion" in draws.values:
        drawn, (lower, upper) = draws.values["depletion"], draws.interval("depletion")
        row |= {"depletion": np.median(drawn), "depletion_lower": lower, "depletion_upper": upper}
        probability = draws.p_overfished(asked.overfished_below)
        row |= {
            "overfished_below": asked.overfished_below,
            "p_overfished": probability,
            "biomass_status": biomass_verdict(probability, asked.verdict_probability),
        }
    return row


def of_stock(diagnosis: Diagnosis, config: Config, of_advice: Iterable[Note] = ()) -> Tables:
    tables, status = Tables("summarise_stock"), diagnosis.status
    biology, answer, means = status.biology, status.answer, status.fits.means
    caveats = [
        Note("warning", "analyst", one, "caveat", one) for one in config.stocks[biology.key].caveats
    ]
    notes = Notes(dict.fromkeys([*caveats, *diagnosis.notes, *of_advice]))
    tables.add_rows("notes", notes)
    tables.add(
        "status",
        **_identity(means, biology, config),
        **(_numbers(answer, config.stocks[biology.key].status) if answer else {}),
        status=status.verdict,
        reason=status.reason,
        reason_codes=" ".join(dict.fromkeys(status.reason.codes)),
        models_agree=diagnosis.models_agree,
        target_spr=biology.target_spr,
        verdict_probability=status.rule.threshold,
        first_year=np.floor(means.table["year"].min()),
        fish=_fish_from_lc(means),
        warnings=len(notes.warnings),
    )
    return tables


def of_complex(status: ComplexStatus, config: Config) -> Tables:
    tables = Tables("assess_complex")
    for model, verdict in status.models.items():
        add_status_by_model(model, verdict, status.fits.family.selected, tables)
    for key, biology in status.biology.items():
        life, identity = biology.life.history, _identity(status.fits.members[key], biology, config)
        tables.add("members", **identity, linf=life.linf, k=life.k, m=life.m)
    tables.add_rows("notes", status.notes)
    return tables
