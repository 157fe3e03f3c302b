"""One simulated population, written in shapes whose columns lbar does not know by name."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

LC = 30


@dataclass
class Shape:
    """`answers` maps each role to the column that truly has it."""

    table: pd.DataFrame
    answers: dict = field(default_factory=dict)


def population(rng):
    """Fish at the midpoints of their classes, so that binning them loses nothing."""
    years, width = rng.integers(1, 7), rng.choice([1, 2, 5])
    year = np.repeat(2010 + np.arange(years), rng.integers(80, 400, years))
    length = 18 + rng.gamma(4, 4.5 - 0.2 * (year - 2010))
    lower = (length // width * width).astype(int)
    return pd.DataFrame({"year": year, "lower": lower, "length": lower + width / 2})


def true_means(fish):
    return fish[fish["length"] >= LC].groupby("year")["length"].mean()


def name(rng):
    return "z" + "".join(rng.choice(list("qjkvz"), 4)) + str(rng.integers(100))


def _splits(fish, rng):
    """Up to two columns that cut each year into samples."""
    kinds = {
        "month": lambda: rng.integers(1, 13, len(fish)),
        "haul": lambda: rng.integers(1, 9, len(fish)),
        "gear": lambda: rng.choice(["line", "trap"], len(fish)),
        name(rng): lambda: rng.integers(1, 5, len(fish)),
        name(rng): lambda: rng.choice(["north", "south", "east"], len(fish)),
    }
    return {key: kinds[key]() for key in rng.choice(list(kinds), rng.integers(3), replace=False)}


def _shuffled(table, rng):
    order = rng.permutation(len(table)) if rng.random() < 0.3 else np.arange(len(table))
    return table.iloc[order, rng.permutation(table.shape[1])]


def _label(rng):
    return [("length_class", "lower"), ("midLength", "length"), ("bin", "lower")][rng.integers(3)]


def single_fish(fish, rng):
    """Ordinary columns, none of which changes the means."""
    length, size = fish["length"], len(fish)
    station = np.sort(rng.integers(1, 30, size))
    columns = {
        "station": station,
        "depth": rng.integers(20, 200, 30)[station],
        "weight_g": (0.01 * length**3 * rng.lognormal(0, 0.1, size)).round(),
        "age": (length / 8 + rng.normal(0, 0.5, size)).round().clip(1),
        "maturity": np.where(length + rng.normal(0, 2, size) > 33, "mature", "immature"),
        "no": np.arange(size) + 1,
        name(rng): np.where(length > 35, "A", "B"),
        name(rng): rng.normal(10, 2, size).round(1),
        name(rng): rng.choice(["x", "y", "z"], size),
        name(rng): rng.integers(1, 6, size),
    }
    kept = rng.choice(list(columns), rng.integers(1, 7), replace=False)
    return Shape(fish[["year", "length"]].assign(**{key: columns[key] for key in kept}))


def tally(fish, rng):
    splits, (header, label), count = _splits(fish, rng), _label(rng), name(rng)
    counts = fish.assign(**splits).groupby(["year", *splits, label]).size()
    if rng.random() < 0.3:
        counts = counts.unstack(fill_value=0).stack()
    table = (counts * rng.choice([1, 1, 37.3])).rename(count).reset_index()
    return Shape(_shuffled(table.rename(columns={label: header}), rng), {"count": count})


def tally_beside_another_stock(fish, rng):
    shape = tally(fish, rng)
    neighbour = shape.table.sample(300, replace=True, random_state=1).assign(stock="other")
    return Shape(pd.concat([neighbour, shape.table.assign(stock="own")]), shape.answers)


def years_in_rows(fish, rng):
    splits = _splits(fish, rng)
    table = fish.assign(**splits).groupby(["year", *splits, "lower"]).size().unstack(fill_value=0)
    unknown = [key for key in splits if key.startswith("z")]
    return Shape(table.reset_index(), dict(zip(["sample", "area"], unknown, strict=False)))


def dates_in_columns(fish, rng):
    header, label = _label(rng)
    dates = fish["year"].astype(str) + rng.choice(["-02-20", "-06-15", "-11-30"], len(fish))
    return Shape(pd.crosstab(fish[label].rename(header), dates).reset_index())


def mixed_units(fish, rng):
    is_mm, column = rng.random(len(fish)) < rng.uniform(0.1, 0.9), name(rng)
    table = fish[["year"]].assign(length=fish["length"] * np.where(is_mm, 10, 1))
    return Shape(table.assign(**{column: np.where(is_mm, "MM", "cm")}), {"length_unit": column})


def two_species(fish, rng):
    column, names = name(rng), [("own", "other"), ("own", 7)][rng.integers(2)]
    second = fish.sample(frac=rng.uniform(0.3, 1), random_state=1)
    second["length"] *= rng.choice([0.4, 2, 3])
    parts = fish.assign(**{column: names[0]}), second.assign(**{column: names[1]})
    return Shape(_shuffled(pd.concat(parts).drop(columns="lower"), rng), {"species": column})


def subsampled(fish, rng):
    """Small fish are measured in part. Each that is stands for up to four of its length."""
    column = name(rng)
    is_small = fish["length"] < fish["length"].quantile(0.7)
    place = fish.groupby(["year", "length"]).cumcount()
    whole_fours = fish.groupby(["year", "length"])["lower"].transform("size") // 4 * 4
    is_pooled = is_small & (place < whole_fours)
    table = fish[["year", "length"]].assign(**{column: np.where(is_pooled, 4, 1)})
    return Shape(table[~is_pooled | (place % 4 == 0)], {"expansion": column})


SHAPES = [
    single_fish,
    tally,
    tally_beside_another_stock,
    years_in_rows,
    dates_in_columns,
    mixed_units,
    two_species,
    subsampled,
]
