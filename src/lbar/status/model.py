"""Turn a fit into a stock's status, and choose the fit that gives the status.

A status model is one stock's part of a fit, together with the stock's biology. A verdict is the
status in a word, such as "overfishing".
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

# An F this many times Z less M rests more on the selectivity than on the means.
LARGE_CORRECTION = 1.3


def draw_together(
    family: Family, stocks: Sequence[Biology], count: int, seed: int
) -> list[StatusDraws]:
    """Draw each stock's status from all of a family's mean-length fits, by their weights."""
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
    fit: Fit
    family: Family
    biology: Biology

    @property
    def is_integrated(self) -> bool:
        """Whether it models the population, and so can check the data and follow the catch."""
        return isinstance(self.fit, IntegratedFit)

    @property
    def position(self) -> int:
        return [stock.name for stock in self.fit.stocks].index(self.biology.key)

    @property
    def data(self) -> Any:
        """The Stock that was fitted, or the Fishery."""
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
        """The reference points, which need a length at maturity."""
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
        """The function that fits other data. An integrated fit keeps its weights and its mode."""
        return self.fit.refit_nearby if self.is_integrated else self.fit.refit

    def draws(self, count: int, seed: int) -> StatusDraws:
        """Make Monte Carlo draws of the status. Raise CannotFitError if too few are possible."""
        if isinstance(self.status, IntegratedStatus):
            return self.status.draw(count, seed, self.biology.life.cv.model_error)
        return draw_together(self.family, [self.biology], count, seed)[0]

    def verdict_as_rival(self, rule: VerdictRule, settings: StockSettings, seed: int) -> str:
        """Judge it by its own draws if it could have given the status, and otherwise by `rule`."""
        if self.fit.failures:
            return UNDETERMINED
        could_give_status = self.family.name in {*settings.preferred} - {"complex"}
        if could_give_status and self.status.relative_f[-1] >= 0:
            with contextlib.suppress(CannotFitError):
                draws = self.draws(settings.status.draws, seed)
                rule = VerdictRule(rule.threshold, self.status, draws)
        return rule.verdict(self.status)

    def add_warnings(self, notes: Notes) -> None:
        """Warn of all that weakens the status which it gives."""
        status = self.status
        for check in self.family.details[self.fit].checks:
            # A possible change of unit is weighed as a doubt instead.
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
        """Set Z against M and say what to check, with the causes that these data point to."""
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
    # The model that gives the status, if any does, and its draws if they could be made.
    model: StatusModel | None
    draws: StatusDraws | None
    # Each fit that is shown, with the verdict that it would give.
    verdicts: Mapping[StatusModel, str]
    # It judges refits, by the spread of those draws.
    rule: VerdictRule


class ModelChoice(NamedTuple):
    """`model` gives the status. Those in `failed` failed a check, and `reasons` say how."""

    model: StatusModel | None
    failed: list[StatusModel]
    reasons: list[Message]

    def verdict(self, rule: VerdictRule) -> str:
        if self.model:
            return rule.verdict(self.model.status)
        return UNDETERMINED if self.failed else NOT_FITTED


def why_held_back(data: Any, settings: StockSettings) -> str:
    """Return the code of a note on why an integrated fit to these data may not give the status."""
    if "integrated" not in settings.preferred:
        return "integrated_not_listed"
    # With no catch, it is no better than the others.
    return "integrated_cross_check" if settings.preferred[1:] and not data.has_catch else ""


def choose_model(families: Iterable[Family], biology: Biology) -> ModelChoice:
    """Take the first family whose selected fit fails no check. Later ones need not be fitted."""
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
        # A fault that it finds in the data is still there for a model that cannot see it.
        if model.is_integrated:
            break
    return ModelChoice(None, failed, reasons)


def demote_mean_length_warnings(notes: Notes) -> None:
    """Make mere notes of what troubles only the mean-length models, when they give no status."""
    for position, note in enumerate(notes):
        if note.level == "warning" and note.topic in ("lc", "lengths", "sampling", "selectivity"):
            message = str(say("for_mean_lengths_only", note=note.message))
            notes[position] = note._replace(
                level="note", topic="lengths", message=message, plain=""
            )
