"""Stage diagnose: test the model that gives the status, and compare it with other results.

The comparisons are with lbar's other models, and with any outside assessment: one that was made
elsewhere and is named in the config. A verdict is the status in a word, such as "overfishing". The
limit is the F at the target spawning potential ratio.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.config.stock import Outside, StockSettings
from lbar.core.messages import Notes
from lbar.core.seeds import seed_for
from lbar.data.sample import Sample
from lbar.diagnostics import outside, paired_correlation, retrospective, runs_test
from lbar.diagnostics.sensitivities import sensitivities, steps_from_ml
from lbar.errors import InputError
from lbar.ingest.dataset import Dataset
from lbar.lengths.indicators import indicators_from_means, length_indicators
from lbar.models.families import NestedTest
from lbar.models.integrated.fit import IntegratedFit
from lbar.results import Tables
from lbar.simulation.own_stock import simulate_stock
from lbar.stages import Load
from lbar.stages.assess_status import latest_columns
from lbar.stages.fit_models import listed
from lbar.status.model import StatusModel, StockStatus
from lbar.status.overfishing import LatestStatus
from lbar.status.verdict import INCONCLUSIVE, NOT_OVERFISHING, OVERFISHING, UNKNOWN

SIGNIFICANT = 0.05
# A Mohn's rho beyond this, either way, is a retrospective pattern.
LARGE_RHO = 0.2


class Diagnosis(NamedTuple):
    """`models_agree` says whether all the models put the latest F on the same side of its limit.

    It is None if there is no status, or if fewer than two models have both an F and a limit.
    """

    models_agree: bool | None = None


def diagnose(
    key: str,
    sample: Sample,
    means: pd.DataFrame,
    status: StockStatus,
    settings: StockSettings,
    seed: int,
    load: Load,
    tables: Tables,
    notes: Notes,
    complex_tests: Sequence[NestedTest] = (),
) -> Diagnosis:
    seed = seed_for(seed, key)
    options = settings.diagnostics
    life = status.biology.life.history
    lengths = sample.observed.lengths
    if lengths is None:
        indicators = indicators_from_means(means, sample.lc.value, life.linf, life.l_mat)
    else:
        indicators = length_indicators(
            lengths, life.linf, life.l_mat, bin_width=sample.lc.bin_width
        )
    if indicators is not None:
        tables.extend("indicators", indicators)

    model = status.model
    for shown in status.verdicts:
        # Skip smoothers and Bayesian fits, whose `n_parameters` is NaN: a runs test does not apply.
        if shown.is_integrated or not math.isnan(shown.fit.n_parameters):
            gives_status = model and shown.fit is model.fit
            _test_residuals(shown, tables, notes if gives_status else Notes())
    usable = [shown for shown in status.verdicts if not shown.fit.failures]
    if settings.outside:
        # This loop runs once, or not at all in a rebuild from stored results that lacks the source.
        for source in load([settings.outside.source]).values():
            _compare_with_outside(usable, means, settings.outside, source, tables, notes)
    diagnosis = Diagnosis(_compare_models(usable, model, status.verdict, notes) if model else None)
    if not options.enabled:
        notes.note("diagnostics_off")
        return diagnosis

    for step, latest in steps_from_ml(usable, status.rule):
        ratio = latest_columns(latest)["f_over_f_target"]
        tables.add_rows("differences", [(step.case, latest.spr, ratio, step.kind)])
    if not model:
        return diagnosis
    _add_sensitivities(model, status, sample, settings, tables, notes)
    tests = complex_tests
    if not (model.family.name == "complex" and options.change_test):
        tests = model.family.test_changes(options.change_test, seed_for(seed, "change test"))
    for null, larger, test in tests:
        _add_test(
            tables,
            "change",
            larger.label,
            test.statistic,
            null.label,
            test.p_value,
            test.p_is_bound,
        )
        if larger.label == model.fit.label and test.p_value > SIGNIFICANT and not test.p_is_bound:
            notes.warn("change_could_be_chance", label=null.label, p_value=test.p_value)
    _add_retrospective(model, options.peels, tables, notes)
    if isinstance(model.fit, IntegratedFit):
        _add_hindcasts(model.fit, options.peels, tables)
    if settings.simulation:
        for row in simulate_stock(model, settings.simulation, seed_for(seed, "simulation"), notes):
            tables.add("simulation", **row)
    return diagnosis


def _add_test(
    tables: Tables,
    test: str,
    subject: str,
    statistic: float,
    detail: str,
    p_value: float | None = None,
    p_is_bound: bool | None = None,
) -> None:
    """Add a row to the table of tests. `p_is_bound` marks a `p_value` that is only a bound."""
    tables.add_rows("tests", [(test, subject, statistic, p_value, detail, p_is_bound)])


def _test_residuals(model: StatusModel, tables: Tables, notes: Notes) -> None:
    label = model.fit.label
    cause = "Drift in growth or catchability," if model.is_integrated else "Variable recruitment"
    for series in model.fit.fitted:
        # The catch is fitted so closely that its residuals only follow the smoothing of F.
        if series.stock == model.biology.key and series.series != "catch":
            runs = runs_test(series.residuals)
            what = f"{series.fleet} {series.series.replace('_', ' ')}".strip()
            _add_test(tables, "runs", label, runs.runs, what, runs.p_value)
            _add_test(tables, "longest run", label, runs.longest, what)
            if runs.p_value < SIGNIFICANT:
                notes.warn("residual_runs", what=what, p_value=runs.p_value, cause=cause)
    if paired := paired_correlation(model.fit):
        _add_test(tables, "paired correlation", label, paired.raw, "raw", paired.p_value)
        _add_test(tables, "paired correlation", label, paired.standardised, "standardised")


def outside_table(options: Outside, source: Dataset) -> pd.DataFrame:
    """Return another assessment's `f` and `relative_f` by year."""
    table = source.series
    if table is None or not {"f", "relative_f"} & {*table}:
        raise InputError.of("outside_lacks_f")
    table = table.dropna(subset="year").reindex(columns=["year", "f", "relative_f"])
    if table["year"].duplicated().any():
        raise InputError.of("outside_year_repeated")
    if options.f_reference:
        table["relative_f"] = table["f"] / options.f_reference
    return table.set_index("year").sort_index()


