"""Turn a fit into a stock's status, and choose the fit that gives the status.

A family is one estimator's fits to a stock, such as the mean-length model with 0, 1 and 2 changes
in Z. A complex is a group of stocks that are fitted together. The integrated model is the
age-structured population model. A verdict is the status in a word, such as "overfishing". Lc is the
length from which fish count in the mean lengths.
"""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lbar.biology.stock import Biology
from lbar.config.stock import StockSettings
from lbar.core.messages import Message, Notes, joined, say
from lbar.core.wording import target_name
from lbar.data.sample import MANY_BEYOND_LINF, Sample
from lbar.errors import CannotFitError
from lbar.models.families import Family
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.search import Mode
from lbar.models.lbspr import LbsprFit
from lbar.models.result import Fit, History
from lbar.status.cohort import ReferencePoints
from lbar.status.integrated import IntegratedStatus, integrated_status
from lbar.status.overfishing import Status, lbspr_status, status_of
from lbar.status.uncertainty import ModelError, StatusDraws, draw_status, model_error_of
from lbar.status.verdict import NOT_FITTED, UNDETERMINED, VerdictRule

# Warn when F is over this many times Z - M. F then depends heavily on the selectivity curve.
LARGE_CORRECTION = 1.3


def draw_together(
    family: Family, stocks: Sequence[Biology], count: int, seed: int
) -> list[StatusDraws]:
    """Draw each stock's status from all of a family's mean-length fits, weighted by AIC or AICc."""
    return draw_status(
        family.fits,
        [stock.life.history for stock in stocks],
        [stock.life.cv for stock in stocks],
        target=[stock.target_spr for stock in stocks],
        draws=count,
        seed=seed,
        criterion=family.criterion or "aicc",
        selectivities=[stock.selectivity.curve for stock in stocks],
        selected=family.selected,
    )


@dataclass(frozen=True, eq=False)
class StatusModel:
    """One stock's part of a fit, with the stock's biology: all that its status is computed from."""

    fit: Fit
    family: Family
    biology: Biology

    @property
    def is_integrated(self) -> bool:
        """Whether the fit is of the integrated model, which can check the data and use catch."""
        return isinstance(self.fit, IntegratedFit)

    @property
    def position(self) -> int:
        """The stock's index among the stocks of the fit."""
        return [stock.name for stock in self.fit.stocks].index(self.biology.key)

    @property
    def data(self) -> Any:
        """The data that were fitted: a Fishery for the integrated model, and otherwise a Stock."""
        return self.fit.stocks[self.position]

    @property
    def history(self) -> History:
        return self.fit.histories[self.position]

    @property
    def last_year(self) -> float:
        return self.history.years[-1]

    @cached_property
    def status(self) -> Status:
        """F by year, and its limit."""
        life = self.biology.life.history
        target = self.biology.target_spr
        if isinstance(self.fit, IntegratedFit):
            return integrated_status(self.fit, target)
        if isinstance(self.fit, LbsprFit):
            return lbspr_status(self.fit, life, target)
        return status_of(self.fit, life, target, self.position, self.biology.selectivity.curve)

    @property
    def has_f(self) -> bool:
        """Whether the latest Z is above M."""
        return not self.status.is_below_m[-1]

    @cached_property
    def points(self) -> ReferencePoints | None:
        """The reference points, or None if there is no length at maturity."""
        biology = self.biology
        return self.status.points(biology.target_spr) if biology.life.history.l_mat else None

    @property
    def model_error(self) -> ModelError:
        cv = self.biology.life.cv
        if isinstance(self.fit, IntegratedFit):
            return ModelError(self.fit.model_error(cv.model_error), 0, 0)
        return model_error_of(self.fit, self.position, self.status.life.m, cv)

    @property
    def misfit(self) -> float:
        """The negative log-likelihood, with any priors."""
        if isinstance(self.fit, IntegratedFit):
            return Mode(self.fit.modes[0].design, self.fit.modes[0].theta).nll
        return self.fit.nll

    @property
    def refit(self) -> Callable[..., Fit]:
        """The function that refits to other data. An integrated refit starts from this fit."""
        return self.fit.refit_nearby if self.is_integrated else self.fit.refit

    def draws(self, count: int, seed: int) -> StatusDraws:
        """Make Monte Carlo draws of the status. Raise CannotFitError if too few are possible."""
        if isinstance(self.status, IntegratedStatus):
            return self.status.draw(count, seed, self.biology.life.cv.model_error)
        return draw_together(self.family, [self.biology], count, seed)[0]

    def verdict_as_rival(self, rule: VerdictRule, settings: StockSettings, seed: int) -> str:
        """Return the verdict of a fit that is shown beside the one that gives the status.

        A fit from a preferred single-stock family gets its own draws, if they can be made. Any
        other borrows the spread of the draws in `rule`.
        """
        if self.fit.failures:
            return UNDETERMINED
        could_give_status = self.family.name in {*settings.preferred} - {"complex"}
        if could_give_status and self.status.relative_f[-1] >= 0:
            with contextlib.suppress(CannotFitError):
                draws = self.draws(settings.status.draws, seed)
                rule = VerdictRule(rule.threshold, self.status, draws)
        return rule.verdict(self.status)

    def add_warnings(self, notes: Notes) -> None:
        """Add to `notes` a warning for each weakness in the status that this model gives."""
        status = self.status
        for check in self.family.details[self.fit].checks:
            # A possible change of unit is reported elsewhere, by diagnostics/doubts.
            if check.outcome == "warn" and not check.name.endswith("_units_steady"):
                notes.add(joined([check.message, check.remedy]), is_warning=True)
        if self.is_integrated:
            if not self.data.has_catch:
                notes.warn("integrated_without_catch")
        elif self.has_f:
            if status.is_below_m.any():
                notes.warn("z_below_m_earlier", years=self.history.years[status.is_below_m])
            f = status.f[-1]
            z_less_m = status.z[-1] - status.m_from_lc
            if f > max(LARGE_CORRECTION * z_less_m, z_less_m + 0.25 * status.life.m):
                l95 = status.selectivity.l95
                notes.warn("lc_below_full_selection", lc=status.lc, l95=l95, f=f, plain=z_less_m)
        if not self.points:
            notes.warn("no_maturity", target=target_name(self.biology.target_spr))

    def why_no_f(self, sample: Sample) -> Message:
        """Explain that Z is not above M, and list the likely causes that these data point to."""
        status = self.status
        life = status.life
        lengths = sample.observed.lengths
        causes = [say("linf_low")]
        if lengths is not None:
            beyond = np.average(lengths["length"] > life.linf, weights=lengths["abundance"])
            if beyond > MANY_BEYOND_LINF:
                causes = [say("linf_exceeded", share=beyond)]
        if status.lc < status.selectivity.l95 < life.linf:
            causes.append(say("lc_low", lc=status.lc, l95=status.selectivity.l95))
        if len(self.history.change_points) and not status.is_below_m.all():
            causes.append(say("means_raised", year=self.history.change_points[-1]))
        is_clearly_below = status.z[-1] < status.m_from_lc * (1 - 1e-4)
        return say(
            "inconclusive",
            z=status.z[-1],
            relation="is below" if is_clearly_below else "is no higher than",
            whose=" of the fish from Lc up" if life.lorenzen else "",
            m=status.m_from_lc,
            causes="; ".join(causes),
        )


