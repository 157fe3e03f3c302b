"""Stage simulate_batch: run part of a published simulation study, and score the whole study.

The study is that of Huynh et al. (2017), on the mean-length model with catch rates.
"""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from lbar.config.project import Config
from lbar.core.seeds import seed_for
from lbar.results import STUDY_TABLES, graph, read_table, write_table
from lbar.simulation import study


def simulate_batch(config: Config, batch: str) -> pd.DataFrame:
    """Run one batch: some replicates of one scenario at one SD of recruitment."""
    scenario, sd, replicates = graph.all_study_batches(config, "")[batch]
    # Each replicate has its own seed, so the size of a batch changes no result.
    seeds = [
        seed_for(config.seed, "study", scenario, str(sd), str(number)) for number in replicates
    ]
    return study.run_replicates(scenario, sd, seeds, config.study.index_scale)


def write_study_scores(batches: Iterable[Path], folder: Path) -> None:
    """Pool the batches' files, and write each table of scores as a CSV file in `folder`."""
    replicates = pd.concat(map(read_table, batches))
    scores = study.performance(replicates)
    patterns = study.residual_patterns(replicates)
    tables = scores, patterns, study.against_the_paper(scores, patterns), study.exceptions(scores)
    for name, table in zip(STUDY_TABLES, tables, strict=True):
        write_table(folder / f"{name}.csv", table)
