"""Rule simulate_batch: some replicates of one combination of the simulation study."""

from __future__ import annotations

from lbar.config.project import Config
from lbar.provenance.plan import study_batches
from lbar.results import Layout, write_table
from lbar.seeds import seed_for
from lbar.simulation.study import run_replicates


def simulate_batch(config: Config, key: str, layout: Layout) -> None:
    scenario, sd, replicates = study_batches(config)[key]
    # Each replicate has its own stream, so the size of a job changes no result.
    seeds = [
        seed_for(config.seed, "study", scenario, str(sd), str(replicate))
        for replicate in replicates
    ]
    write_table(layout.batch(key), run_replicates(scenario, sd, seeds, config.study.index_scale))
