"""The one table of stages. The plan, the config's slices, `lbar.assess` and the rules read it.

A stage's name is that of its rule, its log, and its function in lbar.steps.
"""

from __future__ import annotations

import functools
from typing import Literal, NamedTuple


class Stage(NamedTuple):
    """It has a job for each of what it is `of`. Lists of names are parted by spaces.

    `reads` are earlier stages. `keys` are those of a stock that it is the first to read; one that
    is listed nowhere counts as read by every stage. With no `megabytes`, it holds parsed sources.
    """

    of: Literal["source", "stock", "complex", "project", "evaluation", "study"]
    reads: str = ""
    keys: str = ""
    tables: str = ""
    renders: bool = False
    minutes: int = 5
    megabytes: int | None = 1000


_OF_FITS = "fits estimates checks fitted z_by_year profiles surface rivals"
STAGES = {
    "compile_kernel": Stage("project"),
    "ingest_source": Stage("source", tables="detected", megabytes=None),
    "select_lc": Stage(
        "stock",
        "ingest_source",
        tables="detected screening rejected_rows lc catch indices",
        megabytes=None,
    ),
    "fit_life_history": Stage(
        "stock",
        "select_lc ingest_source",
        keys="scientific_name family",
        tables="fitted_life sample_fits fishlife",
        megabytes=None,
    ),
    "compute_mean_lengths": Stage(
        "stock", "select_lc fit_life_history", tables="mean_lengths sampling length_frequencies"
    ),
    "fit_complex": Stage(
        "complex", "compute_mean_lengths", tables=f"{_OF_FITS} m_factorial", minutes=20
    ),
    "assess_complex": Stage(
        "complex", "fit_complex", tables="status_by_model members notes", minutes=10
    ),
    "report_complex": Stage("complex", "assess_complex", renders=True),
    "fit_models": Stage(
        "stock",
        "compute_mean_lengths fit_complex",
        keys="models search",
        tables=f"series {_OF_FITS} change_posterior catch_curve lag fleets fleet_lengths"
        " compositions model_terms scale_profile",
        minutes=10,
    ),
    "assess_status": Stage(
        "stock",
        "fit_models assess_complex",
        keys="status life_history",
        tables="life_history natural_mortality selectivity selectivity_curve selectivity_fit"
        " status_by_model status_by_year reference_points per_recruit draws drivers posterior"
        " fleet_selectivity population priors ensemble ensemble_by_year by_selectivity",
    ),
    "vary_choices": Stage(
        "stock",
        "assess_status fit_complex",
        keys="what_if",
        tables="what_if what_if_settings what_if_fits",
        minutes=20,
        megabytes=None,
    ),
    "advise_catch": Stage(
        "stock",
        "assess_status",
        keys="advice",
        tables="advice advice_steps advice_risk projections rebuilding decision_table size_limits",
    ),
    "diagnose": Stage(
        "stock",
        "assess_status ingest_source",
        keys="diagnostics outside simulation",
        tables="indicators sensitivities retrospective tests outside outside_shares simulation"
        " differences hindcasts",
        minutes=10,
    ),
    "summarise_stock": Stage(
        "stock", "diagnose advise_catch", "name caveats", tables="status notes", megabytes=None
    ),
    "report_stock": Stage("stock", "summarise_stock vary_choices", keys="text", renders=True),
    "compare_stocks": Stage(
        "project",
        "summarise_stock vary_choices assess_complex",
        renders=True,
        minutes=20,
        megabytes=2000,
    ),
    "reproduce_papers": Stage("project", "summarise_stock assess_complex", renders=True),
    "write_manifest": Stage(
        "project", "report_stock report_complex compare_stocks reproduce_papers"
    ),
    "evaluate_batch": Stage("evaluation", "assess_status", minutes=60),
    "report_evaluation": Stage(
        "evaluation", "summarise_stock evaluate_batch", renders=True, minutes=10, megabytes=2000
    ),
    "simulate_batch": Stage("study", minutes=15),
    "report_study": Stage("study", "simulate_batch", renders=True, minutes=10, megabytes=2000),
}
TABLES_OF = {rule: tuple(stage.tables.split()) for rule, stage in STAGES.items() if stage.tables}


def rules_of(*kinds: str) -> tuple[str, ...]:
    return tuple(rule for rule, stage in STAGES.items() if stage.of in kinds)


@functools.cache
def upstream(rule: str) -> frozenset[str]:
    """The stage itself, and all that it rests on."""
    return frozenset([rule]).union(*map(upstream, STAGES[rule].reads.split()))
