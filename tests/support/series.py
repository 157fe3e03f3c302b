"""One catch history and its indices, written in the shapes that analysts keep them in."""

import io
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lbar.core.messages import Notes
from lbar.errors import InputError

GEARS = ["Trawl", "Hook and line", "Pots", "Recreational"]
KG = {"t": 1000, "kg": 1, "lb": 0.45359237, "1000 t": 1e6}


@dataclass
class History:
    """`catch` is in tonnes, with a column for each gear; `index` and `cv` for each survey."""

    catch: pd.DataFrame
    index: pd.DataFrame
    cv: pd.DataFrame

    @property
    def long(self):
        return self.catch.rename_axis(columns="gear").stack().rename("catch").reset_index()


@dataclass
class Written:
    """`files` are tables or text by name. `answers` fill the blanks in a refusal's flags."""

    files: dict
    unit: str = "t"
    answers: dict = field(default_factory=dict)
    has_cv: bool = True


def history(rng):
    years = pd.Index(rng.integers(1960, 2005) + np.arange(rng.integers(5, 15)), name="year")
    gears = rng.permutation(GEARS)[: rng.integers(2, 5)]
    size = 10 ** rng.uniform(1, 4) * rng.uniform(0.3, 1, len(gears))
    catch = pd.DataFrame(size * rng.lognormal(0, 0.3, (len(years), len(gears))), years, gears)
    index = rng.lognormal(0, 0.3, (len(years), 2)) * 10 ** rng.uniform(0, 4, 2)
    index, cv = (
        pd.DataFrame(values, years, ["Spring_A", "Deep_B"])
        for values in (index, rng.uniform(0.1, 0.5, index.shape))
    )
    return History(catch.round(2), index.round(4), cv.round(2))


def pick(rng, *options):
    return options[rng.integers(len(options))]


def _named(table, rng):
    name = pick(rng, "catch", "Catch_t", "Landings (t)", "Desembarque", "CAPTURA", "total_catch")
    return table.rename(columns={"catch": name})


def _split(table, column, levels, rng):
    shares = rng.dirichlet(np.full(len(levels), 8), len(table))
    parts = (
        table.assign(**{column: level}, catch=table["catch"] * shares[:, at])
        for at, level in enumerate(levels)
    )
    return pd.concat(parts).sort_values("year", kind="stable").reset_index(drop=True)


def _with_total(table, column, label):
    keys = [name for name in table if name not in (column, "catch")]
    total = table.groupby(keys, as_index=False)["catch"].sum().assign(**{column: label})
    return pd.concat([table, total]).sort_values("year", kind="stable")


def one_column(truth, rng):
    table = truth.catch.sum(axis=1).rename("catch").reset_index()
    return Written({"a.csv": pick(rng, _named(table, rng), table.set_axis(["yr", "Ct"], axis=1))})


def rows_by_gear(truth, rng):
    table, totals = truth.long, {}
    for column, levels, label in (
        pick(rng, ("month", [2, 5, 11], 13), ("Quarter", ["Q1", "Q2", "Q3"], "Annual")),
        pick(rng, ("area", ["N", "S", "W"], "All areas"), ("Port", ["Ayr", "Bo", "Cy"], "TOTAL")),
    ):
        if rng.random() < 0.5:
            table = _split(table, column, levels, rng)
            totals |= {column: label} if rng.random() < 0.5 else {}
    for column, label in totals.items():
        table = _with_total(table, column, label)
    if rng.random() < 0.7:
        table = _with_total(table, "gear", pick(rng, "Total", "All gears", "sum", "Stock", ""))
    return Written({"a.csv": _named(table, rng)})


def a_subtotal(truth, rng):
    first = truth.catch.iloc[:, :2].sum(axis=1).rename("catch").reset_index()
    name = pick(rng, "Commercial", "Subtotal", "Total commercial")
    return Written({"a.csv": pd.concat([truth.long, first.assign(gear=name)])})


def only_a_total_at_first(truth, rng):
    table = _with_total(truth.long, "gear", "Total")
    is_early = table["year"] < truth.catch.index[2]
    return Written({"a.csv": table[~is_early | (table["gear"] == "Total")]})


