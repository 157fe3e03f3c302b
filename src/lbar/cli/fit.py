"""Do the work of `lbar fit` and `lbar fit-complex`, and print the fit as text or as JSON.

The flags become a stock's settings, which go to the same estimators as in `lbar run`. Unlike in a
run, a mean-length fit does not derive a missing M from the life history, assumes no value for the
length-weight exponent b, and gives no stock status.

The models are `ml` (mean lengths alone), `mlcr` (mean lengths with catch rates), `effort` (mean
lengths with effort), `lbspr` (length-based spawning potential ratio) and `integrated`
(age-structured). A family is the set of fits of one model, such as those with 0, 1 and 2 changes in
Z. A complex is a group of stocks that are fitted together.
"""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import typer

from lbar import models
from lbar.biology.stock import Biology, ChosenSelectivity, resolve_life
from lbar.core.messages import Notes, joined
from lbar.core.wording import percent
from lbar.data.observations import known_values
from lbar.data.sample import describe_sampling, sample_of, take_means
from lbar.diagnostics.doubts import StockInputs
from lbar.diagnostics.doubts.lengths import about_length_units
from lbar.diagnostics.doubts.weighing import open_questions, weigh_doubts
from lbar.drafting.config_text import shortened, without_blanks
from lbar.drafting.files import R_SUFFIXES
from lbar.drafting.flags import Flags, observe, pick, tell_notes, values_by_name
from lbar.errors import InputError
from lbar.models.estimators import FitRequest, fit_family
from lbar.models.families import Family
from lbar.models.inputs import ModelData
from lbar.models.integrated.inputs import build_fishery
from lbar.models.mean_length.profile import examine, rival_check
from lbar.results.outcome import NOT_FITTED, aligned, tell
from lbar.stages.fit_models import estimate_rows, listed
from lbar.status.model import StatusModel, demote_mean_length_warnings
from lbar.status.verdict import UNDETERMINED, VerdictRule, biomass_verdict

# Each key names some models, and its value lists the flags that only those models accept.
_FLAGS_OF_MODELS = {
    "ml or mlcr": "change_points change_at min_gap",
    "ml or mlcr or effort": "z_min z_max",
    "mlcr or integrated": "index",
    "mlcr or integrated or lbspr": "b",
    "mlcr": "index_error index_weight",
    "effort": "estimate_m initial_effort n_age n_season obs_season timing",
    "integrated or lbspr": "l_mat l_mat95 cv_length",
    "integrated": "t0 catch selectivity index_origin size_limit real_jump gear_role",
    "lbspr": "last_years",
}
# Each of these flags has the same name as its key in the model's section of a config.
_SAME_AS_KEYS = (
    "change_points", "index", "index_weight", "estimate_m", "initial_effort", "catch",
    "selectivity", "index_origin",
)  # fmt: skip
# These estimates get top-level keys in the JSON, besides their rows under "estimates".
_NAMED = ("q", "m", "f", "spr", "package_spr", "f_over_m", "sl50", "sl95", "depletion")
# The attributes to copy into the JSON from each stock's history of Z, and from the fit.
_OF_HISTORY = ("z", "z_se", "change_points", "change_point_se", "years", "z_by_year")
_OF_FIT = ("nll", "aic", "aicc", "n_parameters", "n_observations", "exhaustive")


def _models_section(flags: Flags) -> dict[str, Any]:
    """Return the config's `models`, with only the model that the flags name switched on."""
    model = flags["model"]
    for readers, names in _FLAGS_OF_MODELS.items():
        for name in pick(flags, *names.split()):
            if model not in readers.split():
                flag = name.replace("_", "-")
                raise InputError.of("flag_of_other_model", flag=flag, model=model, models=readers)
    if model == "lbspr":
        return {"equilibrium": {"methods": model} | pick({"years": flags["last_years"]}, "years")}
    options = without_blanks(
        change_points=len(flags["change_at"] or ()),
        index=model == "mlcr" and "numbers",
        error=flags["index_error"],
        seasonal=pick(flags, "n_age", "n_season", "obs_season", "timing"),
        real_jumps=flags["real_jump"],
        gear_roles=shortened(values_by_name(flags, "gear_role")),
        size_limits=shortened(values_by_name(flags, "size_limit")),
    )
    return {"ml": False, model: options | pick(flags, *_SAME_AS_KEYS)}


def _load(name: str, paths: list[Path], flags: Flags, notes: Notes, **sections: Any) -> FitRequest:
    """Read a stock's files, and return its data in the form that its model takes."""
    changes = [shortened(text.split(":")) for text in flags["change_at"] or ()]
    settings, observed = observe(
        paths,
        flags,
        notes,
        life_history=pick(flags, "linf", "k", "m", "b", "l_mat", "l_mat95", "t0", "cv_length"),
        search=pick(flags, "z_min", "z_max", "min_gap") | {"known_changes": changes},
        **sections,
    )
    sample = sample_of(observed, settings, notes)
    if settings.models.integrated:
        fishery = build_fishery(name, sample, settings, notes)
        demote_mean_length_warnings(notes)
        return FitRequest(fishery, sample, settings)
    means = take_means(sample, settings, notes)
    describe_sampling(sample, settings, notes)
    known = {key: value.value for key, value in known_values(settings, observed).items()}
    data = ModelData(name, sample, means, settings, notes, **pick(known, "m", "b"))
    if not data.stock:
        raise InputError(data.obstacle)
    # Some years may have lengths in another unit. A run would test whether that changes the status.
    # These fits have no status to test, so the suspicion is an error.
    for doubt in about_length_units(StockInputs(sample, settings, data.stock)):
        raise InputError(joined([doubt.finding, doubt.remedy]))
    return FitRequest(data.stock, sample, settings)


