"""Large files, long series and many stocks."""

import itertools
import os
import shutil
import sys

import numpy as np
from support.projects import write_config
from support.truth import known_stock

from benchmarks.example_data import tip_extract
from benchmarks.measuring import LAST_RELEASE, LBAR, release, say, warm_seconds, whole_process
from benchmarks.scorecard.aged import sampled
from lbar.biology.sample_fits import fit_samples
from lbar.biology.sampled_fish import chosen_fish
from lbar.config.source import Filters, Reading
from lbar.core import files
from lbar.core.messages import Notes
from lbar.ingest.formats import FORMATS
from lbar.ingest.reading import read_source
from lbar.models import fit_ml

RELEASE = "e782281"
COLUMNS = 305
FILLERS = ["", "", "SIMULATED TEXT", "12345", "", "15-MAR-98", "", "Y"]
_TIMED = """import sys, time; {imports}
for _ in range(2):
    start = time.perf_counter(); {call}; print(time.perf_counter() - start)
"""
READERS = {
    "pandas": _TIMED.format(
        imports="import pandas as pd", call="pd.read_csv(sys.argv[1], usecols=sys.argv[2:])"
    ),
    "lbar": _TIMED.format(
        imports=(
            "import pathlib, pandera.pandas; from lbar.config.source import Reading; from"
            " lbar.ingest.reading import read_source"
        ),
        call="read_source({'tip': pathlib.Path(sys.argv[1])}, Reading())",
    ),
}


def _write_extract(path, copies, *, rows=None, distinct_species=False):
    """Copies of the example's TIP extract, filled out to the width of a real export."""
    base = tip_extract(np.random.default_rng(1)).assign(
        SAMPLE_ID=1, STATE_LANDED="SIMULATED", COUNTY_LANDED="SIMULATED", SEX_NAME="UNKNOWN"
    )
    spare = range(COLUMNS - base.shape[1])
    header, filler = (
        ",".join([*(f"SPARE_{i}" for i in spare), *base]),
        "".join(f"{FILLERS[i % 8]}," for i in spare),
    )
    with path.open("w") as stream:
        stream.write(header + "\n")
        for copy in range(copies):
            part = base.assign(ID=base["ID"] + 1000 * copy, OBS_ID=base["OBS_ID"] + 100_000 * copy)
            if distinct_species:
                part["OBS_STANDARD_SPECIES_CODE"] += f"{copy:02d}"
            part = part if rows is None else part.head(max(rows - copy * len(base), 0))
            stream.writelines(
                filler + line
                for line in part.to_csv(header=False, index=False, float_format="%.6g").splitlines(
                    keepends=True
                )
            )


