"""The tables of tests, sensitivities and cross-checks."""

from __future__ import annotations

import numpy as np

from lbar.assessment.diagnose import Diagnosis
from lbar.results import Tables
from lbar.results.tabulate.fits import listed
from lbar.results.tabulate.status import finite, latest
from lbar.simulation.own_stock import Outcome
from lbar.status.uncertainty import central_interval


def _add_outcome(scenario: str, outcome: Outcome, tables: Tables) -> None:
    truth, median = outcome.true_relative_f, float(np.median(outcome.relative_f))
    lower, upper = central_interval(outcome.relative_f)
    is_wrong = (outcome.relative_f > 1) != (truth > 1)
    tables.add(
        "simulation",
        scenario=scenario,
        replicates=len(outcome.z),
        true_z=outcome.true_z,
        z=np.median(outcome.z),
        true_relative_f=truth,
        relative_f=median,
        lower=lower,
        upper=upper,
        percent_bias=finite(100 * (median / truth - 1)) if truth > 0 else np.nan,
        wrong_status=np.nan if np.isnan(truth) else is_wrong.mean(),
    )


def of_diagnosis(diagnosis: Diagnosis) -> Tables:
    tables = Tables("diagnose")
    if diagnosis.indicators is not None:
        tables.extend("indicators", diagnosis.indicators)
    tables.add_rows("tests", diagnosis.tests)
    for one in diagnosis.sensitivities:
        row = {name: getattr(one, name) for name in ("kind", "case", "setting", "value", "reason")}
        row |= {"status": one.verdict, "years_of_change": listed(one.change_points, 1)}
        tables.add("sensitivities", **row, **latest(one.status) if one.status else {})
    for code, step, status in diagnosis.differences:
        tables.add_rows(
            "differences", [(step, status.spr, latest(status)["f_over_f_target"], code)]
        )
    for peel, history in diagnosis.peels.items():
        tables.extend(
            "retrospective", {"peel": peel, "year": history.years, "z": history.z_by_year}
        )
    for member, hindcasts in diagnosis.hindcasts.items():
        for found in hindcasts:
            series, name, *columns = found
            rows = zip(*columns, strict=True)
            tables.add_rows("hindcasts", [(member, series, name, *row, found.mase) for row in rows])
    for name, (*columns, shares) in diagnosis.outside.items():
        tables.add_rows("outside", [(name, *row) for row in zip(*columns, strict=True)])
        tables.add_rows("outside_shares", [(name, *pair) for pair in shares.items()])
    for scenario, outcome in diagnosis.simulation.items():
        _add_outcome(scenario, outcome, tables)
    return tables
