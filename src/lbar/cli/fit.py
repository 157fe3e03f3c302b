"""Declare `lbar fit` and `lbar fit-complex`, which fit a model with no project.

Their work is in fit_files.py, which is imported late so that `lbar --help` is quick.
"""
# ruff: noqa: B008, RUF009

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lbar.cli.options import JSON, Kind, ReadingFlags, StockFlags, argument, option, with_flags
from lbar.errors import Problems

_CHANGE_AT = option("Fix or bound a change.", metavar="YEAR|FIRST:LAST")
_Z_MIN = option("The lowest Z allowed (0.01).")
# The flags that only some models read, by those models.
_FLAGS_OF_MODELS = {
    "ml or mlcr": "change_points change_at min_gap",
    "ml or mlcr or effort": "z_min z_max",
    "mlcr or integrated": "index",
    "mlcr or integrated or lbspr": "b",
    "mlcr": "index_error index_weight",
    "effort": "estimate_m initial_effort n_age n_season obs_season timing",
    "integrated or lbspr": "l_mat l_mat95 cv_length",
    "integrated": "t0 catch selectivity index_origin size_limit real_jump gear_role",
    "lbspr": "last_years",
}


@dataclass
class _FitFlags:
    linf: float | None = option("Linf, in the file's unit.")
    k: float | None = option("K, per year.")
    model: Literal["ml", "mlcr", "effort", "integrated", "lbspr"] = option("The estimator.", "ml")
    change_points: int | None = option("How many changes. By default AICc picks from 0, 1 and 2.")
    change_at: list[str] | None = _CHANGE_AT
    z_min: float | None = _Z_MIN
    z_max: float | None = option("The highest Z allowed (5).")
    min_gap: float | None = option("The fewest years between changes (3).")
    m: float | None = option("Natural mortality. The effort model estimates it when there is none.")
    index: Kind | None = option("What the index counts (numbers for mlcr, weight for integrated).")
    b: float | None = option("The length-weight exponent, for an index by weight.")
    index_error: Literal["lognormal", "normal"] = option("The index's error.", "lognormal")
    index_weight: float | None = option("Multiplies the index's log-likelihood.")
    estimate_m: bool = option(
        "Estimate M in the effort model, even if the file holds one.", False, "--estimate-m"
    )
    initial_effort: float | None = option("Effort before the series.")
    n_age: int | None = option("Use MLZ's seasonal effort model, with this many ages.")
    n_season: int | None = option("Its steps a year.")
    obs_season: int | None = option("The step in which lengths are observed.")
    timing: float | None = option("The fraction of that step gone by.")
    l_mat: float | None = option("Length at 50% maturity, for integrated and lbspr.")
    l_mat95: float | None = option("Length at 95% maturity.")
    t0: float | None = option("Von Bertalanffy t0.")
    cv_length: float | None = option("The CV of length at age (0.1).")
    catch: Kind | None = option("What the integrated model's catch counts (weight).")
    selectivity: Literal["either", "flat", "dome"] | None = option(
        "Whether its selection falls for the longest fish (either)."
    )
    index_origin: Literal["unknown", "fishery", "survey"] | None = option(
        "What an index that names no gear is of (unknown)."
    )
    size_limit: list[str] | None = option(
        "A size limit, and its first year.", metavar="YEAR=LENGTH"
    )
    real_jump: list[int] | None = option(
        "A year in which the catch or index truly leapt or fell.", metavar="YEAR"
    )
    gear_role: list[str] | None = option(
        "Say that a gear is a fishery or a survey.", metavar="GEAR=ROLE"
    )
    last_years: int | None = option("The years that LBSPR pools (5).")
    as_json: bool = JSON


@with_flags(_FitFlags, StockFlags, ReadingFlags)
def fit(
    files: list[Path] = argument(
        "Lengths or mean lengths, then any files of index, effort or catch."
    ),
    **flags: Any,
) -> None:
    """Estimate Z for one stock, and with integrated or lbspr its SPR too.

    Without --change-points, exits with status 3 if the selected fit fails a check.
    """
    from lbar.cli.fit_files import fit_one_stock

    problems = Problems()
    model = flags["model"]
    for models, names in _FLAGS_OF_MODELS.items():
        for name in names.split():
            if model not in models.split() and flags[name] != getattr(_FitFlags, name).default:
                flag = name.replace("_", "-")
                problems.say("flag_of_other_model", flag=flag, model=model, models=models)
    problems.raise_any()
    fit_one_stock(files, flags)


@dataclass
class _ComplexFlags:
    linf: list[float] | None = option("Linf. Repeat it for each stock, in order.")
    k: list[float] | None = option("K, likewise.")
    lc: list[str] | None = option("Lc, likewise.")
    m: list[float] | None = option("M, likewise. MSM2 and MSM3 need it.")
    member: list[str] | None = option("With one file: each stock's species, or R object.")
    model: Literal["ssm", "msm1", "msm2", "msm3", "mixed"] = option("The model.", "msm1")
    change_points: int = option("How many shared changes.", 1)
    own_changes: list[str] | None = option(
        "For the mixed model: a stock's own changes.", None, "--own", metavar="STOCK=N"
    )
    change_at: list[str] | None = _CHANGE_AT
    z_min: float | None = _Z_MIN
    as_json: bool = JSON


@with_flags(_ComplexFlags, ReadingFlags)
def fit_complex(
    files: list[Path] = argument("A file for each stock, or one R file with several."), **flags: Any
) -> None:
    """Estimate Z for several stocks that are caught together."""
    from lbar.cli.fit_files import fit_several_stocks

    fit_several_stocks(files, flags)