def ingestion():
    """a TIP export of 305 columns, against pandas.read_csv of the 20 that lbar uses"""
    used = [name for (name,) in FORMATS["lengths"][0]["columns"].values()]
    with files.scratch_folder() as folder:
        for rows in (200_000, 2_000_000):
            _write_extract(path := folder / "tip.csv", rows // 13_000 + 1, rows=rows)
            measured = {
                name: whole_process([sys.executable, "-c", code, path, *used])
                for name, code in READERS.items()
            }
            ours, theirs = (
                np.array(measured[name][2].split()[-2:], float) for name in ("lbar", "pandas")
            )
            first, again = (
                f"{a:.1f} s, {a / b:.2f} of pandas' time" for a, b in zip(ours, theirs, strict=True)
            )
            size, peak = path.stat().st_size / 1e9, measured["lbar"][1]
            say(
                f"{rows:>9,} rows, {size:.2f} GB: first read {first}; second {again}; peak"
                f" {peak:.2f} GB"
            )


def _aged_seconds(path, fish):
    """Return the seconds to read some fish, and to screen and fit them."""
    written = fish.drop(columns=["sex", "line", "count", "is_plus"])
    written.rename(columns={"length": "length_cm"}).to_csv(path, index=False)
    reading = Reading(layout="ages")

    def read():
        return read_source({"aged": path}, reading)

    def fit():
        return fit_samples(chosen_fish(source, Filters(), reading, Notes()), None, None)

    source = read()
    return warm_seconds(read, 3), warm_seconds(fit, 3)


def aged():
    """10,000 and 100,000 simulated aged fish: the time to fit them, against that to read them"""
    with files.scratch_folder() as folder:
        for is_year_round, how in itertools.product((False, True), ("at random", "by length")):
            seconds = []
            for size in (10_000, 100_000):
                pool = size if how == "at random" else 5 * size
                fish = sampled(1, how="all", pool=pool, is_year_round=is_year_round)[0]
                if how == "by length":
                    fish = fish.groupby(fish["length"] // 2).head(size // 38)
                seconds.append(_aged_seconds(folder / "aged.csv", fish))
            (read_few, fit_few), (read_many, fit_many) = seconds
            say(
                f"{'Fractional' if is_year_round else 'Whole'} ages, {how}, {len(fish):,} fish:"
                f" reading {read_many:.2f} s, fitting {fit_many:.2f} s. Against a tenth as many,"
                f" reading takes {read_many / read_few:.1f} times as long, fitting"
                f" {fit_many / fit_few:.1f} and both {sum(seconds[1]) / sum(seconds[0]):.1f}."
            )


def century():
    """100 years with 8 changes, by the beam search"""
    z, changes = [0.3, 0.6, 0.25, 0.8, 0.4, 1.0, 0.5, 0.9, 0.35], 1999.5 + 11 * np.arange(8)
    stock = known_stock(z, changes, years=100)
    error = np.abs(fit_ml(stock, 8).change_points - changes).max()
    say(
        f"{warm_seconds(lambda: fit_ml(stock, 8), 3):.1f} s; every change within {error:.1f} years"
        " of the truth"
    )


def _beside_release(what, project, commit=RELEASE, runs=1, **options):
    """Build a copy of a project with each version in turn."""
    measured = []
    for name, command in (("now", LBAR), ("release", release(commit))) * runs:
        folder = shutil.copytree(project, project.with_name(f"{project.name}-{name}"))
        measured.append(whole_process([*command, "run", "--cores", 2], cwd=folder, **options)[:2])
        shutil.rmtree(folder)
    (ours, peak), (theirs, their_peak) = np.median(np.reshape(measured, (runs, 2, 2)), axis=0)
    say(
        f"{what}: {ours:.0f} s, largest process {peak:.2f} GB; release {commit} {theirs:.0f} s,"
        f" {their_peak:.2f} GB; {theirs / ours:.1f} times faster"
    )


def example():
    """the last release's example, built clean on two cores"""
    with files.scratch_folder() as folder:
        environment = os.environ | {"LBAR_CACHE": str(folder / "cache")}
        whole_process([*release(LAST_RELEASE), "init", folder / "example"])
        for name, runs in {"first, with compiling": 1, "later, the median of 3": 3}.items():
            _beside_release(name, folder / "example", LAST_RELEASE, runs, env=environment)


def write_stocks(folder, count):
    """A project of simulated stocks, beside the extract that they come from."""
    if not (extract := folder.with_name("tip.csv")).is_file():
        _write_extract(extract, 100, distinct_species=True)
    defaults = {
        "sources": "tip",
        "unit": "mm",
        "length_type": "fork",
        "lc": 300,
        "life_history": {"linf": 700, "k": 0.15, "m": 0.2, "l_mat": 380},
        "screening": {"length_range": [100, 1200]},
    }
    entries = {f"stock_{i}": {"filters": {"species": f"0990001{i:02d}"}} for i in range(count)}
    sources = {"tip": {"path": "../tip.csv", "simulated": True}}
    write_config(folder, {"sources": sources, "defaults": defaults, "stocks": entries})
    return folder


def stocks():
    """100 stocks from one extract of 1.3 million rows, on two cores"""
    with files.scratch_folder() as folder:
        # One stock first, so that both versions have compiled.
        for count in (1, 100):
            _beside_release(f"{count} stock(s)", write_stocks(folder / str(count), count))
