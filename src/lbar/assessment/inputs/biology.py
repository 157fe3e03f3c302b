"""What turns a stock's Z into a status: its life history, selectivity and target."""

from __future__ import annotations

from dataclasses import dataclass

from lbar.assessment.compute_mean_lengths import MeanLengths
from lbar.assessment.inputs.life_history import Life, resolve_life
from lbar.assessment.inputs.selectivity import Selection, choose_selectivity
from lbar.config.stock import StockSettings
from lbar.messages.notes import Notes
from lbar.models import Fit
from lbar.models.equilibrium import LbsprFit
from lbar.models.integrated.fit import IntegratedFit
from lbar.status import integrated_status
from lbar.status.overfishing import Status, lbspr_status, status_of


@dataclass(frozen=True, eq=False)
class Biology:
    key: str
    life: Life
    selection: Selection
    target_spr: float

    def position(self, fit: Fit) -> int:
        return [stock.name for stock in fit.stocks].index(self.key)

    def is_in(self, fit: Fit) -> bool:
        """A fit by areas is of none of its stocks alone."""
        return any(stock.name == self.key for stock in fit.stocks)

    def status(self, fit: Fit) -> Status:
        if isinstance(fit, IntegratedFit):
            return integrated_status(fit, self.target_spr)
        if isinstance(fit, LbsprFit):
            return lbspr_status(fit, self.life.history, self.target_spr)
        curve = self.selection.curve
        return status_of(fit, self.life.history, self.target_spr, self.position(fit), curve)


def biology_of(key: str, means: MeanLengths, settings: StockSettings, notes: Notes) -> Biology:
    life = resolve_life(settings, means.sample.observed, notes)
    selection = choose_selectivity(
        settings, means.sample.observed.lengths, means.sample.lc, life.history, notes
    )
    return Biology(key, life, selection, settings.status.target_spr)
