"""Stage assess_status: choose the model that gives the status, and judge the stock by it.

The stage also weighs the doubts: features of the input that could be mistakes, such as a tenfold
step in the catch. A doubt is open if correcting it could change the status, and the stock then gets
none.

A family is one estimator's fits to the stock, and a complex is a group of stocks fitted together. A
verdict is the status in a word, such as "overfishing". Draws are Monte Carlo draws of the status.
"""

import math
from dataclasses import asdict, astuple
from typing import Any, NamedTuple

import numpy as np

from lbar.biology.life_history import DRAWN
from lbar.biology.stock import Biology, ChosenSelectivity, Life, biology_of
from lbar.config.life_history import FIXED_UNITS, LENGTHS, WEIGHTS, LifeHistoryValues
from lbar.config.stock import StatusSettings, StockSettings
from lbar.core.curves import logistic
from lbar.core.messages import NO_MESSAGE, Message, Notes, as_message, joined
from lbar.core.seeds import seed_for
from lbar.data.sample import Sample, with_short_fish
from lbar.diagnostics.doubts import StockInputs
from lbar.diagnostics.doubts.weighing import WeighedDoubt, open_questions, weigh_doubts
from lbar.errors import CannotFitError
from lbar.lengths.selectivity import Selectivity
from lbar.models import Fit, Stock
from lbar.models.families import Family
from lbar.results import TABLES, Tables
from lbar.stages import Load
from lbar.stages.integrated_tables import add_of_stock
from lbar.status import annual_f_at_spr, combine_m
from lbar.status.model import (
    StatusModel,
    StockStatus,
    choose_model,
    demote_mean_length_warnings,
    why_held_back,
)
from lbar.status.overfishing import LatestStatus, Status
from lbar.status.uncertainty import StatusDraws, central_interval, posterior_status
from lbar.status.verdict import UNDETERMINED, VerdictRule

# Warn if over this share of the draws had an impossible life history, as the rest may be biased.
MANY_IMPOSSIBLE = 0.1
# The draws behind the band on the selectivity curve, and the points on that curve.
BAND_DRAWS, CURVE_POINTS = 1000, 121


class AssessedStock(NamedTuple):
    status: StockStatus
    doubts: list[WeighedDoubt]


def assess_status(
    key: str,
    sample: Sample,
    stock: Stock | None,
    obstacle: Message,
    families: dict[str, Family],
    settings: StockSettings,
    seed: int,
    load: Load,
    tables: Tables,
    notes: Notes,
    complex_draws: dict[str, StatusDraws | Message] | None = None,
    complex_notes: Notes | None = None,
) -> AssessedStock:
    """Choose the status model, draw its uncertainty, weigh the doubts and fill the status tables.

    `stock` is None if the mean lengths cannot be fitted, and `obstacle` then says why. The
    `complex_` arguments are given only for a stock that may take its status from a complex.
    """
    seed = seed_for(seed, key)
    biology = biology_of(key, sample, settings, notes)
    choice = choose_model(_candidates(families, settings, notes), biology)
    model = choice.model
    if stock:
        _add_selectivity(biology.selectivity, sample.lc.value, tables)
    else:
        notes[:] = [note for note in notes if note.topic != "selectivity"]
    if model and model.is_integrated:
        demote_mean_length_warnings(notes)
    if stock and complex_notes:
        notes += complex_notes
    for failure in choice.reasons:
        notes.add(failure, is_warning=True)
    _add_life(biology.life, sample.observed.unit, tables)
    shown = []
    for family in families.values():
        for fit in family.shown:
            if fit.posterior:
                _add_posterior(fit, biology, settings, seed_for(seed, "posterior"), tables, notes)
            # A fit by areas names its stocks after the areas, and gives no status for the whole
            # stock.
            if key in (fitted.name for fitted in fit.stocks):
                shown.append(StatusModel(fit, family, biology))

    draws_seed = seed_for(seed, "draws")
    draws = None
    reason = joined([*choice.reasons, obstacle])
    if model:
        model.add_warnings(notes)
        shared = complex_draws[key] if complex_draws and model.family.name == "complex" else None
        draws = _draws(model, shared, settings.status.draws, draws_seed, notes)
        reason = NO_MESSAGE if model.has_f else model.why_no_f(sample)
    rule = VerdictRule(settings.status.verdict_probability, model.status if model else None, draws)
    verdict = choice.verdict(rule)

    inputs = StockInputs(sample, settings, model and model.data, {note.code for note in notes})
    # If screening dropped short fish from the rising limb of selectivity, read the data again with
    # those fish, to see whether they change the status.
    if "limb_cut" in inputs.codes:
        sources = load(use.source for use in settings.sources)
        inputs.with_short_fish = with_short_fish(sample.observed, settings, sources)
    doubts = weigh_doubts(inputs, model, rule, notes)
    if questions := open_questions(doubts):
        notes.add(questions, is_warning=True)
        model = draws = None
        verdict = UNDETERMINED
        reason = questions

    # An open doubt, or a failed integrated fit, puts the data in question for every model.
    verdicts = dict.fromkeys(shown, UNDETERMINED)
    are_data_sound = not (questions or any(failed.is_integrated for failed in choice.failed))
    for rival in shown:
        gives_status = bool(model and rival.fit is model.fit)
        if gives_status:
            verdicts[rival] = verdict
        elif are_data_sound:
            verdicts[rival] = rival.verdict_as_rival(rule, settings, draws_seed)
        add_status_by_model(rival, verdicts[rival], gives_status, tables)
        add_of_stock(rival.status, biology.life.cv.model_error, tables)
    if model:
        _add_history_and_draws(model, draws, tables)
        _add_reference_points(model, settings.status, tables)
    return AssessedStock(
        StockStatus(biology, verdict, reason, model, draws, verdicts, rule), doubts
    )


