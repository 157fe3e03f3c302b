"""Stage assess_complex: the draws and tests that a complex's stocks share, made once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lbar.biology.stock import Biology, biology_of
from lbar.config.project import Config
from lbar.core.messages import Message, Notes, as_message
from lbar.core.seeds import seed_for
from lbar.errors import CannotFitError
from lbar.models.families import NestedTest, check_each_change
from lbar.stages.fit_complex import ComplexFits, best_of_each_model
from lbar.status.choice import status_model
from lbar.status.mean_length_model import draw_together
from lbar.status.model import StatusModel
from lbar.status.uncertainty import StatusDraws
from lbar.status.verdict import UNDETERMINED, VerdictRule


@dataclass(frozen=True, eq=False)
class ComplexStatus:
    """`models` has each one's verdict. `draws` has each stock's draws, or why there are none."""

    fits: ComplexFits
    biology: Mapping[str, Biology]
    models: Mapping[StatusModel[Any], str]
    draws: Mapping[str, StatusDraws | Message]
    change_tests: list[NestedTest]
    notes: Notes


def _verdicts(
    models: list[StatusModel[Any]], draws: Mapping[str, StatusDraws | Message], config: Config
) -> dict[StatusModel[Any], str]:
    """Judge every model by the spread of the selected one's draws for the same stock."""
    selected = {model.biology.key: model for model in models if model.fit is model.family.selected}
    verdicts = {}
    for model in models:
        key = model.biology.key
        rule = VerdictRule(config.stocks[key].status.verdict_probability)
        stock_draws = draws.get(key)
        if isinstance(stock_draws, StatusDraws):
            rule = VerdictRule(rule.threshold, selected[key].status, stock_draws)
        verdicts[model] = UNDETERMINED if model.fit.failures else rule.verdict(model.status)
    return verdicts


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
    if not family.selected or family.selected.failures:
        return ComplexStatus(fits, biology, _verdicts(models, {}, config), {}, [], notes)
    count = max(stock.status.draws for stock in users or [config.stocks[key] for key in biology])
    draws: Mapping[str, StatusDraws | Message]
    try:
        found = draw_together(family, [*biology.values()], count, seed_for(seed, "draws"))
        draws = dict(zip(biology, found, strict=True))
    except CannotFitError as error:
        draws = dict.fromkeys(biology, as_message(error))
    replicates = max(
        (stock.diagnostics.change_test for stock in users if stock.diagnostics.enabled), default=0
    )
    tests = check_each_change(family, replicates, seed_for(seed, "change test"))
    return ComplexStatus(fits, biology, _verdicts(models, draws, config), draws, tests, notes)
