"""The example's simulated fishery: python -m lbar.simulation.example FOLDER.

The species, vessels and places are invented. Every trip of year y samples the stock as it
stands at time y, which is what the estimators assume.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.simulation import departures
from lbar.simulation import operating_model as om

SEED = 2012
YEARS = np.arange(1994, 2024)
TOTAL_PER_FORK = 1.06
CATCHABILITY = 0.005


@dataclass(frozen=True)
class Species:
    """Lengths are fork lengths in mm. `w_inf` is in kg, and weight goes with length cubed."""

    name: str
    code: str
    linf: float
    k: float
    m: float
    lc: float
    w_inf: float
    f: tuple[float, float]
    change: int
    fish_a_trip: float


TIP_SPECIES = (
    Species("SIMULATED SNAPPER", "0990001", 700, 0.15, 0.20, 300, 5.5, (0.15, 0.45), 2007, 15),
    Species("SIMULATED GROUPER", "0990002", 900, 0.12, 0.16, 400, 11.0, (0.08, 0.24), 2007, 7),
    Species("SIMULATED PORGY", "0990003", 420, 0.30, 0.40, 240, 1.5, (0.10, 0.30), 2007, 13),
)
JACK = Species("Simulated jack", "0990004", 1100, 0.20, 0.28, 500, 18.0, (0.55, 0.12), 2009, 14)


def _cohorts(species: Species) -> om.Cohorts:
    fishery = om.make_fishery(species.linf, species.k, species.m, species.lc)
    months = np.arange(len(YEARS) * om.STEPS)
    f = np.where(YEARS[0] + months / om.STEPS < species.change, *species.f)
    return om.project(fishery, species.f[0], f, months[:: om.STEPS])


def _sample(species: Species, trips: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A row per measured fish. About a fifth are under Lc, as the gear takes some small ones."""
    cohorts = _cohorts(species)
    fish = trips.loc[trips.index.repeat(rng.poisson(species.fish_a_trip, len(trips)))].copy()
    lengths: list[Floats] = []
    for vulnerable, size in zip(cohorts.vulnerable[:, 0], fish.groupby("year").size(), strict=True):
        middle = rng.choice(cohorts.lengths[0], size, p=vulnerable / vulnerable.sum())
        within_month = np.exp(species.k * rng.uniform(-0.5, 0.5, size) / om.STEPS)
        small = species.lc * (1 - np.abs(rng.normal(0, 0.13, size))) - 1
        lengths.append(
            np.where(
                rng.random(size) < 0.2, small, species.linf - (species.linf - middle) * within_month
            )
        )
    fish["length"] = np.concatenate(lengths)
    fish["weight"] = (
        species.w_inf * (fish["length"] / species.linf) ** 3 * rng.lognormal(0, 0.06, len(fish))
    )
    return fish.assign(species=species.name, code=species.code)


def _trips(a_year: int, rng: np.random.Generator) -> pd.DataFrame:
    counts = rng.integers(a_year - 3, a_year + 4, len(YEARS))
    # Sampling nearly stopped for one year.
    counts[5] = 2
    years = np.repeat(YEARS, counts)
    dates = pd.to_datetime(years.astype(str)) + pd.to_timedelta(
        rng.integers(0, 365, len(years)), "D"
    )
    trips = pd.DataFrame({"year": years, "date": dates}).sort_values("date", ignore_index=True)
    return trips.assign(
        trip=trips.index + 10_001, vessel=[f"SIM{v:03d}" for v in rng.integers(1, 40, len(years))]
    )


