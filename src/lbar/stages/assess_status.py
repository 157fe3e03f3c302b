"""Stage assess_status: which model gives the status, its reference points and its uncertainty.

The tables of life history, selectivity and status.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass
from typing import Any

import numpy as np

from lbar.biology.life_history import DRAWN
from lbar.biology.stock import Biology, biology_of
from lbar.config.life_history import FIXED_UNITS, LENGTHS, WEIGHTS, LifeHistoryValues
from lbar.config.stock import StockSettings
from lbar.core.curves import logistic
from lbar.core.messages import NO_MESSAGE, Message, Notes, as_message, joined, say
from lbar.core.seeds import seed_for
from lbar.core.wording import target_name
from lbar.diagnostics.doubts.weighing import OtherReading, open_questions, weigh_doubts
from lbar.errors import CannotFitError
from lbar.lengths.selectivity import Selectivity
from lbar.models import Fit
from lbar.models.estimators import estimator_of
from lbar.models.families import Family, NestedTest
from lbar.results import TABLES, Tables
from lbar.stages.assess_complex import ComplexStatus
from lbar.stages.fit_models import Fits
from lbar.stages.integrated_tables import add_of_stock
from lbar.status import annual_f_at_spr, combine_m
from lbar.status.choice import ModelChoice, choose, status_model
from lbar.status.model import StatusModel
from lbar.status.overfishing import LatestStatus, Status
from lbar.status.reference_points import ReferencePoints
from lbar.status.uncertainty import StatusDraws, central_interval, posterior_status
from lbar.status.verdict import UNDETERMINED, VerdictRule

MANY_IMPOSSIBLE, MANY_BEYOND_LINF = 0.1, 0.05


@dataclass(frozen=True, eq=False)
class Answer:
    """The model that gives a stock's status, and what follows from it.

    `points` is None without maturity. `annual_limit` is NaN without t0 and a maximum age.
    `shared_tests` are a complex's change tests.
    """

    model: StatusModel[Any]
    points: ReferencePoints | None
    annual_limit: float
    draws: StatusDraws | None
    shared_tests: list[NestedTest]

    @property
    def has_f(self) -> bool:
        return not self.model.status.is_below_m[-1]


@dataclass(frozen=True, eq=False)
class StockStatus:
    """`answer` is None when no model gives a status. `reason` says why, or why it is inconclusive.

    `models` has each fit that is shown, with the verdict that it would give, and `posteriors` a
    Bayesian fit's draws by area. `rule` judges refits. `readings` are the doubts' other ones.
    """

    fits: Fits
    biology: Biology
    verdict: str
    reason: Message
    answer: Answer | None
    models: Mapping[StatusModel[Any], str]
    rule: VerdictRule
    readings: list[OtherReading]
    posteriors: Mapping[Fit, list[StatusDraws]]
    notes: Notes


def _candidates(fits: Fits, settings: StockSettings, notes: Notes) -> list[Family]:
    allowed = dict(fits.families)
    for name, family in fits.families.items():
        if family.selected and (
            why := estimator_of(name).held_back(family.selected.stocks[0], settings)
        ):
            notes.note(why)
            del allowed[name]
    return [allowed[name] for name in settings.preferred if name in allowed]


def _usable(draws: StatusDraws | Message, notes: Notes) -> StatusDraws | None:
    if isinstance(draws, Message):
        notes.warn("no_draws", draws=draws)
        return None
    if (share := draws.impossible / (draws.impossible + len(draws.models))) > MANY_IMPOSSIBLE:
        notes.warn("impossible_draws", share=share)
    return draws


def _answer(
    model: StatusModel[Any],
    settings: StockSettings,
    seed: int,
    together: ComplexStatus | None,
    notes: Notes,
) -> Answer:
    status, asked, points, annual = model.status, settings.status, None, math.nan
    for check in model.family.details[model.fit].checks:
        # A possible change of unit is weighed as a doubt.
        if check.outcome == "warn" and not check.name.endswith("_units_steady"):
            notes.add(joined([check.message, check.remedy]), is_warning=True)
    model.warn(notes)
    if model.biology.life.history.l_mat is None:
        notes.warn("no_maturity", target=target_name(asked.target_spr))
    else:
        points, life, curve = status.points(asked.target_spr), status.life, status.selectivity
        if life.t0 is not None and life.max_age is not None:
            annual = annual_f_at_spr(life, curve, asked.target_spr, asked.age_rounding) or math.inf
    if together and model.family.name == "complex":
        draws = together.draws[model.biology.key]
        return Answer(model, points, annual, _usable(draws, notes), together.change_tests)
    try:
        draws = model.draws(asked.draws, seed)
    except CannotFitError as error:
        draws = as_message(error)
    return Answer(model, points, annual, _usable(draws, notes), [])


def _why_inconclusive(model: StatusModel[Any], fits: Fits) -> Message:
    """Z against M, and what to check, with the causes that these data point to first."""
    status, lengths, beyond = model.status, fits.means.sample.observed.lengths, 0.0
    z, m, linf, l95 = status.z[-1], status.m_from_lc, status.life.linf, status.selectivity.l95
    if lengths is not None:
        beyond = np.average(lengths["length"] > linf, weights=lengths["abundance"])
    causes = [say("linf_exceeded", share=beyond) if beyond > MANY_BEYOND_LINF else say("linf_low")]
    if status.lc < l95 < linf:
        causes.append(say("lc_low", lc=status.lc, l95=l95))
    if len(model.history.change_points) and not status.is_below_m.all():
        causes.append(say("means_raised", year=model.history.change_points[-1]))
    relation = "is below" if z < m * (1 - 1e-4) else "is no higher than"
    whose = " of the fish from Lc up" if status.life.lorenzen else ""
    return say("inconclusive", z=z, relation=relation, whose=whose, m=m, causes="; ".join(causes))


def _posteriors(
    fits: Fits, biology: Biology, draws: int, seed: int, notes: Notes
) -> dict[Fit, list[StatusDraws]]:
    life, curve, found = biology.life, biology.selection.curve, {}
    for fit in (fit for fit in fits.shown if fit.posterior):
        try:
            found[fit] = posterior_status(
                fit, life.history, life.cv, curve, target=biology.target_spr, draws=draws, seed=seed
            )
        except CannotFitError as error:
            notes.warn("no_posterior", label=fit.label, error=error)
    return found


def _verdict_of(
    model: StatusModel[Any], rule: VerdictRule, settings: StockSettings, seed: int
) -> str:
    """A model that could give the status is judged by its own draws, as it then would be."""
    if model.fit.failures:
        return UNDETERMINED
    is_rival = model.family.name in {*settings.preferred} - {"complex"}
    if is_rival and model.status.relative_f[-1] >= 0:
        with contextlib.suppress(CannotFitError):
            draws = model.draws(settings.status.draws, seed)
            rule = VerdictRule(rule.threshold, model.status, draws)
    return rule.verdict(model.status)


def assess_status(
    fits: Fits, settings: StockSettings, seed: int, together: ComplexStatus | None = None
) -> StockStatus:
    notes, seed = Notes(fits.notes), seed_for(seed, fits.key)
    biology = biology_of(fits.key, fits.means, settings, notes)
    choice = choose(_candidates(fits, settings, notes), biology)
    if fits.stock is None:
        notes = Notes(note for note in notes if note.topic != "selectivity")
    notes = choice.model.relevant(notes) if choice.model else notes
    notes += together.fits.notes if together and fits.stock else []
    for reason in choice.reasons:
        notes.add(reason, is_warning=True)
    shown = ((fit, family) for family in fits.families.values() for fit in family.shown)
    models = [status_model(fit, family, biology) for fit, family in shown if biology.is_in(fit)]
    count, answer, reason = settings.status.draws, None, joined([*choice.reasons, fits.obstacle])
    posteriors = _posteriors(fits, biology, count, seed_for(seed, "posterior"), notes)
    rule, draws_seed = VerdictRule(settings.status.verdict_probability), seed_for(seed, "draws")
    if choice.model:
        answer = _answer(choice.model, settings, draws_seed, together, notes)
        reason = NO_MESSAGE if answer.has_f else _why_inconclusive(choice.model, fits)
        rule = VerdictRule(rule.threshold, choice.model.status, answer.draws)
    readings = weigh_doubts(choice.model, rule, fits.means.sample, settings, notes)
    if questions := open_questions(readings):
        notes.add(questions, is_warning=True)
        choice, answer, reason = ModelChoice(None, models, []), None, questions
    verdict = choice.verdict(rule)
    if questions or any(model.has_dynamics for model in choice.failed):
        # The fault is in the data, so it is every model's.
        verdicts = dict.fromkeys(models, UNDETERMINED)
    else:
        verdicts = {
            model: verdict
            if answer and model.fit is answer.model.fit
            else _verdict_of(model, rule, settings, draws_seed)
            for model in models
        }
    return StockStatus(
        fits, biology, verdict, reason, answer, verdicts, rule, readings, posteriors, notes
    )


BAND_DRAWS, CURVE_POINTS = 1000, 121


def finite(value: float | None) -> float:
    """Blank in a table where a quantity does not exist."""
    return value if value is not None and math.isfinite(value) else math.nan


def latest(status: Status | LatestStatus) -> dict[str, Any]:
    z, f, limit = float(np.ravel(status.z)[-1]), float(np.ravel(status.f)[-1]), finite(status.limit)
    return {"z": z, "f": f, "f_target": limit, "f_over_f_target": f / limit}


def add_status_by_model(
    model: StatusModel[Any], verdict: str, used: Fit | None, tables: Tables
) -> None:
    fit, history, status = model.fit, model.history, model.status
    tables.add(
        "status_by_model",
        model=fit.model,
        label=fit.label,
        stock=model.biology.key,
        year=history.years[-1],
        z_lower=history.lower[-1],
        z_upper=history.upper[-1],
        m=status.life.m,
        **latest(status),
        status=verdict,
        gives_status=fit is used,
        failed_checks=fit.failed_checks,
        spr=status.spr,
    )


def _add_life(biology: Biology, unit: str | None, tables: Tables) -> None:
    life = biology.life
    for name in LifeHistoryValues.model_fields:
        if given := life.values.get(name):
            tables.add(
                "life_history",
                parameter=name,
                value=given.value,
                unit=unit if name in LENGTHS else "kg" if name in WEIGHTS else FIXED_UNITS[name],
                cv=getattr(life.cv, name) if name in DRAWN else given.cv,
                cv_is_default=name in DRAWN and given.cv is None,
                assumed=given.assumed,
                borrowed=given.borrowed,
                source=given.source,
            )
    for sex, values in biology.life.sexes.items():
        for name, given in values.items():
            row = given.model_dump(include={"value", "cv", "assumed", "borrowed", "source"})
            shown = unit if name in LENGTHS else FIXED_UNITS[name]
            tables.add(
                "life_history", parameter=f"{name}, {sex}", unit=shown, cv_is_default=False, **row
            )
    combined = "Combined", "all", combine_m(life.estimates_of_m)[0], True
    tables.add_rows("natural_mortality", [*map(astuple, life.estimates_of_m), combined])


def _add_selectivity(biology: Biology, lc: float, tables: Tables) -> None:
    rule, limb = biology.selection.rule, biology.selection.limb
    curve = biology.selection.curve or Selectivity(lc, lc)
    row: dict[str, Any] = {"rule": rule, "l50": curve.l50, "l95": curve.l95}
    reach = max(2.5 * curve.rise, 0.3 * curve.l50)
    lengths = np.linspace(max(curve.l50 - reach, 0), curve.l50 + reach, CURVE_POINTS)
    # Whether the middle one is exactly L50 is a matter of rounding, which must not add a row.
    lengths = lengths[~np.isclose(lengths, curve.l50)]
    lengths = np.union1d(lengths, [curve.l50 * (1 - 1e-6), curve.l50])
    points = {"length": lengths, "selected": curve.at(lengths)}
    if curve.covariance is not None:
        l50, l95 = curve.draw(BAND_DRAWS, np.random.default_rng(0))
        band = central_interval(logistic(lengths, l50[:, None], (l95 - l50)[:, None]))
        points["lower"], points["upper"] = band
        for name, values in (("l50", l50), ("l95", l95)):
            row[f"{name}_lower"], row[f"{name}_upper"] = central_interval(values)
    if limb:
        row |= {"first_year": limb.years[0], "last_year": limb.years[-1]}
        classes = {"lower": limb.edges[:-1], "upper": limb.edges[1:], "observed": limb.observed}
        fitted = limb.fitted if rule == "estimate" else np.nan
        tables.extend("selectivity_fit", classes | {"fitted": fitted})
    tables.add("selectivity", **row)
    if rule != "knife_edge":
        tables.extend("selectivity_curve", points)


def _add_reference_points(answer: Answer, tables: Tables) -> None:
    if answer.points is None:
        return
    values = asdict(answer.points)
    f = np.nan_to_num(answer.model.status.f[-1])
    m = answer.model.status.life.m
    if not answer.has_f:
        del values["current_spr"], values["lc_for_target"]
    # None marks a point that does not exist, and NaN one that this model does not give.
    values = {name: one for name, one in values.items() if one is None or not math.isnan(one)}
    if not math.isnan(answer.annual_limit):
        values["f_target_annual"] = answer.annual_limit
    tables.add_rows("reference_points", [(name, finite(value)) for name, value in values.items()])
    per_recruit, limit = answer.model.status.schedule, answer.points.f_target or 0
    levels = np.linspace(0, max(1.3 * f, 3 * m, min(1.5 * limit, 10 * m)), 81)
    curves = levels, per_recruit.spr(levels), per_recruit.yield_per_recruit(levels)
    tables.add_rows("per_recruit", np.column_stack(curves))


def _add_answer(answer: Answer, tables: Tables) -> None:
    status, draws = answer.model.status, answer.draws
    columns = {
        "year": answer.model.history.years,
        "z": status.z,
        "f": status.f,
        "f_over_f30": status.f / np.nan_to_num(status.f_at(0.3), nan=np.nan, posinf=np.nan),
        "f_over_f_target": status.relative_f * (1 if math.isfinite(status.limit) else np.nan),
    }
    if draws:
        columns["z_lower"], columns["z_upper"] = central_interval(draws.z_by_year)
        ends = np.where(status.is_below_m, np.nan, central_interval(draws.relative_f_by_year))
        columns["f_over_f_target_lower"], columns["f_over_f_target_upper"] = ends
    tables.extend("status_by_year", columns)
    _add_reference_points(answer, tables)
    if draws and answer.has_f:
        values = {name: draws.values.get(name, np.nan) for name in TABLES["draws"][0].split()[1:]}
        tables.extend("draws", {"label": draws.models, **values})
        tables.add_rows("drivers", draws.drivers().items())


def _add_posterior(label: str, stock: str, draws: StatusDraws, m: float, tables: Tables) -> None:
    # As for the status, a Z below M leaves nothing to say of F.
    has_f = np.median(draws.values["z"]) > m
    for name in ("z", "f", "f_over_f_target") if has_f else ("z",):
        values, (lower, upper) = draws.values[name], draws.interval(name)
        spread = values.mean(), values.std(), lower, np.median(values), upper
        tables.add_rows("posterior", [(label, stock, name, *spread)])
    chance = draws.p_overfishing if has_f else math.nan
    tables.add("posterior", label=label, stock=stock, quantity="p_overfishing", mean=chance)


def of_status(status: StockStatus) -> Tables:
    tables, biology, answer = Tables("assess_status"), status.biology, status.answer
    sample = status.fits.means.sample
    _add_life(biology, sample.observed.unit, tables)
    if status.fits.stock:
        _add_selectivity(biology, sample.lc.value, tables)
    for model, verdict in status.models.items():
        add_status_by_model(model, verdict, answer.model.fit if answer else None, tables)
        add_of_stock(model.status, biology.life.cv.model_error, tables)
    if answer:
        _add_answer(answer, tables)
    for fit, by_area in status.posteriors.items():
        for stock, draws in zip(fit.stocks, by_area, strict=True):
            _add_posterior(fit.label, stock.name, draws, biology.life.history.m, tables)
    return tables
