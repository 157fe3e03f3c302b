"""Stage assess_status: which model gives the status, its reference points and its uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lbar.assessment.assess_complex import ComplexStatus, draw_together
from lbar.assessment.fit_models import Fits
from lbar.assessment.fitting.families import Family, Step
from lbar.assessment.inputs.biology import Biology, biology_of
from lbar.assessment.status_models.mean_length import (
    for_integrated_status,
    warn_of_doubts,
    why_inconclusive,
)
from lbar.config.stock import StockSettings
from lbar.errors import CannotFitError
from lbar.messages import NO_MESSAGE, Message, joined, say
from lbar.messages.notes import Notes
from lbar.models import Fishery, Fit
from lbar.models.integrated.fit import IntegratedFit
from lbar.seeds import seed_for
from lbar.status import annual_f_at_spr
from lbar.status.integrated import IntegratedStatus
from lbar.status.model_error import ModelError, model_error_of
from lbar.status.overfishing import Status
from lbar.status.per_recruit import ReferencePoints
from lbar.status.uncertainty import StatusDraws, posterior_status
from lbar.wording import target_name

MANY_IMPOSSIBLE = 0.1


@dataclass(frozen=True, eq=False)
class Answer:
    """The fit that gives a stock's status, and what follows from it.

    `points` is None without maturity. `annual_limit` is NaN without t0 and a maximum age.
    `shared_tests` are a complex's change tests.
    """

    family: Family
    fit: Fit
    status: Status
    points: ReferencePoints | None
    annual_limit: float
    model_error: ModelError
    draws: StatusDraws | None
    shared_tests: list[Step]

    @property
    def has_f(self) -> bool:
        return not self.status.is_below_m[-1]


@dataclass(frozen=True, eq=False)
class StockStatus:
    """`answer` is None when no model gives a status. `reason` says why, or why it is inconclusive.

    `by_model` has the status under each fit shown, and `posteriors` a Bayesian fit's draws by area.
    """

    fits: Fits
    biology: Biology
    verdict: str
    reason: Message
    answer: Answer | None
    by_model: Mapping[Fit, Status]
    posteriors: Mapping[Fit, list[StatusDraws]]
    notes: Notes


def is_cross_check(fishery: Fishery, settings: StockSettings) -> bool:
    """With no catch, the integrated model is no better than the others."""
    return len(settings.preferred) > 1 and not fishery.has_catch


def _preferred(fits: Fits, settings: StockSettings, notes: Notes) -> list[Family]:
    names, own = settings.preferred, fits.families.get("integrated")
    if own and isinstance(fit := own.selected, IntegratedFit):
        if "integrated" not in names:
            notes.note("integrated_not_listed")
        elif is_cross_check(fit.stocks[0], settings):
            names.remove("integrated")
            notes.note("integrated_cross_check")
    return [fits.families[name] for name in names if name in fits.families]


def choose(families: Iterable[Family]) -> tuple[Family | None, list[Message]]:
    """The first family whose selected fit fails no check, and why not those before it."""
    reasons = []
    for family in families:
        if (fit := family.selected) is None:
            label, reason = next(iter(family.skipped.items()))
            reasons.append(say("could_not_fit", label=label, reason=reason))
        elif fit.failures:
            reasons += [say("failed_check", label=fit.label, **vars(one)) for one in fit.failures]
        else:
            return family, reasons
    return None, reasons


def verdict_without(families: Iterable[Family]) -> str:
    """When none of them gives a status."""
    return "undetermined" if any(one.fits for one in families) else "not fitted"


def _usable(draws: StatusDraws | str, notes: Notes) -> StatusDraws | None:
    if isinstance(draws, str):
        notes.warn("no_draws", draws=draws)
        return None
    if (share := draws.impossible / (draws.impossible + len(draws.models))) > MANY_IMPOSSIBLE:
        notes.warn("impossible_draws", share=share)
    return draws


def _answer(
    family: Family,
    biology: Biology,
    settings: StockSettings,
    seed: int,
    together: ComplexStatus | None,
    notes: Notes,
) -> Answer:
    fit, asked, key = family.shown[0], settings.status, biology.key
    status, position = biology.status(fit), biology.position(fit)
    life, curve, points, annual = status.life, status.selectivity, None, math.nan
    for check in family.details[fit].checks:
        if check.outcome == "warn":
            notes.add(joined([check.message, check.remedy]), is_warning=True)
    if isinstance(status, IntegratedStatus):
        if not status.fit.stocks[0].has_catch:
            notes.warn("integrated_without_catch")
        drawn = status.draw(asked.draws, seed, asked.model_error)
        error = ModelError(status.fit.model_error(asked.model_error), 0, 0)
        return Answer(
            family, fit, status, status.points(asked.target_spr), annual, error, drawn, []
        )
    if not status.is_below_m[-1]:
        warn_of_doubts(status, fit.histories[position].years, notes)
    if life.l_mat is None:
        notes.warn("no_maturity", target=target_name(asked.target_spr))
    else:
        points = status.points(asked.target_spr)
        if life.t0 is not None and life.max_age is not None:
            annual = annual_f_at_spr(life, curve, asked.target_spr, asked.age_rounding) or math.inf
    if together and family.name == "complex":
        draws, tests = together.draws[key], together.change_tests
    else:
        draws, tests = draw_together(family, {key: biology}, asked.draws, seed)[key], []
    error = model_error_of(fit, position, life.m, biology.life.cv)
    return Answer(family, fit, status, points, annual, error, _usable(draws, notes), tests)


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


def assess_status(
    fits: Fits, settings: StockSettings, seed: int, together: ComplexStatus | None = None
) -> StockStatus:
    notes, seed = Notes(fits.notes), seed_for(seed, fits.key)
    biology = biology_of(fits.key, fits.means, settings, notes)
    preferred = _preferred(fits, settings, notes)
    family, reasons = choose(preferred)
    if fits.stock is None:
        notes = Notes(note for note in notes if note.topic != "selectivity")
    if family and family.name == "integrated":
        notes = for_integrated_status(notes)
    notes += together.fits.notes if together and fits.stock else []
    for reason in reasons:
        notes.add(reason, is_warning=True)
    by_model = {fit: biology.status(fit) for fit in fits.shown if biology.is_in(fit)}
    posteriors = _posteriors(
        fits, biology, settings.status.draws, seed_for(seed, "posterior"), notes
    )
    if family is None:
        verdict = verdict_without(preferred)
        reason = joined([*reasons, fits.obstacle])
        return StockStatus(fits, biology, verdict, reason, None, by_model, posteriors, notes)
    answer, reason = (
        _answer(family, biology, settings, seed_for(seed, "draws"), together, notes),
        NO_MESSAGE,
    )
    if not answer.has_f:
        changes = answer.fit.histories[biology.position(answer.fit)].change_points
        last = changes[-1] if len(changes) and not answer.status.is_below_m.all() else None
        reason = why_inconclusive(answer.status, fits.means.sample.observed.lengths, last)
    verdict = answer.status.verdict
    return StockStatus(fits, biology, verdict, reason, answer, by_model, posteriors, notes)
