"""Write the example's simulated data: python -m benchmarks.example_data FOLDER.

The species, vessels and places are invented. Three species come in an extract laid out as those of
NOAA's Trip Interview Program (TIP), a jack in observers' records, and a hind as length frequencies
with catch. Every trip of year y samples the stock as it stands at time y, as the estimators assume.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import departures
from lbar.core.arrays import Floats
from lbar.simulation import operating_model as om

SEED = 2012
YEARS = np.arange(1994, 2024)
CATCHABILITY = 0.005
# Each fault that a row of the TIP extract may have, with its chance. The order fixes the draws.
FAULTS = {
    "none": 0.855,
    "TOTAL LENGTH": 0.05,
    "STANDARD LENGTH": 0.01,
    "NO LENGTH": 0.01,
    "ten times too long": 0.002,
    "mistyped year": 0.002,
    "untidy name": 0.03,
    "no gear": 0.03,
    "centimetres": 0.011,
}
LENGTH_FACTORS = {
    "TOTAL LENGTH": 1.06,
    "STANDARD LENGTH": 0.86,
    "NO LENGTH": 0,
    "ten times too long": 10,
}


class Species(NamedTuple):
    """A species' truth. Lengths are fork lengths in mm, and weight goes with length cubed.

    `w_inf` is in kg. `f` has the F before the year `change`, and the F from then on.
    """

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

    @property
    def f_by_year(self) -> Floats:
        return np.where(self.change > YEARS, *self.f)

    def cohorts(self) -> om.Cohorts:
        """Return the stock at the start of each year."""
        fishery = om.make_fishery(self.linf, self.k, self.m, self.lc)
        starts = (YEARS - YEARS[0]) * om.STEPS
        return om.project(fishery, self.f[0], self.f_by_year.repeat(om.STEPS), starts)


TIP_SPECIES = (
    Species("SIMULATED SNAPPER", "0990001", 700, 0.15, 0.20, 300, 5.5, (0.15, 0.45), 2007, 15),
    Species("SIMULATED GROUPER", "0990002", 900, 0.12, 0.16, 400, 11.0, (0.08, 0.24), 2007, 7),
    Species("SIMULATED PORGY", "0990003", 420, 0.30, 0.40, 240, 1.5, (0.10, 0.30), 2007, 13),
)
JACK = Species("Simulated jack", "0990004", 1100, 0.20, 0.28, 500, 18.0, (0.55, 0.12), 2009, 14)


def _sample_fish(species: Species, trips: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return a row per measured fish. A fifth are under Lc, as the gear takes some small ones."""
    cohorts = species.cohorts()
    fish = trips.loc[trips.index.repeat(rng.poisson(species.fish_a_trip, len(trips)))]
    lengths = []
    for vulnerable, size in zip(cohorts.vulnerable[:, 0], fish.groupby("year").size(), strict=True):
        mid_month = rng.choice(cohorts.lengths[0], size, p=vulnerable / vulnerable.sum())
        within_month = np.exp(species.k * rng.uniform(-0.5, 0.5, size) / om.STEPS)
        selected = species.linf - (species.linf - mid_month) * within_month
        small = species.lc * (1 - abs(rng.normal(0, 0.13, size))) - 1
        lengths.append(np.where(rng.random(size) < 0.2, small, selected))
    length = np.concatenate(lengths)
    weight = species.w_inf * (length / species.linf) ** 3 * rng.lognormal(0, 0.06, len(fish))
    return fish.assign(length=length, weight=weight, species=species.name, code=species.code)


