"""The work behind `lbar fit` and `lbar fit-complex`, and their output."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lbar import models
from lbar.biology.stock import Biology, ChosenSelectivity, resolve_life
from lbar.core.messages import Notes, joined
from lbar.core.wording import percent
from lbar.data.observations import Observations, known_values
from lbar.data.sample import describe_sampling, sample_of, take_means
from lbar.diagnostics.doubts import StockInputs
from lbar.diagnostics.doubts.lengths import about_length_units
from lbar.diagnostics.doubts.weighing import open_questions, weigh_doubts
from lbar.drafting.loading import observe, tell_notes
from lbar.drafting.options import Choosing, ReadingFlags
from lbar.errors import InputError
from lbar.models.estimators import FitRequest, fit_family
from lbar.models.families import Family, search_of
from lbar.models.inputs import ModelData
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.inputs import build_fishery
from lbar.models.mean_length.profile import examine, rival_check
from lbar.results.outcome import aligned
from lbar.stages.fit_models import estimate_rows
from lbar.status.model import StatusModel, demote_mean_length_warnings
from lbar.status.verdict import UNDETERMINED, VerdictRule, biomass_verdict

# Estimates that also stand at the top of the JSON.
_NAMED = ("q", "m", "f", "spr", "package_spr", "f_over_m", "sl50", "sl95", "depletion")


def load_stock(
    name: str,
    paths: Sequence[Path],
    reading: ReadingFlags,
    choosing: Choosing,
    notes: Notes,
    **keys: Any,
) -> FitRequest:
    """M and b are only what the flags or the file give: neither is estimated or assumed."""
    settings, observed = observe(paths, reading, choosing, notes, **keys)
    sample, values = sample_of(observed, settings, notes), known_values(settings, observed)
    means = take_means(sample, settings, notes)
    describe_sampling(sample, settings, notes)
    known = {key: values[key].value for key in ("m", "b") if key in values}
    data = ModelData(name, sample, means, settings, notes, **known)
    stock = data.stock
    if not stock:
        raise InputError(data.obstacle)
    # These fits give no status by which to weigh the doubt.
    for doubt in about_length_units(StockInputs(sample, settings, stock)):
        raise InputError(joined([doubt.finding, doubt.remedy]))
    return FitRequest(stock, sample, settings)


def require_a_fit(family: Family, notes: Notes, *stocks: Observations) -> Family:
    if family.fits:
        family.add_notes(notes)
    tell_notes(notes, *stocks)
    if not family.fits:
        raise InputError(next(iter(family.skipped.values())))
    return family


def fit_one(
    paths: Sequence[Path],
    reading: ReadingFlags,
    choosing: Choosing,
    notes: Notes,
    model: str,
    /,
    **keys: Any,
) -> tuple[Family, dict[str, Any]]:
    """Return the fits, and for the integrated model its status."""
    name = model.replace("lbspr", "equilibrium")
    if name != "integrated":
        data = load_stock("stock", paths, reading, choosing, notes, **keys)
    else:
        settings, observed = observe(paths, reading, choosing, notes, **keys)
        sample = sample_of(observed, settings, notes)
        data = FitRequest(build_fishery("stock", sample, settings, notes), sample, settings)
        demote_mean_length_warnings(notes)
    family = fit_family(name, data)
    m = getattr(data.data, "m", None)
    z = family.selected.histories[0].z_by_year[-1] if family.selected else math.inf
    if m and z < m and model != "effort":
        notes.warn("z_below_m", z=z, m=m)
    status = _status(family, data, notes) if isinstance(family.selected, IntegratedFit) else {}
    return require_a_fit(family, notes, data.sample.observed), status


def fit_together(
    sources: Sequence[tuple[Path, str | None]],
    values: Sequence[dict[str, Any]],
    reading: ReadingFlags,
    model: str,
    change_points: int,
    own: dict[str, str],
    search: dict[str, Any],
) -> Family:
    notes, stocks = Notes(), []
    for (path, member), life in zip(sources, values, strict=True):
        is_r = path.suffix.casefold() in (".rda", ".rds", ".rdata")
        choosing = Choosing(
            lc=life.pop("lc", None), where=[f"species={member}"] if member and not is_r else None
        )
        own_reading = dataclasses.replace(reading, object=member) if member and is_r else reading
        name, keys = member or path.stem, {"life_history": life, "search": search}
        stocks.append(load_stock(name, [path], own_reading, choosing, notes, **keys))
    if not all(count.isdecimal() for count in own.values()):
        raise InputError("--own takes STOCK=N, where N is a whole number.")
    own_changes = {name: int(count) for name, count in own.items()}
    limits = search_of(stocks[0].settings.search)
    fit = models.fit_complex(
        [data.data for data in stocks], model, change_points, limits, own_changes=own_changes
    )
    return require_a_fit(
        Family("complex", [fit], shown=[fit]), notes, *(data.sample.observed for data in stocks)
    )


def _plain(value: Any) -> Any:
    """For JSON: lists for arrays, and null for NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _status(family: Family, data: FitRequest, notes: Notes) -> dict[str, Any]:
    """Judge an integrated fit as summary.csv would, with 90% intervals."""
    fit, asked = family.selected, data.settings.status
    assert isinstance(fit, IntegratedFit)
    life = resolve_life(data.settings, data.sample.observed, Notes())
    biology = Biology("stock", life, ChosenSelectivity("estimate"), asked.target_spr)
    model = StatusModel(fit, family, biology)
    status, draws = model.status, model.draws(asked.draws, 0)
    rule, question = VerdictRule(asked.verdict_probability, status, draws), ""
    if not fit.failures:
        inputs = StockInputs(data.sample, data.settings, model.data, {note.code for note in notes})
        question = open_questions(weigh_doubts(inputs, model, rule, notes))
    is_usable, p_overfished = (
        not (fit.failures or question),
        draws.p_overfished(asked.overfished_below),
    )
    has_biomass = is_usable and not math.isnan(p_overfished)
    result = {
        "year": fit.histories[0].years[-1],
        "status": rule.verdict(status) if is_usable else UNDETERMINED,
        "p_overfishing": draws.p_overfishing,
        "biomass_status": biomass_verdict(p_overfished, rule.threshold) if has_biomass else None,
        "p_overfished": p_overfished,
        "question": str(question) or None,
        "spr": status.spr,
        "f30": status.limit,
        "f_over_f30": status.relative_f[-1],
        "f_by_year": status.f,
    }
    for name in ("spr", "f", "f_over_f30"):
        result[f"{name}_lower"], result[f"{name}_upper"] = draws.interval(name)
    result["members"] = [
        {"member": member.name, "spr": math.exp(-math.exp(modes.loglog_spr[-1]))}
        for member, modes in fit.ensemble.members.items()
    ]
    return result


