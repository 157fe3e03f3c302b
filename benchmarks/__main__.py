"""python -m benchmarks [NAME ...]. With no name, all but the last three, which are slow."""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from benchmarks import accuracy, against_mlz, integrated, loop, scale

BENCHMARKS = {
    "fits": against_mlz.fits,
    "process": against_mlz.process,
    "study": against_mlz.study,
    "lime": integrated.lime,
    "years": integrated.years,
    "gears": integrated.gears,
    "memory": integrated.memory,
    "loop": loop.loop,
    "century": scale.century,
    "ingestion": scale.ingestion,
    "aged": scale.aged,
    "example": scale.example,
    "stocks": scale.stocks,
    "constants": integrated.changed_constants,
    "search": accuracy.search,
    "calibration": accuracy.calibration,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)[:-3]
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"No benchmark {unknown.pop()}. Choose from {', '.join(BENCHMARKS)}.")
    for name in names:
        print(f"\n== {name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()
