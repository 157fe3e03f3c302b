"""Stage assess_complex: make, once, the draws and change tests that a complex's stocks share.

A complex is a group of stocks that are caught together and fitted jointly. The draws are Monte
Carlo draws of each stock's status. A change test asks whether a fitted change in Z could be chance.
"""

from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from lbar.biology.stock import biology_of
from lbar.config.project import Config
from lbar.core.messages import Message, Notes, as_message
from lbar.core.seeds import seed_for
from lbar.data.sample import Sample
from lbar.errors import CannotFitError
from lbar.models.families import Family, NestedTest
from lbar.results import Tables
from lbar.stages.assess_status import add_status_by_model
from lbar.stages.summarise_stock import data_columns, identity_columns
from lbar.status.model import StatusModel, draw_together
from lbar.status.uncertainty import StatusDraws
from lbar.status.verdict import UNDETERMINED, VerdictRule


class ComplexStatus(NamedTuple):
    """`complex_draws` has each stock's draws, or a Message that says why they could not be made.

    It is empty if the complex has no selected fit, or if that fit failed a check.
    """

    complex_draws: dict[str, StatusDraws | Message]
    complex_tests: list[NestedTest]


def assess_complex(
    key: str,
    complex_family: Family,
    complex_stocks: Collection[str],
    sample_by_stock: dict[str, Sample],
    means_by_stock: dict[str, pd.DataFrame],
    config: Config,
    tables: Tables,
    notes: Notes,
) -> ComplexStatus:
    seed = seed_for(config.seed, key)
    selected = complex_family.selected
    members = {name: config.stocks[name] for name in complex_stocks}
    biologies = [
        biology_of(name, sample_by_stock[name], members[name], Notes()) for name in members
    ]
    if any(len(sample_by_stock[name].withheld) for name in members):
        notes.note("complex_years_withheld")
    complex_family.add_notes(notes, is_warning=not selected)
    tables.add_rows("notes", notes)

    draws: dict[str, StatusDraws | Message] = {}
    tests = []
    if selected and not selected.failures:
        # Use the most draws and replicates asked for by any stock that may take this fit's status.
        users = [stock for stock in members.values() if "complex" in stock.status.models]
        count = max(stock.status.draws for stock in users or members.values())
        try:
            drawn = draw_together(complex_family, biologies, count, seed_for(seed, "draws"))
            draws = dict(zip(members, drawn, strict=True))
        except CannotFitError as error:
            draws = dict.fromkeys(members, as_message(error))
        replicates = [stock.diagnostics.change_test for stock in users if stock.diagnostics.enabled]
        tests = complex_family.test_changes(
            max(replicates, default=0), seed_for(seed, "change test")
        )

    rules = {}
    for biology in biologies:
        name = biology.key
        life = biology.life.history
        columns = data_columns(sample_by_stock[name], means_by_stock[name], biology.life)
        tables.add(
            "members",
            **identity_columns(name, config),
            **columns,
            linf=life.linf,
            k=life.k,
            m=life.m,
        )
        threshold = members[name].status.verdict_probability
        rules[name] = VerdictRule(threshold)
        stock_draws = draws.get(name)
        if selected and isinstance(stock_draws, StatusDraws):
            # The other models have no draws, so their verdicts borrow the selected model's spread.
            base = StatusModel(selected, complex_family, biology).status
            rules[name] = VerdictRule(threshold, base, stock_draws)
    for fit in complex_family.best_of_each_model():
        for biology in biologies:
            model = StatusModel(fit, complex_family, biology)
            verdict = UNDETERMINED if fit.failures else rules[biology.key].verdict(model.status)
            add_status_by_model(model, verdict, fit is selected, tables)
    return ComplexStatus(draws, tests)