def _sample_trips(trips_a_year: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return a row per trip, with its year, date, number and vessel."""
    counts = rng.integers(trips_a_year - 3, trips_a_year + 4, len(YEARS))
    # Sampling nearly stopped for one year.
    counts[5] = 2
    years = YEARS.repeat(counts)
    days = pd.to_timedelta(rng.integers(0, 365, len(years)), "D")
    dates = (pd.to_datetime(years.astype(str)) + days).sort_values()
    vessels = [f"SIM{number:03d}" for number in rng.integers(1, 40, len(years))]
    trips = pd.DataFrame({"year": years, "date": dates, "vessel": vessels})
    return trips.assign(trip=trips.index + 10_001)


def tip_extract(rng: np.random.Generator) -> pd.DataFrame:
    """Return the TIP species' records, with the faults and repeated rows of a real extract."""
    trips = _sample_trips(13, rng)
    trips["gear"] = np.where(rng.random(len(trips)) < 0.06, "POTS AND TRAPS, FISH", "LINES HAND")
    fish = pd.concat(_sample_fish(species, trips, rng) for species in TIP_SPECIES)
    fish = fish.sort_values("trip", kind="stable", ignore_index=True)
    # Traps take smaller fish, so an analyst must filter them out.
    fish.loc[fish["gear"] != "LINES HAND", ["length", "weight"]] *= [0.8, 0.8**3]
    is_weighed = rng.random(len(fish)) < 0.6
    fault = pd.Series(rng.choice([*FAULTS], len(fish), p=[*FAULTS.values()]))
    length = round(fish["length"] * fault.map(LENGTH_FACTORS).fillna(1))
    in_cm = fault == "centimetres"
    name = fish["species"]
    columns = {
        "ID": fish["trip"],
        "OBS_ID": fish.index + 500_001,
        "YEAR": fish["year"].mask(fault == "mistyped year", 202),
        "INTERVIEW_DATE": fish["date"].dt.strftime("%d-%b-%y").str.upper(),
        "VESSEL_ID": fish["vessel"],
        "FISHING_MODE": "COMMERCIAL",
        "LAND_STANDARD_GEAR_NAME": fish["gear"].mask(fault == "no gear", "NOT CODED"),
        "STANDARDGEARNAME_1": fish["gear"],
        "OBS_STANDARD_SPECIES_CODE": fish["code"],
        "OBS_STANDARD_SPECIES_NAME": name.mask(fault == "untidy name", name.str.title() + " "),
        "LENGTH1": length.mask(in_cm, length / 10),
        "LENGTH_UNIT1": np.where(in_cm, "CENTIMETERS", "MILLIMETERS"),
        "LENGTH1_MM": length.mask(in_cm),
        "LENGTH_TYPE1": fault.where(fault.str.endswith("LENGTH"), "FORK LENGTH"),
        "QUANTITY": 1,
        "OBS_WEIGHT_KG": fish["weight"].round(2).where(is_weighed, 0),
    }
    copies = np.where(rng.random(len(fish)) < 0.004, 2, 1)
    return pd.DataFrame(columns).loc[fish.index.repeat(copies)]


def observer_records(rng: np.random.Generator) -> pd.DataFrame:
    """Return a row for each jack that was measured."""
    trips = _sample_trips(11, rng)
    trips["area"] = rng.choice(["North", "Central", "South"], len(trips), p=[0.52, 0.43, 0.05])
    fish = _sample_fish(JACK, trips, rng).rename(columns={"trip": "trip_id"})
    return fish[["trip_id", "date", "area", "species"]].assign(
        fork_length_cm=round(fish["length"] / 10, 1), weight_kg=fish["weight"].round(2)
    )


def index_and_effort(rng: np.random.Generator) -> pd.DataFrame:
    """Return the jack's effort, and its index by numbers, which starts later than the lengths."""
    index = JACK.cohorts().vulnerable.sum(axis=(1, 2)) * rng.lognormal(0, 0.15, len(YEARS))
    index = np.where(YEARS >= 1998, index / index.mean(), np.nan)
    effort = JACK.f_by_year / CATCHABILITY * rng.lognormal(0, 0.04, len(YEARS))
    return pd.DataFrame({"year": YEARS, "index": index.round(3), "effort": effort.round(1)})


def hind_tables(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the hind's length frequencies, and its catch and index.

    It breaks every assumption of the mean-length models. Its catch was cut in the last years,
    which the lengths cannot show yet.
    """
    relative_f = np.interp(departures.YEARS, [1995, 2008, 2016, 2018], [0.5, 1.5, 1.5, 0.55])
    hind = departures.RandomFishery(departures.Departures(), rng)
    lengths, series, *_ = hind.simulate(relative_f, rng)
    counts = lengths.pivot_table("count", "year", "length", "sum", 0)
    edges = np.arange(counts.columns[0], counts.columns[-1] + 1, departures.CLASS_WIDTH, dtype=int)
    series = series[["year", "catch", "index"]].round({"catch": 1, "index": 3})
    return counts.reindex(columns=edges, fill_value=0).reset_index(), series


def write_example(folder: Path) -> None:
    """Write the data, and the true mortalities of the species that meet the assumptions."""
    rng = np.random.default_rng(SEED)
    truth = [
        (species.name.capitalize(), species.m, *np.add(species.m, species.f), species.change)
        for species in (*TIP_SPECIES, JACK)
    ]
    tables = {
        "tip": tip_extract(rng),
        "observer": observer_records(rng),
        "index_effort": index_and_effort(rng),
        "truth": pd.DataFrame(
            truth, columns=["species", "m", "z_before", "z_after", "change_point"]
        ),
    }
    tables["hind_lengths"], tables["hind_series"] = hind_tables(rng)
    for name, table in tables.items():
        path = folder / f"simulated_{name}.csv"
        table.to_csv(path, index=False, float_format="%.6g", lineterminator="\n")


if __name__ == "__main__":
    write_example(Path(sys.argv[1]))
