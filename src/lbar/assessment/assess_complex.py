"""Stage assess_complex: the draws and tests that a complex's stocks share, made once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lbar.assessment.fit_complex import ComplexFits, best_of_each_model
from lbar.assessment.fitting.families import NestedTest, check_each_change
from lbar.assessment.inputs.biology import Biology, biology_of
from lbar.assessment.status_models.choice import status_model
from lbar.assessment.status_models.interface import StatusModel
from lbar.assessment.status_models.mean_length import draw_together
from lbar.config.project import Config
from lbar.errors import CannotFitError
from lbar.messages import Message, as_message
from lbar.messages.notes import Notes
from lbar.seeds import seed_for
from lbar.status.uncertainty import StatusDraws


@dataclass(frozen=True, eq=False)
class ComplexStatus:
    """`draws` has each stock's draws, or why there are none. It is empty if no stock uses them."""

    fits: ComplexFits
    biology: Mapping[str, Biology]
    models: list[StatusModel[Any]]
    draws: Mapping[str, StatusDraws | Message]
    change_tests: list[NestedTest]
    notes: Notes


def assess_complex(fits: ComplexFits, config: Config) -> ComplexStatus:
    """Draws and replicates are as many as the most that any of its stocks asks for."""
    notes, family, seed = Notes(fits.notes), fits.family, seed_for(config.seed, fits.key)
    biology = {
        key: biology_of(key, means, config.stocks[key], Notes())
        for key, means in fits.members.items()
    }
    models = [
        status_model(fit, family, one)
        for fit in best_of_each_model(family)
        for one in biology.values()
    ]
    if any(len(means.withheld) for means in fits.members.values()):
        notes.note("complex_years_withheld")
    family.tell(notes, is_warning=not family.fits)
    users = [config.stocks[key] for key in biology if "complex" in config.stocks[key].status.models]
    if not users or not family.selected or family.selected.failures:
        return ComplexStatus(fits, biology, models, {}, [], notes)
    count = max(one.status.draws for one in users)
    draws: Mapping[str, StatusDraws | Message]
    try:
        found = draw_together(family, [*biology.values()], count, seed_for(seed, "draws"))
        draws = dict(zip(biology, found, strict=True))
    except CannotFitError as error:
        draws = dict.fromkeys(biology, as_message(error))
    replicates = max(one.diagnostics.change_test * one.diagnostics.enabled for one in users)
    tests = check_each_change(family, replicates, seed_for(seed, "change test"))
    return ComplexStatus(fits, biology, models, draws, tests, notes)
