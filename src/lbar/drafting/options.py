"""Groups of options, which inspect, means, series, fit and init share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

import typer

from lbar.errors import InputError


def _option(help_text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False)


@dataclass(frozen=True)
class ReadingFlags:
    layout: Annotated[
        str | None, _option("records, tip, mrip, frequencies, series, mlz or dlmtool.")
    ] = None
    column: Annotated[
        list[str] | None,
        _option(
            "The column for a role; ROLE= for none. Repeat catch= for each gear.",
            metavar="ROLE=NAME",
        ),
    ] = None
    unit: Annotated[str | None, _option("The file's unit of length: mm, cm, m or in.")] = None
    encoding: Annotated[str | None, _option("A codec name, such as cp1250.")] = None
    separator: Annotated[str | None, _option("One character, or tab.")] = None
    decimal: Annotated[str | None, _option("The decimal mark: . or ,")] = None
    header_row: Annotated[int | None, _option("The row with the column names, from 1.")] = None
    sheet: Annotated[list[str] | None, _option("The Excel sheet. Repeat it to pool several.")] = (
        None
    )
    object: Annotated[str | None, _option("The R object, by name or number.")] = None
    date_order: Annotated[str | None, _option("dmy, mdy or ymd.")] = None
    missing: Annotated[list[str] | None, _option("Another code for a missing value.")] = None
    labels: Annotated[str | None, _option("What class labels are: lower, midpoint or exact.")] = (
        None
    )
    bin_width: Annotated[float | None, _option("The width of the file's length classes.")] = None
    values: Annotated[
        str | None, _option("What frequencies are: counts, raised or proportions.")
    ] = None
    gear: Annotated[list[str] | None, _option("A whole file's gear.", metavar="FILE=NAME")] = None
    catch_unit: Annotated[str | None, _option("The unit of any catch that states none.")] = None
    fish_weight: Annotated[
        list[str] | None, _option("Kilograms a fish, for catch in numbers.", metavar="[GEAR=]KG")
    ] = None
    discard_mortality: Annotated[float | None, _option("The share of discards that die.")] = None


@dataclass(frozen=True)
class Choosing:
    lc: Annotated[
        str | None, _option("Lc: a length, or mode, recent_mode or half_mode.", metavar="X")
    ] = None
    where: Annotated[
        list[str] | None,
        _option("Keep matching rows. Repeat for more values or columns.", metavar="COLUMN=VALUE"),
    ] = None
    years: Annotated[str | None, _option("Keep these years.", metavar="FIRST-LAST")] = None
    length_type: Annotated[str | None, _option("Keep lengths of this type, such as fork.")] = None
    exclusive: Annotated[bool, _option("Leave out fish of exactly Lc.", "--exclusive")] = False
    by: Annotated[str, _option("Take means by year (the default), month or day.")] = "year"
    sample_size: Annotated[str | None, _option("Weight means by fish, trips or equal.")] = None
    use_index: Annotated[str | None, _option("Which of several indices.", metavar="NAME")] = None


@dataclass(frozen=True)
class Staging:
    """The flags for a file of sampled fish."""

    mature_from: Annotated[
        str | None, _option("The first stage of maturity that is mature.", metavar="STAGE")
    ] = None
    immature: Annotated[
        list[str] | None, _option("A code of immature fish. Repeat it for each.", metavar="CODE")
    ] = None
    female: Annotated[
        list[str] | None, _option("A code of females. Repeat it for each.", metavar="CODE")
    ] = None
    age_unit: Annotated[str | None, _option("years, months, weeks or days.")] = None
    oldest_age: Annotated[
        float | None, _option("The oldest real age. Greater ones are codes or slips.")
    ] = None
    plus_group: Annotated[float | None, _option("The age that stands for older fish too.")] = None
    sampling: Annotated[
        str | None, _option("How the aged fish were chosen: random or by_length.")
    ] = None
    size_limit: Annotated[
        float | None, _option("The least length that could be sampled for age; 0 for none.")
    ] = None

    def as_keys(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value not in (None, [], ())}


Counted = Literal["numbers", "weight", "none"]


@dataclass(frozen=True)
class Describing:
    linf: Annotated[float | None, _option("Von Bertalanffy Linf.")] = None
    k: Annotated[float | None, _option("Von Bertalanffy K, per year.")] = None
    l_mat: Annotated[float | None, _option("Length at 50% maturity. Status needs it.")] = None
    m: Annotated[float | None, _option("Natural mortality. Estimated if not given.")] = None
    life_history: Annotated[
        Path | None, _option("A table of those four, with a row for each species.", metavar="FILE")
    ] = None
    scientific_name: Annotated[
        str | None, _option("Borrow those not given from FishLife.", metavar="NAME")
    ] = None
    family: Annotated[str | None, _option("For a genus that FishLife lacks.", metavar="NAME")] = (
        None
    )
    mirror: Annotated[Path | None, _option("A folder that has FishLife's file.", metavar="DIR")] = (
        None
    )
    catch: Annotated[Counted | None, _option("What the catch counts.")] = None
    index: Annotated[Counted | None, _option("What the index counts.")] = None
    selectivity: Annotated[
        Literal["either", "flat", "dome"] | None,
        _option("Whether the gears miss the largest fish: dome if they do, flat if not."),
    ] = None
    simulated: Annotated[bool, _option("Label the results as simulated.", "--simulated")] = False


def pairs(given: list[str] | None, flag: str) -> list[tuple[str, str]]:
    if bad := [text for text in given or [] if "=" not in text]:
        raise InputError(f"{flag} takes NAME=VALUE, not {bad[0]!r}.")
    return [
        (text.partition("=")[0].strip(), text.partition("=")[2].strip()) for text in given or []
    ]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show each field of a dataclass parameter to typer as an option of its own."""
    own = inspect.signature(command, eval_str=True).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)
    }
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for name, p in own.items() if name not in groups]
    for group in groups.values():
        for name, hint in get_type_hints(group, include_extras=True).items():
            parameters.append(
                inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=getattr(group, name),
                    annotation=hint,
                )
            )

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        grouped = {
            name: group(**{key: given.pop(key) for key in group.__dataclass_fields__})
            for name, group in groups.items()
        }
        command(**given, **grouped)

    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat
