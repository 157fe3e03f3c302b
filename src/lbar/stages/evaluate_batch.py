"""Stage evaluate_batch: test a stock's catch rules in closed loop, for some of its replicates.

Each replicate is one operating model, a simulated truth that is drawn from the stock's status.
"""

from collections.abc import Iterable

import pandas as pd

from lbar.core.seeds import seed_for
from lbar.simulation.loop.procedures import EstimationModel
from lbar.simulation.loop.real_stock import RealStock
from lbar.simulation.loop.world import COLUMNS


def evaluate_batch(real: RealStock, seed: int, replicates: Iterable[int]) -> pd.DataFrame:
    """Return a row for each replicate, procedure and year. Each replicate has its own seed."""
    rows = []
    for number in replicates:
        own_seed = seed_for(seed, real.status.biology.key, "evaluation", str(number))
        world, basis, passed_over = real.draw_operating_model(own_seed)
        for name, procedure in EstimationModel(real, world, own_seed).procedures().items():
            rows += [(number, passed_over, name, *row, basis) for row in world.manage(procedure)]
    return pd.DataFrame(rows, columns=["replicate", "passed_over", "procedure", *COLUMNS, "basis"])
