"""Declare the flags of the commands that read data files, in groups.

A command that is decorated with `with_flags` receives its groups' flags as `**flags`, by their
Python names. A flag that was not given has its default, which is None unless one is declared here.
"""
# ruff: noqa: RUF009

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import typer

Command = Callable[..., None]
Kind = Literal["numbers", "weight", "none"]


def option(help_text: str, default: Any = None, *names: str, **details: Any) -> Any:
    """Declare a flag, as a parameter's default. A `default` of ... makes it required."""
    return typer.Option(default, *names, help=help_text, **details)


def argument(help_text: str) -> Any:
    return typer.Argument(help=help_text)


JSON = option("Print JSON.", False, "--json")


def with_flags(*groups: type) -> Callable[[Command], Command]:
    """Return a decorator that adds each field of these dataclasses to a command as a flag.

    The command's last parameter must be `**flags`. Typer builds its options from the function's
    signature, so the decorator replaces that parameter in the signature with the fields.
    """

    def declare(command: Command) -> Command:
        *parameters, _ = inspect.signature(command).parameters.values()
        for group in groups:
            parameters += inspect.signature(group).parameters.values()
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return command

    return declare


@dataclass
class ReadingFlags:
    """The flags that say how to read a file."""

    layout: str | None = option("records, tip, mrip, frequencies, series, mlz or dlmtool.")
    column: list[str] | None = option(
        "The column for a role; ROLE= for none. Repeat catch= for each gear.", metavar="ROLE=NAME"
    )
    unit: str | None = option("The file's unit of length: mm, cm, m or in.")
    encoding: str | None = option("A codec name, such as cp1250.")
    separator: str | None = option("One character, or tab.")
    decimal: str | None = option("The decimal mark: . or ,")
    header_row: int | None = option("The row with the column names, from 1.")
    sheet: list[str] | None = option("The Excel sheet. Repeat it to pool several.")
    object: str | None = option("The R object, by name or number.")
    date_order: str | None = option("dmy, mdy or ymd.")
    missing: list[str] | None = option("Another code for a missing value.")
    labels: str | None = option("What class labels are: lower, midpoint or exact.")
    bin_width: float | None = option("The width of the file's length classes.")
    values: str | None = option("What frequencies are: counts, raised or proportions.")
    gear: list[str] | None = option("A whole file's gear.", metavar="FILE=NAME")
    catch_unit: str | None = option("The unit of any catch that states none.")
    fish_weight: list[str] | None = option(
        "Kilograms a fish, for catch in numbers.", metavar="[GEAR=]KG"
    )
    discard_mortality: float | None = option("The share of discards that die.")


@dataclass
class StockFlags:
    """The flags that say which fish make up the stock, and how to take their mean lengths."""

    lc: str | None = option("Lc: a length, or mode, recent_mode or half_mode.", metavar="X")
    where: list[str] | None = option(
        "Keep matching rows. Repeat for more values or columns.", metavar="COLUMN=VALUE"
    )
    years: str | None = option("Keep these years.", metavar="FIRST-LAST")
    length_type: str | None = option("Keep lengths of this type, such as fork.")
    exclusive: bool = option("Leave out fish of exactly Lc.", False, "--exclusive")
    by: str | None = option("Take means by year (the default), month or day.")
    sample_size: str | None = option("Weight means by fish, trips or equal.")
    use_index: str | None = option("Which of several indices.", metavar="NAME")


@dataclass
class AgedFishFlags:
    """The flags for a file of fish with ages or maturity stages."""

    mature_from: str | None = option("The first stage of maturity that is mature.", metavar="STAGE")
    immature: list[str] | None = option(
        "A code of immature fish. Repeat it for each.", metavar="CODE"
    )
    female: list[str] | None = option("A code of females. Repeat it for each.", metavar="CODE")
    age_unit: str | None = option("years, months, weeks or days.")
    oldest_age: float | None = option("The oldest real age. Greater ones are codes or slips.")
    plus_group: float | None = option("The age that stands for older fish too.")
    sampling: str | None = option("How the aged fish were chosen: random or by_length.")
    size_limit: float | None = option("The least length that could be sampled for age; 0 for none.")


@dataclass
class LifeFlags:
    """The flags for one stock's life history, and for the nature of its catch, index and gears."""

    linf: float | None = option("Von Bertalanffy Linf.")
    k: float | None = option("Von Bertalanffy K, per year.")
    m: float | None = option("Natural mortality. Estimated where it is needed and not given.")
    l_mat: float | None = option("Length at 50% maturity. A status or an SPR needs it.")
    catch: Kind | None = option("What the catch counts.")
    index: Kind | None = option("What the index counts.")
    selectivity: Literal["either", "flat", "dome"] | None = option(
        "Whether the gears miss the largest fish: dome if they do, flat if not."
    )


@dataclass
class ProjectFlags:
    """The flags that only `lbar init` has."""

    life_history: Path | None = option(
        "A table of Linf, K, M and Lmat, with a row for each species.", metavar="FILE"
    )
    scientific_name: str | None = option("Borrow those not given from FishLife.", metavar="NAME")
    family: str | None = option("For a genus that FishLife lacks.", metavar="NAME")
    mirror: Path | None = option("A folder that has FishLife's file.", metavar="DIR")
    simulated: bool = option("Label the results as simulated.", False, "--simulated")


@dataclass
class SearchFlags:
    """The flags that `lbar fit` and `lbar fit-complex` share."""

    change_at: list[str] | None = option("Fix or bound a change.", metavar="YEAR|FIRST:LAST")
    z_min: float | None = option("The lowest Z allowed (0.01).")
    as_json: bool = JSON


@dataclass
class FitFlags:
    """The flags that only `lbar fit` has."""

    model: Literal["ml", "mlcr", "effort", "integrated", "lbspr"] = option("The estimator.", "ml")
    change_points: int | None = option("How many changes. By default AICc picks from 0, 1 and 2.")
    z_max: float | None = option("The highest Z allowed (5).")
    min_gap: float | None = option("The fewest years between changes (3).")
    b: float | None = option("The length-weight exponent, for an index by weight.")
    index_error: Literal["lognormal", "normal"] | None = option("The index's error (lognormal).")
    index_weight: float | None = option("Multiplies the index's log-likelihood.")
    estimate_m: bool | None = option(
        "Estimate M in the effort model, even if the file holds one.", None, "--estimate-m"
    )
    initial_effort: float | None = option("Effort before the series.")
    n_age: int | None = option("Use MLZ's seasonal effort model, with this many ages.")
    n_season: int | None = option("Its steps a year.")
    obs_season: int | None = option("The step in which lengths are observed.")
    timing: float | None = option("The fraction of that step gone by.")
    l_mat95: float | None = option("Length at 95% maturity.")
    t0: float | None = option("Von Bertalanffy t0.")
    cv_length: float | None = option("The CV of length at age (0.1).")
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


@dataclass
class ComplexFlags:
    """The flags of `lbar fit-complex`."""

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