class StockStatus(NamedTuple):
    """A stock's verdict, and what it rests on."""

    biology: Biology
    verdict: str
    # Why there is no status, or why it is inconclusive.
    reason: Message
    # The model that gives the status, if any does, and its Monte Carlo draws if they could be made.
    model: StatusModel | None
    draws: StatusDraws | None
    # Each fit that is shown, with the verdict that it would give.
    verdicts: Mapping[StatusModel, str]
    # Gives a verdict for a refit, by borrowing the spread of `draws`.
    rule: VerdictRule


class ModelChoice(NamedTuple):
    """The outcome of `choose_model`. `model` gives the status, and is None if no fit can.

    `failed` has the models that failed a check. `reasons` say why each family was passed over.
    """

    model: StatusModel | None
    failed: list[StatusModel]
    reasons: list[Message]

    def verdict(self, rule: VerdictRule) -> str:
        if self.model:
            return rule.verdict(self.model.status)
        return UNDETERMINED if self.failed else NOT_FITTED


def why_held_back(data: Any, settings: StockSettings) -> str:
    """Return why an integrated fit to `data` is barred from giving the status, or "" if it is not.

    The reason is a message code: the key of a text in core/messages.
    """
    if "integrated" not in settings.preferred:
        return "integrated_not_listed"
    # Without catch data the integrated model is no better than another preferred model.
    return "integrated_cross_check" if settings.preferred[1:] and not data.has_catch else ""


def choose_model(families: Iterable[Family], biology: Biology) -> ModelChoice:
    """Take the first family whose selected fit fails no check.

    `families` may be a generator, so that those after the chosen one are never fitted.
    """
    failed: list[StatusModel] = []
    reasons = []
    for family in families:
        fit = family.selected
        if fit is None:
            label, reason = next(iter(family.skipped.items()))
            reasons.append(say("could_not_fit", label=label, reason=reason))
            continue
        model = StatusModel(fit, family, biology)
        if not fit.failures:
            return ModelChoice(model, failed, reasons)
        failed.append(model)
        reasons += [say("failed_check", label=fit.label, **vars(check)) for check in fit.failures]
        # The integrated model's failure may show a fault in the data. A simpler model would suffer
        # from the same fault without detecting it, so do not fall back on one.
        if model.is_integrated:
            break
    return ModelChoice(None, failed, reasons)


def demote_mean_length_warnings(notes: Notes) -> None:
    """Turn the warnings that concern only the mean-length models into plain notes, in place.

    This is for a stock whose status comes from the integrated model.
    """
    for position, note in enumerate(notes):
        if note.level == "warning" and note.topic in ("lc", "lengths", "sampling", "selectivity"):
            message = str(say("for_mean_lengths_only", note=note.message))
            notes[position] = note._replace(
                level="note", topic="lengths", message=message, plain=""
            )