def _compare_with_outside(
    models: Iterable[StatusModel],
    means: pd.DataFrame,
    options: Outside,
    source: Dataset,
    tables: Tables,
    notes: Notes,
) -> None:
    """Tabulate F from each model and the outside assessment, in the years that they share."""
    first, last = np.floor(means["year"].agg(["min", "max"]))
    series = {options.name: outside_table(options, source).dropna(how="all").loc[first:last]}
    years = series[options.name].index.to_numpy(dtype=float)
    if not len(years):
        notes.warn("outside_shares_no_year", name=options.name)
        return
    for model in models:
        if model.fit.fitted:
            columns = {"f": model.status.f, "relative_f": model.status.relative_f}
            series[model.fit.label] = pd.DataFrame(columns, model.history.years)
    split_year = options.split_year or round((years[0] + years[-1]) / 2)
    for name, table in series.items():
        *by_year, shares = outside.compare(table.reindex(years), split_year)
        tables.add_rows("outside", [(name, *row) for row in zip(*by_year, strict=True)])
        tables.add_rows("outside_shares", [(name, *pair) for pair in shares.items()])


def _contradicts(estimate: LatestStatus, verdict: str) -> bool:
    """Say whether an estimate lies on the other side of the limit from a verdict."""
    if verdict == OVERFISHING:
        return estimate.f <= estimate.limit
    return verdict == NOT_OVERFISHING and estimate.f > estimate.limit


def _compare_models(
    models: list[StatusModel], chosen: StatusModel, verdict: str, notes: Notes
) -> bool | None:
    """Warn of models that contradict the verdict, and return the value for `models_agree`."""
    if opposed := [
        model.fit.label for model in models if _contradicts(model.status.latest, verdict)
    ]:
        notes.warn("models_disagree", others="; ".join(opposed))
    # These verdicts say nothing of overfishing, so warn of any model whose interval excludes the
    # chosen Z.
    if verdict in (INCONCLUSIVE, UNKNOWN):
        z = chosen.status.z[-1]
        for model in models:
            history = model.history
            if z < history.lower[-1] or z > history.upper[-1]:
                other_z = history.z_by_year[-1]
                notes.warn("models_differ_on_z", label=model.fit.label, other_z=other_z, z=z)
    ratios = [model.status.relative_f[-1] for model in models]
    is_above = [ratio > 1 for ratio in ratios if not np.isnan(ratio)]
    return len(set(is_above)) == 1 if len(is_above) > 1 else None


def _add_sensitivities(
    model: StatusModel,
    status: StockStatus,
    sample: Sample,
    settings: StockSettings,
    tables: Tables,
    notes: Notes,
) -> None:
    """Tabulate the refits under other assumptions, and warn if any contradicts the verdict."""
    reversed_by = []
    for variant, verdict, reason, latest, changes in sensitivities(
        model, sample, settings, status.rule
    ):
        kind, case, _, setting, value = variant
        tables.add(
            "sensitivities",
            kind=kind,
            case=case,
            setting=setting,
            value=value,
            status=verdict,
            reason=reason,
            years_of_change=listed(changes, 1),
            **latest_columns(latest) if latest else {},
        )
        if latest and not reason and _contradicts(latest, status.verdict):
            reversed_by.append("single years" if kind == "year left out" else kind)
    if reversed_by:
        notes.warn("status_reverses", named=[*dict.fromkeys(reversed_by)])


def _add_retrospective(model: StatusModel, peels: int, tables: Tables, notes: Notes) -> None:
    result = retrospective(model.fit, peels, model.position, refit=model.refit)
    if not result.peels:
        return
    for peel, fit in {0: model.fit, **result.peels}.items():
        history = fit.histories[model.position]
        tables.extend(
            "retrospective", {"peel": peel, "year": history.years, "z": history.z_by_year}
        )
    _add_test(tables, "Mohn's rho", model.fit.label, result.mohns_rho, f"{len(result.peels)} peels")
    if abs(result.mohns_rho) > LARGE_RHO:
        notes.warn("retrospective_pattern", rho=result.mohns_rho)


def _add_hindcasts(fit: IntegratedFit, peels: int, tables: Tables) -> None:
    """Tabulate how well the integrated model predicts the last years when fitted without them.

    There are rows for each member, or version, of the model. The first member's mean absolute
    scaled errors (MASE) also go in the table of tests.
    """
    for number, (member, hindcasts) in enumerate(fit.hindcasts(peels).items()):
        for hindcast in hindcasts:
            series, name, *columns = hindcast
            rows = zip(*columns, strict=True)
            tables.add_rows(
                "hindcasts", [(member, series, name, *row, hindcast.mase) for row in rows]
            )
            if number == 0:
                what = f"{name} {'index' if series == 'index' else 'mean length'}".strip()
                _add_test(tables, "MASE", fit.label, hindcast.mase, what)
