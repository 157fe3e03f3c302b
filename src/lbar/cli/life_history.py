"""lbar life-history: growth, maturity, weight and M from a file of sampled fish."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from lbar.cli.fit import Json
from lbar.cli.options import ReadingFlags, Staging, pairs, with_groups
from lbar.errors import InputError
from lbar.outcome import aligned, printable, tell

_ALWAYS = ("linf", "k", "t0", "cv_length", "l_mat", "l_mat95", "b", "m", "max_age")


@with_groups
def life_history(
    file: Annotated[
        Path,
        typer.Argument(help="A row per fish: length, and any of age, weight, sex and maturity."),
    ],
    staging: Staging,
    reading: ReadingFlags,
    sampling: Annotated[
        Literal["random", "by_length"] | None,
        typer.Option(help="How the aged fish were chosen. Detected when not given."),
    ] = None,
    size_limit: Annotated[
        float | None, typer.Option(help="The least length that could be sampled; 0 for none.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep matching rows.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit growth, maturity and length-weight to sampled fish, and give M from the oldest."""
    from lbar.assessment.inputs.sampled_fish import chosen_fish, values_of_fits
    from lbar.cli.loading import reading_of, validated
    from lbar.config.selection import Filters
    from lbar.ingest.reading import read_source
    from lbar.life.samples import fit_samples

    own = {"layout": "ages", "sampling": sampling, "size_limit": size_limit} | staging.as_keys()
    options, wanted = reading_of(reading, **own), dict[str, list[str]]()
    for column, value in pairs(where, "--where"):
        wanted.setdefault(column, []).append(value)
    source = read_source({str(file): file}, options, list(wanted))
    fish = chosen_fish(source, validated(Filters, {"where": wanted}), strict=True)
    fits = fit_samples(fish, sampling, size_limit)
    if not (values := values_of_fits(fits)):
        raise InputError(
            *fits.notes.warnings or [f"{file}: No fish has an age, weight or maturity."]
        )
    tell("\n  ".join([str(file), *(f"{key}: {value}" for _, key, value in source.detected)]))
    for warning in source.warnings:
        fits.notes.add(warning, is_warning=True)
    if "m" in values:
        fits.notes.note("m_from_oldest", age=fits.max_age)
    for note in fits.notes:
        tell(f"{note.level.capitalize()}: {note.message}")
    sexes = values.pop("sexes", {})
    if not as_json:
        rows = [("", values), *((f", {sex}", one) for sex, one in sexes.items())]
        lines = [
            [name + sex, f"{one.value:.4g}", f"{one.cv:.3f}" if one.cv else "-", one.source]
            for sex, some in rows
            for name, one in some.items()
        ]
        print(printable(aligned([["parameter", "value", "cv", "source"], *lines])))
        return

    def plain(some: dict[str, Any]) -> dict[str, Any]:
        return {name: {"value": one.value, "cv": one.cv} for name, one in some.items()}

    found = {name: {"value": None, "cv": None} for name in _ALWAYS} | plain(values)
    about = {
        "unit": source.unit,
        "sexes": {sex: plain(one) for sex, one in sexes.items()},
        "growth_correlation": fits.growth and fits.growth.correlation,
        "least_squares": fits.least_squares
        and dict(zip(_ALWAYS, fits.least_squares, strict=False)),
        "sampling": fits.design,
        "size_limit": fits.size_limit,
        "warnings": fits.notes.warnings,
    }
    print(json.dumps(found | about, indent=2))
