"""Find the columns that give a series' uncertainty, and turn any of them into CVs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lbar.arrays import Floats
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.series.names import BOUNDS, NO_SERIES, Meaning, Measure, meaning
from lbar.messages import Message, say

# The usual CV of any real series is between these.
LEAST_CV, MOST_CV = 0.01, 2.0
# Two readings of a standard error are alike if their CVs are within this ratio.
ALIKE = 1.25
FEWEST_YEARS = 4
# The `kind` of an entry whose `se` may be of the values or of their logs.
EITHER_SCALE = "either scale"
# From the least doubtful.
_PREFERENCE = ("cv", "log se", "log sd", "log var", "se", "sd", "var")
_CENTRES = {"mean", "median", "value"}


def usual(numbers: Floats) -> float:
    """Return the median of the numbers above 0."""
    known = numbers[np.isfinite(numbers) & (numbers > 0)]
    return float(np.median(known)) if len(known) else np.nan


def _subject(measure: Measure) -> tuple[str, ...]:
    return tuple(word for word in measure.meaning.rest if word not in _CENTRES)


def as_values(said: Meaning, name: str) -> Meaning:
    """Return the meaning of a column whose word for an error is part of its name."""
    return replace(said, error="", rest=(roles.squash(name),), label=name) if said.error else said


def in_context(numeric: list[Measure], names: Sequence[str]) -> list[Measure]:
    """Correct the columns whose names only look like those of errors, given the others."""
    keys = {roles.squash(name) for name in names}
    words = {word for measure in numeric for word in measure.meaning.rest}
    subjects = {_subject(measure) for measure in numeric if not measure.meaning.error}
    corrected = []
    for measure in numeric:
        said, name = measure.meaning, names[measure.at]
        key = roles.squash(name)
        is_south_east = said.error == "se" and words & {"ne", "nw", "sw"}
        # As in "High seas catch" and "Upper bay".
        is_place = said.error in BOUNDS and _subject(measure) not in {(), *subjects}
        if (is_south_east and _subject(measure) not in subjects - {()}) or is_place:
            said = as_values(said, name)
        elif key.endswith("lb") and f"{key[:-2]}ub" in keys:
            said = replace(said, error="lower", unit="", kind="")
        elif said.error == "sd" and keys & {"n", "nobs", "ntrips", "trips", "samplesize"}:
            said = replace(said, aside="perhaps the spread among samples, and no standard error")
        elif said.error in BOUNDS and said.is_log:
            said = replace(said, aside="an interval of logs")
        corrected.append(replace(measure, meaning=said))
    return corrected


def may_have_errors(measure: Measure) -> bool:
    """Sample sizes and logs stand between a series and its errors, and have none themselves."""
    said = measure.meaning
    is_sample_size = said == meaning("n")
    return measure.is_mapped or not (said.aside == NO_SERIES or is_sample_size)


def values_of(
    error: Measure, values: list[Measure], errors: list[Measure], candidates: list[int]
) -> Measure | None:
    """Return the values that an error is of: by name, by the order of the settings, or by place.

    `candidates` are the positions of all columns that could have an error, used or not.
    """
    said = error.meaning
    fitting = [
        column
        for column in values
        if not said.role or (column.meaning.role == "index") == (said.role == "index")
        if error.is_mapped
        or not (said.kind and column.meaning.kind)
        or said.kind == column.meaning.kind
    ]
    alike = [column for column in fitting if _subject(column) == _subject(error)]
    if _subject(error) and alike:
        return next((column for column in alike if column.meaning.role == said.role), alike[0])
    mapped = [column for column in errors if column.is_mapped and column.meaning.role == said.role]
    if error.is_mapped and len(mapped) == len(fitting):
        return fitting[mapped.index(error)]
    # R and pandas number the columns that share a name, as in cv and cv.1.
    if not all(map(str.isdigit, _subject(error))) and not error.is_mapped:
        return None
    before = [at for at in candidates if at < error.at][-1:] or candidates[:1]
    neighbour = next((column for column in fitting if column.at in before), None)
    if said.kind and not said.role and len(candidates) > 1:
        return next((column for column in fitting if column.meaning.kind == said.kind), None)
    likeliest = [
        column for column in fitting if column.meaning.role == (said.role or "index")
    ] or fitting
    if len(likeliest) == 1 and (len(errors) == 1 or said.role):
        return likeliest[0]
    return neighbour


def may_bound(error: Measure, numbers: Floats, estimates: Floats) -> bool:
    """Return False for a bound that is on the wrong side of its estimates."""
    if error.meaning.error not in BOUNDS:
        return True
    is_wrong = numbers > estimates if error.meaning.error == "lower" else numbers < estimates
    return bool(is_wrong.sum() <= 0.1 * np.isfinite(numbers).sum())


def best_of(errors: list[Measure]) -> list[Measure]:
    """Return the best error if there is one, and then the two bounds of an interval likewise."""
    if mapped := [error for error in errors if error.is_mapped]:
        return [min(mapped, key=lambda error: error.meaning.error != "cv")]
    by_kind = {error.meaning.error: error for error in reversed(errors)}
    best = [by_kind[kind] for kind in _PREFERENCE if kind in by_kind][:1]
    if lower := by_kind.get("lower"):
        for upper in errors:
            if (upper.meaning.error, upper.meaning.coverage) == ("upper", lower.meaning.coverage):
                return [*best, lower, upper]
    return best


def cv_of_log_se(se: ArrayLike) -> Floats:
    return np.sqrt(np.expm1(np.minimum(np.asarray(se), 10) ** 2))


def of_interval(lower: Floats, upper: Floats, coverage: int) -> dict[str, Any]:
    """Return the `cv` if the interval is lognormal, and the `se` if it is normal."""
    width = 2 * NormalDist().inv_cdf(0.5 + coverage / 200)
    ratio = upper / np.where(lower > 0, lower, np.nan)
    return {"cv": cv_of_log_se(np.log(ratio) / width), "se": np.abs(upper - lower) / width}


def of_column(
    error: Measure, numbers: Floats, name: str, notes: list[Message], *, has_sign: bool
) -> dict[str, Any]:
    """Return a column of errors as `cv` or `se`. `has_sign` is whether its cells end in %."""
    said = error.meaning
    numbers = np.sqrt(numbers) if said.error.endswith("var") else numbers
    size = usual(numbers)
    # A spreadsheet keeps 21% as 0.21, whatever the header says.
    if has_sign or (said.is_percent and size > 1):
        return {"cv": numbers / 100}
    if said.error == "cv" and size > MOST_CV:
        notes.append(say("cv_in_per_cent", name=name))
        return {"cv": numbers / 100}
    if said.error == "cv":
        return {"cv": numbers}
    if said.error.startswith("log"):
        return {"cv": cv_of_log_se(numbers)}
    if error.is_mapped or said.unit or not LEAST_CV <= size < MOST_CV:
        return {"se": numbers}
    return {"se": numbers, "kind": EITHER_SCALE}


def on_scale_of(interval: dict[str, Any], se: Floats) -> dict[str, Any]:
    """Return a standard error on whichever scale agrees better with the interval beside it."""
    off = {key: abs(np.log(usual(se) / usual(numbers))) for key, numbers in interval.items()}
    return {"cv": cv_of_log_se(se)} if off["cv"] < off["se"] else {"se": se}


def cv_of(cv: ArrayLike, se: ArrayLike, estimates: ArrayLike) -> Floats:
    """Return the CVs. Of an interval's two readings, the one that fits its shape is the smaller."""
    values = np.asarray(estimates, dtype=float)
    return np.array(np.fmin(np.asarray(cv), np.asarray(se) / np.where(values > 0, values, np.nan)))