def _status(fit: Any, family: Family, request: FitRequest, notes: Notes) -> dict[str, Any]:
    """Return the stock status from an integrated fit, as in summary.csv, with 90% intervals.

    A doubt is a feature of the input that could be real or a mistake. If one must be settled first,
    the status is undetermined and "question" says what to check. "members" gives the latest SPR
    from each version of the model in the ensemble.
    """
    fishery, sample, settings, seed, _ = request
    options = settings.status
    life = resolve_life(settings, sample.observed, Notes())
    model = StatusModel(
        fit, family, Biology(fishery.name, life, ChosenSelectivity("estimate"), options.target_spr)
    )
    status = model.status
    draws = model.draws(options.draws, seed)
    rule = VerdictRule(options.verdict_probability, status, draws)
    inputs = StockInputs(sample, settings, fishery, {note.code for note in notes})
    question = None if fit.failures else open_questions(weigh_doubts(inputs, model, rule, notes))
    is_usable = not (fit.failures or question)
    p_overfished = draws.p_overfished(options.overfished_below)
    has_biomass = is_usable and not math.isnan(p_overfished)
    result = {
        "year": model.last_year,
        "status": rule.verdict(status) if is_usable else UNDETERMINED,
        "p_overfishing": draws.p_overfishing,
        "biomass_status": biomass_verdict(p_overfished, rule.threshold) if has_biomass else None,
        "p_overfished": p_overfished,
        "question": question or None,
        "spr": status.spr,
        "f30": status.limit,
        "f_over_f30": status.relative_f[-1],
        "f_by_year": status.f,
    }
    for name in ("spr", "f", "f_over_f30"):
        result[f"{name}_lower"], result[f"{name}_upper"] = draws.interval(name)
    # `loglog_spr` is log(-log(SPR)), by year.
    result["members"] = [
        {"member": member.name, "spr": math.exp(-math.exp(modes.loglog_spr[-1]))}
        for member, modes in fit.ensemble.members.items()
    ]
    return result


def _attributes(holder: object, *names: str) -> dict[str, Any]:
    return {name: getattr(holder, name, None) for name in names}


def _result(fit: models.Fit, family: Family, status: dict[str, Any]) -> dict[str, Any]:
    """Return all that is printed of a family's selected fit, as values that JSON can hold.

    `status` is the result of `_status`, or {}. "rivals" are other local optima of the likelihood
    that fit nearly as well, and "candidates" are all the family's fits.
    """
    rivals = models.rivals(fit)
    histories = {
        stock.name: _attributes(history, *_OF_HISTORY) | _attributes(stock, "lc")
        for stock, history in zip(fit.stocks, fit.histories, strict=True)
    }
    result = {
        **_attributes(fit, "model", "label"),
        **({"stocks": histories} if fit.stocks[1:] else histories[fit.stocks[0].name]),
        **_attributes(fit, *_OF_FIT),
        **{estimate.name: estimate.value for estimate in filter(None, map(fit.estimate, _NAMED))},
        **status,
        "usable": not (fit.failures or status.get("question")),
        "estimates": [*estimate_rows(fit, examine(fit, in_depth=False))],
        "checks": [*map(asdict, (*fit.checks, *fit.further_checks(), rival_check(rivals)))],
        "rivals": [*map(asdict, rivals)],
        "candidates": [_attributes(candidate, "label", "nll", "aicc") for candidate in family.fits],
    }
    # Arrays become lists, and NaN and infinity become None.
    text = json.dumps(result, default=lambda array: array.tolist())
    return json.loads(text, parse_constant=lambda _: None)


def _number(value: float | None, style: str = ".2f") -> str:
    return "-" if value is None else format(value, style)