def columns_by_gear(truth, rng):
    table = truth.catch.assign(Total=truth.catch.sum(axis=1)) if rng.random() < 0.5 else truth.catch
    form = pick(rng, "{}", "{} (t)", "catch_{}", "{} landings")
    table = table.rename(columns=form.format).reset_index()
    return Written({pick(rng, "a.csv", "Catches.csv"): table})


def columns_by_number(truth, rng):
    table = truth.catch.assign(none=0.0).set_axis(range(1, len(truth.catch.columns) + 2), axis=1)
    table = table.rename(columns=pick(rng, "F{}", "Fleet{}").format).reset_index()
    return Written({"a.csv": table})


def columns_by_year(truth, rng):
    return Written({pick(rng, "a.csv", "landings.csv"): truth.catch.T.reset_index(names="Gear")})


def mixed_units(truth, rng):
    units = dict(zip(truth.catch, ["t", *rng.permutation(["kg", "lb", "1000 t"])], strict=False))
    catch = truth.catch * [1000 / KG[unit] for unit in units.values()]
    if rng.random() < 0.5:
        table = History(catch, None, None).long
        return Written({"a.csv": table.assign(Units=table["gear"].map(units))})
    if rng.random() < 0.5:
        return Written({"a.csv": catch.rename(columns=lambda g: f"{g} ({units[g]})").reset_index()})
    table = pd.concat([pd.DataFrame([units], index=[""]), catch])
    return Written({"a.csv": table.reset_index(names="year")})


def some_in_numbers(truth, rng):
    table, last = truth.long.assign(unit="t"), truth.catch.columns[-1]
    unit, size = pick(rng, ("numbers", 1), ("thousand fish", 1000))
    table.loc[table["gear"] == last, "unit"] = unit
    table.loc[table["gear"] == last, "catch"] *= 1000 / 2.5 / size
    return Written({"a.csv": table}, answers={"KG": "2.5"})


def landings_and_discards(truth, rng):
    table = (
        truth.long
        if rng.random() < 0.5
        else truth.long.groupby("year", as_index=False)["catch"].sum()
    )
    kept = rng.uniform(0.6, 0.9, len(table))
    table = table.assign(landings=table["catch"] * kept, discards=table["catch"] * (1 - kept))
    if rng.random() < 0.5:
        table = table.drop(columns="catch")
    else:
        # As in ICES's tables, whose early years have no whole catch.
        table.loc[table["year"] == table["year"].min(), "catch"] = np.nan
    if rng.random() < 0.5:
        return Written({"a.csv": table})
    keys, value = [name for name in ("year", "gear") if name in table], pick(rng, "value", "tonnes")
    return Written({"a.csv": table.melt(keys, var_name="Category", value_name=value)})


def a_file_for_each_gear(truth, rng):
    is_named = rng.random() < 0.5
    files = {
        f"{gear} catch.csv" if is_named else f"z{at}.csv": catch.rename("catch").reset_index()
        for at, (gear, catch) in enumerate(truth.catch.items())
    }
    return Written(
        files, answers={f"{name}=NAME": f"{name}=g{at}" for at, name in enumerate(files)}
    )


def split_by_an_unknown_column(truth, rng):
    return Written({"a.csv": _split(truth.long, "zqv", ["up", "down"], rng)})


def by_date(truth, rng):
    table = _split(truth.long, "month", ["02", "07", "12"], rng)
    form = pick(rng, "{}-{}-15", "{}-{}")
    dates = [form.format(*time) for time in zip(table.pop("year"), table.pop("month"), strict=True)]
    return Written({"a.csv": table.assign(date=dates)})


CATCH_SHAPES = (
    one_column, rows_by_gear, a_subtotal, only_a_total_at_first, columns_by_gear, columns_by_number,
    columns_by_year, mixed_units, some_in_numbers, landings_and_discards, a_file_for_each_gear,
    split_by_an_unknown_column, by_date,
)  # fmt: skip


def _long_indices(truth):
    both = {"cpue": truth.index.stack(), "cv": truth.cv.stack()}
    return pd.DataFrame(both).rename_axis(["year", "gear"]).reset_index()