def _candidates(families: dict[str, Family], settings: StockSettings, notes: Notes) -> list[Family]:
    """Return the families that may give the status, in order of preference."""
    allowed = dict(families)
    if "integrated" in families and families["integrated"].fits:
        fishery = families["integrated"].fits[0].stocks[0]
        if code := why_held_back(fishery, settings):
            notes.note(code)
            del allowed["integrated"]
    return [allowed[name] for name in settings.preferred if name in allowed]


def _draws(
    model: StatusModel, shared: StatusDraws | Message | None, count: int, seed: int, notes: Notes
) -> StatusDraws | None:
    """Return the draws that a complex shares, or else the model's own. Warn if there are none."""
    try:
        draws = shared or model.draws(count, seed)
    except CannotFitError as error:
        draws = as_message(error)
    if isinstance(draws, Message):
        notes.warn("no_draws", draws=draws)
        return None
    share = draws.impossible / (draws.impossible + len(draws.models))
    if share > MANY_IMPOSSIBLE:
        notes.warn("impossible_draws", share=share)
    return draws


def finite_or_nan(value: float | None) -> float:
    """Return the value, or NaN, which is blank in a table, where the quantity does not exist."""
    return value if value is not None and math.isfinite(value) else math.nan


def latest_columns(status: Status | LatestStatus) -> dict[str, Any]:
    """Return the latest year's Z, F, limit F and F over the limit, by their column names."""
    f = np.ravel(status.f)[-1]
    limit = finite_or_nan(status.limit)
    return {"z": np.ravel(status.z)[-1], "f": f, "f_target": limit, "f_over_f_target": f / limit}


def model_columns(model: StatusModel) -> dict[str, Any]:
    about = {"model": model.fit.model, "label": model.fit.label, "year": model.last_year}
    return about | latest_columns(model.status)


def add_status_by_model(
    model: StatusModel, verdict: str, gives_status: bool, tables: Tables
) -> None:
    tables.add(
        "status_by_model",
        **model_columns(model),
        stock=model.biology.key,
        z_lower=model.history.lower[-1],
        z_upper=model.history.upper[-1],
        m=model.status.life.m,
        status=verdict,
        gives_status=gives_status,
        failed_checks=model.fit.failed_checks,
        spr=model.status.spr,
    )


def _add_life(life: Life, unit: str | None, tables: Tables) -> None:
    """Tabulate the life-history values in use, and the estimates of M."""
    units = FIXED_UNITS | dict.fromkeys(WEIGHTS, "kg") | dict.fromkeys(LENGTHS, unit)
    in_order = {
        name: life.values[name] for name in LifeHistoryValues.model_fields if name in life.values
    }
    for sex, values in {"": in_order, **life.sexes}.items():
        for name, value in values.items():
            is_drawn = not sex and name in DRAWN
            tables.add(
                "life_history",
                parameter=f"{name}, {sex}" if sex else name,
                unit=units[name],
                cv=getattr(life.cv, name) if is_drawn else value.cv,
                cv_is_default=is_drawn and value.cv is None,
                **value.model_dump(include={"value", "assumed", "borrowed", "source"}),
            )
    combined = "Combined", "all", combine_m(life.estimates_of_m)[0], True
    tables.add_rows("natural_mortality", [*map(astuple, life.estimates_of_m), combined])