def _as_text(result: dict[str, Any]) -> str:
    if question := result.get("question"):
        return f"There is no status. {question}"
    has_status = "status" in result
    rows = [["stock", "parameter", "estimate", "SE", "95% interval"]]
    for row in result["estimates"]:
        style = ".2f" if row["parameter"].startswith("change") else ".4g"
        value, lower, upper = (_number(row.get(key), style) for key in ("value", "lower", "upper"))
        interval = f"{lower} to {upper} ({row['interval']})" if "interval" in row else ""
        rows.append(
            [row["stock"] or "all", row["parameter"], value, _number(row["se"], ".4g"), interval]
        )
    # With a status, omit the table's intervals. The status is printed with wider ones that include
    # model error, and those are the ones to quote.
    columns = slice(0 if "stocks" in result else 1, -1 if has_status else None)
    parts = [
        result["label"] + ("" if result["usable"] else " (FAILS A CHECK: do not use)"),
        aligned([row[columns] for row in rows]),
    ]
    if has_status and result["usable"]:
        parts.append(
            f"In {result['year']:.0f}, F/F30% is {_number(result['f_over_f30'])} and SPR"
            f" {result['spr']:.2f} (90% interval {_number(result['spr_lower'])} to"
            f" {_number(result['spr_upper'])}, with model error). The probability of overfishing is"
            f" {percent(result['p_overfishing'])}, so the status is {result['status']}."
        )
        if result["biomass_status"]:
            parts[-1] += (
                " The probability that the stock is overfished is"
                f" {percent(result['p_overfished'])}, so that status is {result['biomass_status']}."
            )
    sprs = [[member["member"], f"{member['spr']:.2f}"] for member in result.get("members", ())]
    if sprs[1:]:
        parts.append(aligned([["member of the ensemble", "SPR"], *sprs]))
    if result["n_parameters"] is not None:
        scores = [
            [fit["label"], f"{fit['nll']:.3f}", _number(fit["aicc"])]
            for fit in result["candidates"]
        ]
        parts.append(aligned([["model", "NLL", "AICc"], *scores]))
    for rival in result["rivals"]:
        steps = "; ".join(
            f"Z {listed(rival['z'][name], 2)} at {listed(years, 1)}"
            for name, years in rival["change_points"].items()
        )
        parts.append(f"Rival optimum, AICc +{rival['delta_aicc']:.1f}: {steps}")
    return "\n\n".join(parts)


def _print_fit(fit: models.Fit, family: Family, status: dict[str, Any], flags: Flags) -> None:
    """Print the fit, and report on stderr each check that it did not pass.

    Exit with status NOT_FITTED if the fit is unusable, unless the number of changes was fixed.
    """
    result = _result(fit, family, status)
    print(json.dumps(result, indent=2) if flags["as_json"] else _as_text(result))
    for check in result["checks"]:
        if check["outcome"] != "pass":
            level = "Failed check" if check["outcome"] == "fail" else "Warning"
            tell(f"{level} ({check['name']}): {check['message']} {check['remedy']}")
    # A user who fixed the number of changes asked for this very fit, so the command succeeds.
    if flags["change_points"] is None and not result["usable"]:
        raise typer.Exit(NOT_FITTED)


def fit_one_stock(paths: list[Path], flags: Flags) -> None:
    model = flags["model"]
    notes = Notes()
    if model == "mlcr" and not flags["index"]:
        notes.warn("index_taken_as_numbers")
    request = _load("stock", paths, flags, notes, models=_models_section(flags))
    family = fit_family(model.replace("lbspr", "equilibrium"), request)
    fit = family.selected
    if not fit:
        tell_notes(notes, request.sample.observed)
        raise InputError(next(iter(family.skipped.values())))
    z = fit.histories[0].z_by_year[-1]
    m = getattr(request.data, "m", None)
    if m and z < m and model != "effort":
        notes.warn("z_below_m", z=z, m=m)
    status = _status(fit, family, request, notes) if model == "integrated" else {}
    family.add_notes(notes)
    tell_notes(notes, request.sample.observed)
    _print_fit(fit, family, status, flags)


def fit_several_stocks(paths: list[Path], flags: Flags) -> None:
    """Fit and print a complex, with a stock for each file, or for each --member of one file."""
    members = flags["member"]
    if members and paths[1:]:
        raise InputError("--member picks stocks from one file. Give one file, or no --member.")
    names = members or [path.stem for path in paths]
    by_stock = pick(flags, "linf", "k", "lc", "m")
    for flag, values in by_stock.items():
        if len(values) != len(names):
            raise InputError(
                f"--{flag} is given {len(values)} time(s) for {len(names)} stock(s). Give it once"
                " for each."
            )
    own_changes = values_by_name({"own": flags["own_changes"]}, "own")
    if not all(count.isdecimal() for *_, count in own_changes.values()):
        raise InputError("--own takes STOCK=N, where N is a whole number.")

    notes = Notes()
    requests = []
    for number, name in enumerate(names):
        stock_flags = flags | {flag: values[number] for flag, values in by_stock.items()}
        path = paths[0 if members else number]
        if members:
            is_r_file = path.suffix.casefold() in R_SUFFIXES
            stock_flags |= {"object": name} if is_r_file else {"where": [f"species={name}"]}
        requests.append(_load(name, [path], stock_flags, notes))
    fit = models.fit_complex(
        [request.data for request in requests],
        flags["model"],
        flags["change_points"],
        requests[0].search,
        own_changes={name: int(count) for name, (*_, count) in own_changes.items()},
    )
    family = Family("complex", [fit])
    family.add_notes(notes)
    tell_notes(notes, *(request.sample.observed for request in requests))
    _print_fit(fit, family, {}, flags)
