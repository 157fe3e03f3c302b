"""Stage assess_complex: the draws and tests that a complex's stocks share, made once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from lbar.assessment.fit_complex import ComplexFits, best_of_each_model
from lbar.assessment.fitting.families import Family, Step, check_each_change
from lbar.assessment.inputs.biology import Biology, biology_of
from lbar.config.project import Config
from lbar.errors import CannotFitError
from lbar.messages.notes import Notes
from lbar.models import Fit
from lbar.seeds import seed_for
from lbar.status import draw_status
from lbar.status.overfishing import Status
from lbar.status.uncertainty import StatusDraws


@dataclass(frozen=True, eq=False)
class ComplexStatus:
    """`draws` has each stock's draws, or why there are none. It is empty if no stock uses them."""

    fits: ComplexFits
    biology: Mapping[str, Biology]
    by_model: list[tuple[Fit, str, Status]]
    draws: Mapping[str, StatusDraws | str]
    change_tests: list[Step]
    notes: Notes


def draw_together(
    family: Family, stocks: Mapping[str, Biology], draws: int, seed: int
) -> Mapping[str, StatusDraws | str]:
    try:
        found = draw_status(
            family.fits,
            [one.life.history for one in stocks.values()],
            [one.life.cv for one in stocks.values()],
            target=[one.target_spr for one in stocks.values()],
            draws=draws,
            seed=seed,
            criterion=family.criterion or "aicc",
            selectivities=[one.selection.curve for one in stocks.values()],
            selected=family.selected,
        )
    except CannotFitError as error:
        return dict.fromkeys(stocks, str(error))
    return dict(zip(stocks, found, strict=True))


def assess_complex(fits: ComplexFits, config: Config) -> ComplexStatus:
    """Draws and replicates are as many as the most that any of its stocks asks for."""
    notes, family, seed = Notes(fits.notes), fits.family, seed_for(config.seed, fits.key)
    biology = {
        key: biology_of(key, means, config.stocks[key], Notes())
        for key, means in fits.members.items()
    }
    by_model = [
        (fit, key, one.status(fit))
        for fit in best_of_each_model(family)
        for key, one in biology.items()
    ]
    if any(len(means.withheld) for means in fits.members.values()):
        notes.note("complex_years_withheld")
    family.note_skipped(notes, is_warning=not family.fits)
    users = [config.stocks[key] for key in biology if "complex" in config.stocks[key].status.models]
    if not users or not family.selected or family.selected.failures:
        return ComplexStatus(fits, biology, by_model, {}, [], notes)
    count = max(one.status.draws for one in users)
    draws = draw_together(family, biology, count, seed_for(seed, "draws"))
    replicates = max(one.diagnostics.change_test for one in users)
    tests = check_each_change(family, replicates, seed_for(seed, "change test"))
    return ComplexStatus(fits, biology, by_model, draws, tests, notes)