def describe(family: Family, status: dict[str, Any]) -> dict[str, Any]:
    fit = family.selected
    assert fit is not None
    rivals = models.rivals(fit)
    histories = {
        stock.name: {
            "z": h.z,
            "z_se": h.z_se,
            "change_points": h.change_points,
            "change_point_se": h.change_point_se,
            "years": h.years,
            "z_by_year": h.z_by_year,
            "lc": getattr(stock, "lc", None),
        }
        for stock, h in zip(fit.stocks, fit.histories, strict=True)
    }
    result = {
        "model": fit.model,
        "label": fit.label,
        **(histories[fit.stocks[0].name] if len(histories) == 1 else {"stocks": histories}),
        **{
            name: getattr(fit, name)
            for name in ("nll", "aic", "aicc", "n_parameters", "n_observations", "exhaustive")
        },
        **{name: estimate.value for name in _NAMED if (estimate := fit.estimate(name))},
        **status,
        "usable": not (fit.failures or status.get("question")),
        "estimates": [*estimate_rows(fit, examine(fit, in_depth=False))],
        "checks": [
            dataclasses.asdict(check)
            for check in (*fit.checks, *fit.further_checks(), rival_check(rivals))
        ],
        "rivals": [dataclasses.asdict(rival) for rival in rivals],
        "candidates": [
            {"label": one.label, "nll": one.nll, "aicc": one.aicc} for one in family.fits
        ],
    }
    return dict(_plain(result))


def as_text(result: dict[str, Any]) -> str:
    def number(value: float | None, name: str = "") -> str:
        return (
            "-" if value is None else format(value, ".2f" if name.startswith("change") else ".4g")
        )

    if result.get("question"):
        return f"There is no status. {result['question']}"
    rows = [["stock", "parameter", "estimate", "SE", "95% interval"]]
    for row in result["estimates"]:
        name, ends = row["parameter"], (row.get("lower"), row.get("upper"))
        interval = (
            f"{number(ends[0], name)} to {number(ends[1], name)} ({row['interval']})"
            if "interval" in row
            else ""
        )
        rows.append(
            [row["stock"] or "all", name, number(row["value"], name), number(row["se"]), interval]
        )
    if "status" in result:
        # The status has wider intervals, with model error, and they are the ones to quote.
        rows = [row[:-1] for row in rows]
    parts = [
        result["label"] + ("" if result["usable"] else " (FAILS A CHECK: do not use)"),
        aligned([row if "stocks" in result else row[1:] for row in rows]),
    ]
    if "status" in result and result["usable"]:
        low, high = (number(result[f"spr_{end}"], "change") for end in ("lower", "upper"))
        parts.append(
            f"In {result['year']:.0f}, F/F30% is {number(result['f_over_f30'], 'change')} and SPR"
            f" {result['spr']:.2f} (90% interval {low} to {high}, with model error). The"
            f" probability of overfishing is {percent(result['p_overfishing'])}, so the status is"
            f" {result['status']}."
        )
        if result["biomass_status"]:
            parts[-1] += (
                f" The probability that the stock is overfished is"
                f" {percent(result['p_overfished'])}, so that status is {result['biomass_status']}."
            )
    if len(members := result.get("members", [])) > 1:
        sprs = [[one["member"], f"{one['spr']:.2f}"] for one in members]
        parts.append(aligned([["member of the ensemble", "SPR"], *sprs]))
    if result["n_parameters"] is not None:
        scores = [
            [one["label"], f"{one['nll']:.3f}", number(one["aicc"], "change")]
            for one in result["candidates"]
        ]
        parts.append(aligned([["model", "NLL", "AICc"], *scores]))
    for rival in result["rivals"]:
        steps = (
            f"Z {', '.join(f'{z:.2f}' for z in rival['z'][name])} at"
            f" {', '.join(f'{d:.1f}' for d in years)}"
            for name, years in rival["change_points"].items()
        )
        parts.append(f"Rival optimum, AICc +{rival['delta_aicc']:.1f}: {'; '.join(steps)}")
    return "\n\n".join(parts)
