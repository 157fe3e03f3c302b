"""The full versions of checks that the tests run on small samples."""

import functools
import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from support.calibration import EXACT, NO_MODEL_ERROR, change_test_rejects, interval_covers
from support.rival_optimiser import margin

from benchmarks.measuring import say

SERIES, STOCKS, DRAWS = 250, 1200, 400


def _each(function, count):
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(function, range(count), chunksize=10)))


def _share(outcomes):
    share = outcomes.mean()
    return f"{share:.1%} (SE {math.sqrt(share * (1 - share) / len(outcomes)):.1%})"


def search():
    """an independent many-start optimiser against the search, on noisy series with gaps"""
    margins = _each(margin, SERIES)
    say(
        f"Of {SERIES} series, it won by over 0.002 on {(margins > 0.002).sum()} and lost by as much"
        f" on {(margins < -0.002).sum()}. Its best margin was {margins.max():.1e}."
    )


def calibration():
    """simulated stocks that meet the assumptions"""
    for name, cv in (("off by the default CVs", NO_MODEL_ERROR), ("exact", EXACT)):
        covered = _each(functools.partial(interval_covers, cv=cv, draws=DRAWS), STOCKS)
        by_changes = ", ".join(f"{covered[count::3].mean():.1%}" for count in range(3))
        say(
            f"Life history {name}: 90% intervals on F/F30% cover {_share(covered)} of {STOCKS};"
            f" with 0, 1 and 2 true changes, {by_changes}"
        )
    say(
        "The change test rejects a constant Z at the 5% level in"
        f" {_share(_each(change_test_rejects, STOCKS))} of {STOCKS}"
    )