def _add_dirt(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    kind = rng.choice(9, len(table), p=[0.855, 0.05, 0.01, 0.01, 0.002, 0.002, 0.03, 0.03, 0.011])
    measured = table["LENGTH1_MM"] * np.select(
        [kind == 1, kind == 2, kind == 4], [TOTAL_PER_FORK, 0.86, 10], 1
    )
    table["LENGTH1"] = table["LENGTH1_MM"] = measured.round().where(kind != 3, 0)
    table["LENGTH_TYPE1"] = np.select(
        [kind == 1, kind == 2, kind == 3],
        ["TOTAL LENGTH", "STANDARD LENGTH", "NO LENGTH"],
        "FORK LENGTH",
    )
    table.loc[kind == 5, "YEAR"] = 202
    table.loc[kind == 6, "OBS_STANDARD_SPECIES_NAME"] = (
        table["OBS_STANDARD_SPECIES_NAME"].str.title() + " "
    )
    table.loc[kind == 7, "LAND_STANDARD_GEAR_NAME"] = "NOT CODED"
    table.loc[kind == 8, "LENGTH1"] /= 10
    table.loc[kind == 8, ["LENGTH_UNIT1", "LENGTH1_MM"]] = "CENTIMETERS", np.nan
    return pd.concat([table, table[rng.random(len(table)) < 0.004]]).sort_values(
        "OBS_ID", kind="stable"
    )


def tip_extract(rng: np.random.Generator) -> pd.DataFrame:
    trips = _trips(13, rng)
    trips["gear"] = np.where(rng.random(len(trips)) < 0.06, "POTS AND TRAPS, FISH", "LINES HAND")
    fish = pd.concat([_sample(species, trips, rng) for species in TIP_SPECIES]).sort_values(
        "trip", kind="stable", ignore_index=True
    )
    # Traps take smaller fish, so an analyst must filter them out.
    in_traps = fish["gear"] != "LINES HAND"
    fish.loc[in_traps, ["length", "weight"]] *= [0.8, 0.8**3]
    table = pd.DataFrame(
        {
            "ID": fish["trip"],
            "OBS_ID": fish.index + 500_001,
            "YEAR": fish["year"],
            "INTERVIEW_DATE": fish["date"].dt.strftime("%d-%b-%y").str.upper(),
            "VESSEL_ID": fish["vessel"],
            "FISHING_MODE": "COMMERCIAL",
            "LAND_STANDARD_GEAR_NAME": fish["gear"],
            "STANDARDGEARNAME_1": fish["gear"],
            "OBS_STANDARD_SPECIES_CODE": fish["code"],
            "OBS_STANDARD_SPECIES_NAME": fish["species"],
            "LENGTH1": fish["length"],
            "LENGTH_UNIT1": "MILLIMETERS",
            "LENGTH1_MM": fish["length"],
            "LENGTH_TYPE1": "FORK LENGTH",
            "QUANTITY": 1,
            "OBS_WEIGHT_KG": fish["weight"].round(2).where(rng.random(len(fish)) < 0.6, 0),
        }
    )
    return _add_dirt(table, rng)


def observer_records(rng: np.random.Generator) -> pd.DataFrame:
    trips = _trips(11, rng)
    trips["area"] = rng.choice(["North", "Central", "South"], len(trips), p=[0.52, 0.43, 0.05])
    fish = _sample(JACK, trips, rng)
    return pd.DataFrame(
        {
            "trip_id": fish["trip"],
            "date": fish["date"].dt.strftime("%Y-%m-%d"),
            "area": fish["area"],
            "species": fish["species"],
            "fork_length_cm": (fish["length"] / 10).round(1),
            "weight_kg": fish["weight"].round(2),
        }
    )


def index_and_effort(rng: np.random.Generator) -> pd.DataFrame:
    """Effort and an index by numbers, which starts later than the lengths."""
    cohorts = _cohorts(JACK)
    index = cohorts.total(np.ones((1, cohorts.year_classes)))[0] * rng.lognormal(
        0, 0.15, len(YEARS)
    )
    effort = (
        np.where(JACK.change > YEARS, *JACK.f) / CATCHABILITY * rng.lognormal(0, 0.04, len(YEARS))
    )
    index = np.where(YEARS >= 1998, index / index.mean(), np.nan)
    return pd.DataFrame({"year": YEARS, "index": index.round(3), "effort": effort.round(1)})


def with_catch(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The hind's frequencies and series. It breaks every assumption of the mean-length models.

    Its catch was cut in the last years, which the lengths cannot show yet.
    """
    history = np.interp(departures.YEARS, [1995, 2008, 2016, 2018], [0.5, 1.5, 1.5, 0.55])
    hind = departures.simulate_fishery(departures.DEPARTURES["All together"], rng, history)
    counts = hind.lengths.pivot_table("count", "year", "length", "sum", 0)
    edges = np.arange(counts.columns[0], counts.columns[-1] + 1, departures.CLASS_WIDTH)
    counts = counts.reindex(columns=edges, fill_value=0).rename(columns=int)
    series = hind.series[["year", "catch", "index"]].round({"catch": 1, "index": 3})
    return counts.reset_index(), series


def truth() -> pd.DataFrame:
    rows = [
        (s.name.capitalize(), s.m, s.m + s.f[0], s.m + s.f[1], s.change)
        for s in (*TIP_SPECIES, JACK)
    ]
    return pd.DataFrame(rows, columns=["species", "m", "z_before", "z_after", "change_point"])


def write_example(folder: Path, seed: int = SEED) -> None:
    rng = np.random.default_rng(seed)
    tables = {
        "tip": tip_extract(rng),
        "observer": observer_records(rng),
        "index_effort": index_and_effort(rng),
        "truth": truth(),
    }
    tables["hind_lengths"], tables["hind_series"] = with_catch(rng)
    for name, table in tables.items():
        table.to_csv(
            folder / f"simulated_{name}.csv", index=False, float_format="%.6g", lineterminator="\n"
        )


if __name__ == "__main__":
    write_example(Path(sys.argv[1]))