def _add_selectivity(chosen: ChosenSelectivity, lc: float, tables: Tables) -> None:
    curve = chosen.curve or Selectivity(lc, lc)
    row: dict[str, Any] = {"rule": chosen.rule, "l50": curve.l50, "l95": curve.l95}
    reach = max(2.5 * curve.rise, 0.3 * curve.l50)
    lengths = np.linspace(max(curve.l50 - reach, 0), curve.l50 + reach, CURVE_POINTS)
    # Rounding decides whether the middle point is exactly L50. Drop it, so that the number of rows
    # is fixed, and add L50 with a point just below it, so that a knife edge is drawn upright.
    lengths = lengths[~np.isclose(lengths, curve.l50)]
    lengths = np.union1d(lengths, [curve.l50 * (1 - 1e-6), curve.l50])
    points = {"length": lengths, "selected": curve.at(lengths)}
    if curve.covariance is not None:
        l50, l95 = curve.draw(BAND_DRAWS, np.random.default_rng(0))
        drawn_curves = logistic(lengths, l50[:, None], (l95 - l50)[:, None])
        points["lower"], points["upper"] = central_interval(drawn_curves)
        row["l50_lower"], row["l50_upper"] = central_interval(l50)
        row["l95_lower"], row["l95_upper"] = central_interval(l95)
    if limb := chosen.limb:
        row |= {"first_year": limb.years[0], "last_year": limb.years[-1]}
        classes = {"lower": limb.edges[:-1], "upper": limb.edges[1:], "observed": limb.observed}
        fitted = limb.fitted if chosen.rule == "estimate" else np.nan
        tables.extend("selectivity_fit", classes | {"fitted": fitted})
    tables.add("selectivity", **row)
    if chosen.curve:
        tables.extend("selectivity_curve", points)


def _add_history_and_draws(model: StatusModel, draws: StatusDraws | None, tables: Tables) -> None:
    status = model.status
    columns = {
        "year": model.history.years,
        "z": status.z,
        "f": status.f,
        "f_over_f30": status.f / np.nan_to_num(status.f_at(0.3), nan=np.nan, posinf=np.nan),
    }
    if math.isfinite(status.limit):
        columns["f_over_f_target"] = status.relative_f
    if draws:
        columns["z_lower"], columns["z_upper"] = central_interval(draws.z_by_year)
        ends = np.where(status.is_below_m, np.nan, central_interval(draws.relative_f_by_year))
        columns["f_over_f_target_lower"], columns["f_over_f_target_upper"] = ends
    tables.extend("status_by_year", columns)
    if draws and model.has_f:
        values = {name: draws.values.get(name, np.nan) for name in TABLES["draws"][0].split()}
        tables.extend("draws", values | {"label": draws.models})
        tables.add_rows("drivers", draws.drivers().items())


def _add_reference_points(model: StatusModel, options: StatusSettings, tables: Tables) -> None:
    if not model.points:
        return
    status = model.status
    life = status.life
    points = asdict(model.points)
    if not model.has_f:
        del points["current_spr"], points["lc_for_target"]
    if life.t0 is not None and life.max_age is not None:
        annual = annual_f_at_spr(life, status.selectivity, options.target_spr, options.age_rounding)
        points["f_target_annual"] = annual or None
    for name, value in points.items():
        # None marks a point that does not exist, and NaN one that this model does not give.
        if value is None or not math.isnan(value):
            tables.add("reference_points", quantity=name, value=finite_or_nan(value))
    limit = model.points.f_target or 0
    highest_f = max(1.3 * np.nan_to_num(status.f[-1]), 3 * life.m, min(1.5 * limit, 10 * life.m))
    f = np.linspace(0, highest_f, 81)
    curves = f, status.schedule.spr(f), status.schedule.yield_per_recruit(f)
    tables.add_rows("per_recruit", np.column_stack(curves))


def _add_posterior(
    fit: Fit, biology: Biology, settings: StockSettings, seed: int, tables: Tables, notes: Notes
) -> None:
    """Tabulate the status of each area of a Bayesian fit."""
    life = biology.life
    try:
        by_area = posterior_status(
            fit,
            life.history,
            life.cv,
            biology.selectivity.curve,
            target=biology.target_spr,
            draws=settings.status.draws,
            seed=seed,
        )
    except CannotFitError as error:
        notes.warn("no_posterior", label=fit.label, error=error)
        return
    for area, draws in zip(fit.stocks, by_area, strict=True):
        # As in the stock's own status, F is not reported when Z is not above M.
        has_f = np.median(draws.values["z"]) > life.history.m
        for name in ("z", "f", "f_over_f_target") if has_f else ("z",):
            values = draws.values[name]
            lower, upper = draws.interval(name)
            summary = values.mean(), values.std(), lower, np.median(values), upper
            tables.add_rows("posterior", [(fit.label, area.name, name, *summary)])
        chance = draws.p_overfishing if has_f else math.nan
        tables.add(
            "posterior", label=fit.label, stock=area.name, quantity="p_overfishing", mean=chance
        )
