"""One sample of fish, written in each layout, container and style."""

import datetime
import gzip
from dataclasses import dataclass

import numpy as np
import pandas as pd
import rdata
import xlsxwriter

LC, WIDTH = 300, 10
DATE_STYLES = {
    "iso": lambda d: f"{d:%Y-%m-%d}",
    "iso with time": lambda d: f"{d:%Y-%m-%d}T13:05:00",
    "us": lambda d: f"{d.month}/{d.day}/{d.year} 1:05 PM",
    "day first": lambda d: f"{d:%d.%m.%Y}",
    "oracle": lambda d: f"{d:%d-%b-%y}".upper(),
    "serial": lambda d: str((d - datetime.datetime(1899, 12, 30)).days),
}


def sample(seed, size=150):
    """Lengths lie at the middles of classes, so that binning them loses nothing."""
    rng = np.random.default_rng(seed)
    dates = pd.Timestamp("1997-01-01") + pd.to_timedelta(rng.integers(0, 6 * 365, size), "D")
    return pd.DataFrame(
        {"date": dates, "year": dates.year, "length": 255.0 + WIDTH * rng.integers(0, 20, size)}
    )


def expected_means(fish):
    return (
        fish[fish["length"] >= LC]
        .groupby("year")["length"]
        .agg(["mean", "size"])
        .reset_index()
        .to_numpy()
    )


def _wide(fish):
    table = pd.crosstab(fish["year"], fish["length"] - WIDTH / 2).reindex(
        columns=range(250, 450, WIDTH), fill_value=0
    )
    return table.astype(object).where(table > 0, "NA")


def records(fish, date):
    rows = [
        [f"T{i // 5}", date(f.date), "Pargo é", f.length] for i, f in enumerate(fish.itertuples())
    ]
    return [["Trip ID", "Date", "Species", "Fork length (mm)"], *rows]


def tally(fish, date):
    return [
        ["year", "length_mid", "count"],
        *([*key, n] for key, n in fish.groupby(["year", "length"]).size().items()),
    ]


def tip(fish, date):
    header = [
        "ID",
        "OBS_ID",
        "VESSEL_NAME",
        "INTERVIEW_DATE",
        "OBS_STANDARD_SPECIES_CODE",
        "LENGTH1",
        "LENGTH_UNIT1",
        "LENGTH1_MM",
        "LENGTH_TYPE1",
        "QUANTITY",
    ]
    rows = [
        [
            i // 5,
            i,
            'Niña; "II", Ltd',
            date(f.date),
            "0168861",
            f.length / 10,
            "CENTIMETERS",
            f.length if i % 3 else "",
            "FORK LENGTH",
            1,
        ]
        for i, f in enumerate(fish.itertuples())
    ]
    return [
        header,
        *rows,
        [999, 9999, "x", date(fish["date"][0]), "168861", 0, "", 0, "NO LENGTH", 1],
    ]


def mrip(fish, date):
    rows = [
        [f.year, 3, 12, 7, 1000 + i, 8835360, "SNAPPER", f.length, 0, 12.5]
        for i, f in enumerate(fish.itertuples())
    ]
    imputed, blank = (
        [1999, 3, 12, 7, 1, 8835360, "SNAPPER", 999.0, 1, 40.5],
        [1999, 3, 12, 7, 1, 8835360, "SNAPPER", ".", 0, 1.5],
    )
    return [
        [
            "year",
            "wave",
            "st",
            "mode_fx",
            "id_code",
            "sp_code",
            "common",
            "lngth",
            "lngth_imp",
            "wp_size",
        ],
        imputed,
        blank,
        *rows,
    ]


def long_ranges(fish, date):
    counts = fish.groupby(["year", "length"]).size()
    return [
        ["year", "length class", "frequency"],
        *([year, f"{size - 5:.0f}-{size + 4:.0f}", n] for (year, size), n in counts.items()),
    ]


def years_in_rows(fish, date):
    table = _wide(fish)
    return [
        ["Year", *table.columns],
        *([year, *row] for year, row in zip(table.index, table.to_numpy(), strict=True)),
    ]


def years_in_columns(fish, date):
    table = _wide(fish).T
    return [
        ["Length", *(f"X{year}" for year in table.columns)],
        *([edge, *row] for edge, row in zip(table.index, table.to_numpy(), strict=True)),
    ]


def proportions(fish, date):
    table = pd.crosstab(fish["year"], fish["length"])
    labels = [f"[{middle - 5:.0f},{middle + 5:.0f})" for middle in table.columns]
    rows = (
        [year, "handline", row.sum(), *(row / row.sum())]
        for year, row in zip(table.index, table.to_numpy(), strict=True)
    )
    return [["year", "fleet", "sample size", *labels], *rows]


def series(fish, date):
    return [
        ["Year", "Mean length", "n"],
        *([int(year), mean, int(n)] for year, mean, n in expected_means(fish)),
    ]


def dlmtool(fish, date):
    table = _wide(fish).replace("NA", 0)
    rows = ([f"CAL {year}", *row] for year, row in zip(table.index, table.to_numpy(), strict=True))
    return [["Name", "Snapper", *[""] * 19], ["CAL_bins", *table.columns], *rows]


LAYOUTS = [
    records,
    tally,
    tip,
    mrip,
    long_ranges,
    years_in_rows,
    years_in_columns,
    proportions,
    series,
    dlmtool,
]


@dataclass(frozen=True)
class Style:
    container: str = "csv"
    encoding: str = "utf-8"
    separator: str = ","
    newline: str = "\n"
    dates: str = "iso"
    shouting: bool = False
    padded: bool = False
    titled: bool = False


def _text(rows, style):
    def cell(value):
        text = str(value)
        text = (
            text.replace(".", ",") if style.separator == ";" and isinstance(value, float) else text
        )
        if any(mark in text for mark in (style.separator, '"')):
            return '"' + text.replace('"', '""') + '"'
        return f" {text} " if style.padded else text

    return "".join(style.separator.join(map(cell, row)) + style.newline for row in rows).encode(
        style.encoding
    )


def write(folder, layout, fish, style):
    rows, path = layout(fish, DATE_STYLES[style.dates]), folder / "fish"
    if style.shouting:
        rows = [
            [value.upper() if isinstance(value, str) else value for value in row] for row in rows
        ]
    if style.container in ("parquet", "rds"):
        frame = pd.DataFrame(rows[1:], columns=[str(name) for name in rows[0]]).infer_objects()
        frame = frame.astype({name: str for name in frame if frame[name].dtype == object})
        if style.container == "parquet":
            frame.to_parquet(path)
        else:
            rdata.write_rds(
                path, frame.astype({name: object for name in frame if frame[name].dtype == "str"})
            )
        return path
    if style.titled:
        rows = [
            ["Port sampling, extract of 2003"],
            [],
            *rows[:4],
            [],
            *rows[4:],
            ["Total", *[""] * (len(rows[0]) - 2), 12345],
        ]
    if style.container == "xlsx":
        with xlsxwriter.Workbook(path) as book:
            book.add_worksheet("Notes").write(0, 0, "See the next sheet")
            sheet = book.add_worksheet("Data")
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    else:
        path.write_bytes(
            (gzip.compress if style.container == "gzip" else bytes)(_text(rows, style))
        )
    return path
