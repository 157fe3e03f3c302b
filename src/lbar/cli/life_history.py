"""Declare the two commands that work on a life history.

`lbar life-history` fits growth and maturity to a file of sampled fish. `lbar spr` prints the
per-recruit reference points for life-history values that are given as flags.
"""
# ruff: noqa: B008

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from lbar.cli.options import JSON, AgedFishFlags, ReadingFlags, argument, option, with_flags
from lbar.core.messages import Notes
from lbar.core.wording import target_name
from lbar.errors import InputError
from lbar.results.outcome import aligned, tell

# The JSON has these keys whether or not they could be fitted.
_PARAMETERS = ("linf", "k", "t0", "cv_length", "l_mat", "l_mat95", "b", "m", "max_age")
# What `lbar spr` prints when one of these reference points is None.
_IF_ABSENT = {"lc_for_target": "any Lc would do", "fmax": "none: yield rises with F"}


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
    from lbar.drafting.files import InputFile
    from lbar.drafting.flags import FOR_AGED_FISH, reading_of, tell_notes, values_by_name

    reading = reading_of(flags | {"layout": "ages"}, *FOR_AGED_FISH)
    filters = Filters(where=values_by_name({"where": where}, "where"))
    data = InputFile(file, reading).read(filters.where).data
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
        # The least-squares estimates are Linf, K and t0, the first three of _PARAMETERS.
        "least_squares": fits.least_squares
        and dict(zip(_PARAMETERS, fits.least_squares, strict=False)),
        "sampling": fits.design,
        "size_limit": fits.size_limit,
        "fish": {"read": total} | tally(used_by_any) | by_fit,
        "warnings": notes.warnings,
        "notes": [note.message for note in notes if note.level == "note"],
    }
    print(json.dumps(result, indent=2))


def spr(
    linf: float = option("Linf.", ...),
    k: float = option("K, per year.", ...),
    lc: float = option("The length at 50% selection, in the unit of Linf.", ..., "--lc", "--l50"),
    l_mat: float = option("Length at maturity, likewise.", ...),
    m: float = option("Natural mortality, per year.", ...),
    b: float = option("The length-weight exponent.", 3.0),
    target: float = option("The target spawning potential ratio.", 0.3),
    f: float | None = option(
        "A current F, for its SPR and the Lc that would reach the target.", min=0, max=100
    ),
    l_mat95: float | None = option("Length at 95% maturity, for a logistic curve."),
    l95: float | None = option("Length at 95% selection. Without it, a knife edge at Lc."),
    lorenzen: bool = option("Let M fall with weight.", False, "--lorenzen"),
    t0: float | None = option("With --max-age, adds the result by annual ages.", min=-50, max=20),
    max_age: float | None = option("The plus group.", max=500),
    rounding: Literal["nearest", "up", "down"] = option("How annual ages are rounded.", "nearest"),
    as_json: bool = JSON,
) -> None:
    """Find the F that gives a target spawning potential ratio."""
    from lbar.config.life_history import LifeHistoryValues
    from lbar.drafting.flags import validated
    from lbar.lengths import Selectivity
    from lbar.status import LifeHistory, annual_f_at_spr, reference_points

    values: dict[str, Any] = {
        "linf": linf, "k": k, "m": m, "b": b, "l_mat": l_mat, "t0": t0, "max_age": max_age,
    }  # fmt: skip
    validated(LifeHistoryValues, **values)
    if (t0 is None) != (max_age is None):
        raise InputError("Annual ages need both --t0 and --max-age.")
    life = LifeHistory(**values, l_mat95=l_mat95, lorenzen=lorenzen)
    selectivity = lc if l95 is None else Selectivity(lc, l95)
    points = asdict(reference_points(life, selectivity, f or 0.0, target))
    if f is None:
        del points["current_spr"], points["lc_for_target"]
    if t0 is not None:
        points["f_target_annual"] = annual_f_at_spr(life, selectivity, target, rounding)
    if as_json:
        print(json.dumps({"target": target} | points, indent=2))
        return
    labels = {
        "f_target": target_name(target),
        "f_target_annual": f"{target_name(target)}, annual ages",
        "f30": "F30%",
        "f40": "F40%",
        "f01": "F0.1",
        "fmax": "Fmax",
        "current_spr": "SPR at F",
        "lc_for_target": "Lc for the target",
    }
    # The rows are keyed by label, so that a target of 30% or 40% does not repeat F30% or F40%.
    rows = {
        label: _IF_ABSENT.get(key, "none: no F reaches it")
        if points[key] is None
        else f"{points[key]:.4f}"
        for key, label in labels.items()
        if key in points
    }
    print(aligned([*rows.items()]))
