"""`lbar life-history` fits growth, maturity, weight and M to a file of sampled fish."""
# ruff: noqa: B008

import json
from pathlib import Path
from typing import Any

from lbar.cli.options import JSON, AgedFishFlags, ReadingFlags, argument, option, with_flags
from lbar.core.messages import Notes
from lbar.errors import InputError
from lbar.results.outcome import aligned, tell

# The JSON has these keys whether or not they could be fitted.
_PARAMETERS = ("linf", "k", "t0", "cv_length", "l_mat", "l_mat95", "b", "m", "max_age")


def _as_table(values: dict[str, Any], sexes: dict[str, Any]) -> str:
    rows = [["parameter", "value", "cv", "source"]]
    for sex, group in ({"": values} | sexes).items():
        for name, fitted in group.items():
            cv = f"{fitted.cv:.3f}" if fitted.cv else "-"
            rows.append(
                [f"{name}, {sex}" if sex else name, f"{fitted.value:.4g}", cv, fitted.source]
            )
    return aligned(rows)


def _as_json(values: dict[str, Any]) -> dict[str, Any]:
    return {name: {"value": fitted.value, "cv": fitted.cv} for name, fitted in values.items()}


@with_flags(AgedFishFlags, ReadingFlags)
def life_history(
    file: Path = argument("Lengths with any of age, weight, sex and maturity, or a key."),
    where: list[str] | None = option("Keep matching rows.", metavar="COLUMN=VALUE"),
    as_json: bool = JSON,
    **flags: Any,
) -> None:
    """Fit growth, maturity and length-weight to sampled fish, and bound M by the oldest."""
    from lbar.biology.growth import number_of
    from lbar.biology.sample_fits import fit_samples
    from lbar.biology.sampled_fish import chosen_fish, length_type_of, values_of_fits
    from lbar.config.source import Filters
    from lbar.drafting.files import Source
    from lbar.drafting.flags import FOR_AGED_FISH, pick, reading_of, tell_notes, where_of

    reading = reading_of(flags, layout="ages", **pick(flags, *FOR_AGED_FISH))
    filters = Filters(where=where_of({"where": where}))
    data = Source(file, reading).read(filters.where).data
    notes = Notes()
    fish = chosen_fish(data, filters, reading, notes, strict=True)
    length_type = length_type_of(fish)
    fits = fit_samples(fish, reading.sampling, reading.size_limit)
    notes += fits.notes
    values = values_of_fits(fits)
    if not values:
        unused = [note for note in data.notes if "aged_column_unused" in note.codes]
        failures = notes.warnings or [f"{file}: No fish has an age, weight or maturity."]
        raise InputError(*failures, *unused)
    tell("\n  ".join([str(file), *(f"{key}: {value}" for _, key, value in data.detected)]))
    if "m" in values:
        notes.note("m_is_a_bound", age=fits.max_age)
    tell_notes(notes)
    sexes = values.pop("sexes", {})
    if not as_json:
        print(_as_table(values, sexes))
        return

    total = number_of(fish)

    def tally(rows: Any) -> dict[str, Any]:
        return {"used": number_of(rows), "left_out": total - number_of(rows)}

    used_by_any = fish.loc[sorted({row for rows in fits.fish.values() for row in rows.index})]
    by_fit = {fit: tally(rows) | {"reasons": fits.left_out[fit]} for fit, rows in fits.fish.items()}
    result = {
        **dict.fromkeys(_PARAMETERS, {"value": None, "cv": None}),  # noqa: RUF024
        **_as_json(values),
        "unit": data.unit,
        "length_type": length_type or None,
        "sexes": {sex: _as_json(group) for sex, group in sexes.items()},
        "growth_correlation": fits.growth and fits.growth.correlation,
        "least_squares": fits.least_squares
        and dict(zip(_PARAMETERS, fits.least_squares, strict=False)),
        "sampling": fits.design,
        "size_limit": fits.size_limit,
        "fish": {"read": total} | tally(used_by_any) | by_fit,
        "warnings": notes.warnings,
        "notes": [note.message for note in notes if note.level == "note"],
    }
    print(json.dumps(result, indent=2))