def follows_its_values(se: Floats, estimates: Floats) -> bool:
    """Return whether errors rise and fall with their estimates, as those of logs do not."""
    is_known = (se > 0) & (estimates > 0)
    if not is_known.any():
        return False
    return bool(np.log(se[is_known] / estimates[is_known]).std() < np.log(se[is_known]).std())


def cv_of_unscaled(
    se: Floats, estimates: Floats, name: str, series: str, notes: list[Message]
) -> Floats:
    """Return the CVs of small standard errors, or raise InputError if their scale is unclear."""
    natural, of_logs = cv_of(np.nan, se, estimates), cv_of_log_se(se)
    if not LEAST_CV < usual(natural) < MOST_CV:
        notes.append(say("se_of_logs", name=name))
        return of_logs
    are_alike = 1 / ALIKE < usual(natural) / usual(of_logs) < ALIKE
    if are_alike or np.isfinite(natural).sum() < FEWEST_YEARS or follows_its_values(se, estimates):
        notes.append(say("se_on_natural_scale", name=name))
        return natural
    raise InputError.of(
        "which_se_scale",
        name=name,
        natural=usual(natural),
        of_logs=usual(of_logs),
        fix=roles.mapping(f"{series}_se", name),
        other_fix=roles.mapping(f"{series}_cv", name),
    )
