"""Stage assess_status: which model gives the status, its reference points and its uncertainty."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lbar.assessment.assess_complex import ComplexStatus
from lbar.assessment.doubts.weighing import OtherReading, open_questions, weigh_doubts
from lbar.assessment.fit_models import Fits
from lbar.assessment.fitting.estimators import estimator_of
from lbar.assessment.fitting.families import Family, NestedTest
from lbar.assessment.inputs.biology import Biology, biology_of
from lbar.assessment.status_models.choice import ModelChoice, choose, status_model
from lbar.assessment.status_models.interface import StatusModel
from lbar.config.stock import StockSettings
from lbar.errors import CannotFitError
from lbar.messages import NO_MESSAGE, Message, as_message, joined, say
from lbar.messages.notes import Notes
from lbar.models import Fit
from lbar.seeds import seed_for
from lbar.status import annual_f_at_spr
from lbar.status.per_recruit import ReferencePoints
from lbar.status.uncertainty import StatusDraws, posterior_status
from lbar.status.verdict import UNDETERMINED, VerdictRule
from lbar.wording import target_name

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
