"""Stage evaluate_batch: test a stock's catch rules in closed loop, for some of its replicates.

Each replicate is one operating model: a simulated true stock, drawn from the uncertainty in the
real stock's status. A procedure is a catch rule together with the assessment that it needs.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from lbar.config.project import Config
from lbar.core.seeds import seed_for
from lbar.errors import CannotFitError
from lbar.results import graph, read_table, write_table
from lbar.results.columns import BREAKDOWN
from lbar.simulation.loop.procedures import EstimationModel
from lbar.simulation.loop.real_stock import RealStock
from lbar.simulation.loop.scores import tables_of
from lbar.simulation.loop.world import COLUMNS
from lbar.stages.running import Values, call_by_name, values_for


def manage_replicates(real: RealStock, seed: int, replicates: Iterable[int]) -> pd.DataFrame:
    """Return a row for each replicate, procedure and year. Each replicate has its own seed.

    `passed_over` counts the impossible operating models that were drawn before the one used.
    """
    rows = []
    for number in replicates:
        replicate_seed = seed_for(seed, real.status.biology.key, "evaluation", str(number))
        world, passed_over = real.draw_operating_model(replicate_seed)
        for name, procedure in EstimationModel(real, world, replicate_seed).procedures().items():
            rows += [(number, passed_over, name, *row) for row in world.manage(procedure)]
    table = pd.DataFrame(rows, columns=["replicate", "passed_over", "procedure", *COLUMNS])
    return table.assign(basis=real.basis)


def evaluate_batch(
    config: Config, batch: str, earlier: Mapping[graph.JobName, Values]
) -> pd.DataFrame:
    """Run a batch such as `snapper.1-10`, which is replicates 1 to 10 of the stock `snapper`.

    `earlier` has the values that the earlier stages returned. If the stock cannot be evaluated, the
    result is one row with only a `reason`.
    """
    key, _, span = batch.partition(".")
    first, last = map(int, span.split("-"))
    values = values_for(key, config, earlier)
    values["evaluation"] = config.evaluation
    try:
        if BREAKDOWN in values:
            raise CannotFitError(values[BREAKDOWN])
        real = call_by_name(RealStock, values)
        return manage_replicates(real, config.seed, range(first, last + 1))
    except CannotFitError as error:
        return pd.DataFrame({"reason": [str(error)]})


def write_evaluation_scores(batches: Iterable[Path], folder: Path) -> None:
    """Pool the batches' files, and write each table of scores as a CSV file in `folder`."""
    for name, table in tables_of(pd.concat(map(read_table, batches))).items():
        write_table(folder / f"{name}.csv", table)
