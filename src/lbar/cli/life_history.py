"""lbar life-history: growth, maturity, weight and M from a file of sampled fish."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lbar.cli.fit import Json
from lbar.drafting.options import ReadingFlags, Staging, pairs, with_groups
from lbar.errors import InputError
from lbar.results.outcome import aligned, printable, tell

if TYPE_CHECKING:
    from lbar.biology.sample_fits import SampleFits

_ALWAYS = ("linf", "k", "t0", "cv_length", "l_mat", "l_mat95", "b", "m", "max_age")


def _numbers_of_fish(fits: SampleFits, total: int) -> dict[str, Any]:
    """Count the fish that any fit used, and those that each fit used and left out."""
    import pandas as pd

    from lbar.biology.growth import number_of

    counts = pd.concat([pd.Series(dtype=float), *(rows["count"] for rows in fits.fish.values())])
    used = round(counts[~counts.index.duplicated()].sum())
    numbers: dict[str, Any] = {"read": total, "used": used, "left_out": total - used}
    for fit, rows in fits.fish.items():
        numbers[fit] = {
            "used": number_of(rows),
            "left_out": total - number_of(rows),
            "reasons": fits.left_out[fit],
        }
    return numbers


def _as_table(values: dict[str, Any], sexes: dict[str, Any]) -> str:
    rows = [["parameter", "value", "cv", "source"]]
    for suffix, group in [("", values), *((f", {sex}", group) for sex, group in sexes.items())]:
        for name, fitted in group.items():
            cv = f"{fitted.cv:.3f}" if fitted.cv else "-"
            rows.append([name + suffix, f"{fitted.value:.4g}", cv, fitted.source])
    return printable(aligned(rows))


def _as_json(values: dict[str, Any]) -> dict[str, Any]:
    return {name: {"value": fitted.value, "cv": fitted.cv} for name, fitted in values.items()}


@with_groups
def life_history(
    file: Annotated[
        Path,
        typer.Argument(help="Lengths with any of age, weight, sex and maturity, or a key."),
    ],
    staging: Staging,
    reading: ReadingFlags,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep matching rows.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit growth, maturity and length-weight to sampled fish, and bound M by the oldest."""
    from lbar.biology.growth import number_of
    from lbar.biology.sample_fits import fit_samples
    from lbar.biology.sampled_fish import chosen_fish, length_type_of, values_of_fits
    from lbar.config.source import Filters
    from lbar.core.messages import Notes
    from lbar.drafting.loading import reading_of, validated
    from lbar.ingest.reading import read_source

    options = reading_of(reading, layout="ages", **staging.as_keys())
    wanted: dict[str, list[str]] = {}
    for column, value in pairs(where, "--where"):
        wanted.setdefault(column, []).append(value)
    source, notes = read_source({str(file): file}, options, list(wanted)), Notes()
    fish = chosen_fish(source, validated(Filters, {"where": wanted}), options, notes, strict=True)
    length_type = length_type_of(fish)
    fits = fit_samples(fish, options.sampling, options.size_limit)
    notes += fits.notes
    values = values_of_fits(fits)
    if not values:
        unused = [note for note in source.notes if "aged_column_unused" in note.codes]
        failures = notes.warnings or [f"{file}: No fish has an age, weight or maturity."]
        raise InputError(*failures, *unused)
    tell("\n  ".join([str(file), *(f"{key}: {value}" for _, key, value in source.detected)]))
    if "m" in values:
        notes.note("m_is_a_bound", age=fits.max_age)
    for note in notes:
        tell(f"{note.level.capitalize()}: {note.message}")
    sexes = values.pop("sexes", {})
    if not as_json:
        print(_as_table(values, sexes))
        return
    parameters = {name: {"value": None, "cv": None} for name in _ALWAYS} | _as_json(values)
    about = {
        "unit": source.unit,
        "length_type": length_type or None,
        "sexes": {sex: _as_json(group) for sex, group in sexes.items()},
        "growth_correlation": fits.growth and fits.growth.correlation,
        "least_squares": fits.least_squares
        and dict(zip(_ALWAYS, fits.least_squares, strict=False)),
        "sampling": fits.design,
        "size_limit": fits.size_limit,
        "fish": _numbers_of_fish(fits, number_of(fish)),
        "warnings": notes.warnings,
        "notes": [note.message for note in notes if note.level == "note"],
    }
    print(json.dumps(parameters | about, indent=2))