def indices_in_rows(truth, rng):
    table = _long_indices(truth)
    name, values = pick(
        rng,
        ("cv", table["cv"]),
        ("CV (%)", 100 * table["cv"]),
        ("CV", 100 * table["cv"]),
        ("CV", table["cv"].map("{:.0%}".format)),
        ("SE", table["cv"] * table["cpue"]),
        ("se_log", np.sqrt(np.log1p(table["cv"] ** 2))),
    )
    table = table.drop(columns="cv").assign(**{name: values})
    label = pick(rng, "Fleet", "survey", "Area", "zqv")
    return Written({"b.csv": table.rename(columns={"gear": label})})


def indices_in_columns(truth, rng):
    columns = {}
    for name in truth.index:
        error = pick(rng, f"CPUE_{name}_cv", f"cv_{name}")
        columns |= {f"CPUE_{name}": truth.index[name], error: truth.cv[name]}
    return Written({"b.csv": pd.DataFrame(columns).reset_index()})


def errors_in_a_file_of_their_own(truth, rng):
    name = pick(rng, "seSWO.csv", "cpue_cv.csv")
    return Written({"cpueSWO.csv": truth.index.reset_index(), name: truth.cv.reset_index()})


def a_file_for_each_index(truth, rng):
    table = _long_indices(truth)
    files = {
        f"{name}.csv": rows.drop(columns="gear") for name, rows in table.groupby("gear", sort=False)
    }
    return Written(files)


def indices_by_season(truth, rng):
    table = _long_indices(truth)
    parts = (table.assign(season=n, cpue=table["cpue"] * k) for n, k in ((1, 0.5), (2, 1.5)))
    table = pd.concat(parts)
    is_missing = (table["season"] == rng.integers(1, 3)) & (table["year"] > truth.index.index[-3])
    return Written({"b.csv": table[~is_missing]})


def indices_beside_their_own_years(truth, rng):
    first, second = (truth.index[name].reset_index() for name in truth.index)
    table = pd.concat([first, second[::-1].reset_index(drop=True)], axis=1)
    table.columns = ["timeI1", "obsI1", "timeI2", "obsI2"]
    return Written({"b.csv": table}, has_cv=False)


INDEX_SHAPES = (
    indices_in_rows, indices_in_columns, errors_in_a_file_of_their_own, a_file_for_each_index,
    indices_by_season, indices_beside_their_own_years,
)  # fmt: skip


def as_typed(table, rng):
    """The text of a table, with habits that change none of its numbers."""
    table, options = table.copy(), pick(rng, {}, {}, {"sep": ";", "decimal": ","}, {"sep": "\t"})
    habit = pick(rng, "", "season", "unnamed", "equilibrium", "comments", "title", "total row")
    if table.columns[0] == "year" and table["year"].dtype == int:
        if habit == "season":
            table["year"] = [f"{year}-{(year + 1) % 100:02}" for year in table["year"]]
        elif habit == "equilibrium":
            table = pd.concat([table.head(1).assign(year=-999), table])
        elif habit == "total row":
            table = pd.concat([table, table.tail(1).assign(year="Total")])
        table = table.rename(columns={"year": ""} if habit == "unnamed" else {})
    header, *lines = table.to_csv(index=False, **options).splitlines()
    if habit == "comments":
        return "\n".join(
            ["# year, catch and index", header, lines[0], "# 1999, revised", *lines[1:]]
        )
    return "\n".join(["Catch by year"] * (habit == "title") + [header, *lines])


def record_messages(monkeypatch):
    """Return a list that will gather every note and refusal, with its codes and fields."""
    messages, add_note, make_error = [], Notes.add, InputError.__init__

    def add(notes, message, **options):
        messages.append(message)
        add_note(notes, message, **options)

    def make(error, *problems):
        make_error(error, *problems)
        messages.extend(error.problems)

    monkeypatch.setattr(Notes, "add", add)
    monkeypatch.setattr(InputError, "__init__", make)
    return messages


def has_message(messages, code, **fields):
    return any(
        code in message.codes and fields.items() <= message.fields.items() for message in messages
    )


def printed_series(out):
    """The catch by year, and the index's rows, from `lbar series`."""
    table = pd.read_csv(io.StringIO(out), index_col="year")
    catch = table["catch"][table["index"].isna()].groupby("year").sum(skipna=False)
    return catch.dropna(), table.dropna(subset="index")
