"""Commands that fit a model with no project."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from lbar.core.messages import Notes
from lbar.drafting.options import Choosing, ReadingFlags, pairs, with_groups
from lbar.errors import InputError, Problems
from lbar.results.outcome import NOT_FITTED, tell

if TYPE_CHECKING:
    from lbar.models.families import Family

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
# The flags that only some models read.
_MODELS_OF_FLAGS = {
    "change_points change_at min_gap": ("ml", "mlcr"),
    "z_min z_max": ("ml", "mlcr", "effort"),
    "index": ("mlcr", "integrated"),
    "b": ("mlcr", "integrated", "lbspr"),
    "index_error index_weight": ("mlcr",),
    "estimate_m initial_effort n_age n_season obs_season timing": ("effort",),
    "l_mat l_mat95 cv_length": ("integrated", "lbspr"),
    "t0 catch selectivity index_origin size_limit real_jump gear_role": ("integrated",),
    "last_years": ("lbspr",),
}


def _refuse_flags_of_other_models(model: str, context: typer.Context) -> None:
    problems, defaults = Problems(), {flag.name: flag.default for flag in context.command.params}
    for names, models in _MODELS_OF_FLAGS.items():
        for name in names.split():
            if model not in models and context.params[name] not in (defaults[name], (), []):
                flag = name.replace("_", "-")
                problems.say(
                    "flag_of_other_model", flag=flag, model=model, models=" or ".join(models)
                )
    problems.raise_any()


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _known(changes: list[str] | None) -> list[Any]:
    return [text.split(":") if ":" in text else text for text in changes or []]


@with_groups
def fit(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(help="Lengths or mean lengths, then any files of index, effort or catch."),
    ],
    choosing: Choosing,
    reading: ReadingFlags,
    linf: Annotated[float | None, typer.Option(help="Linf, in the file's unit.")] = None,
    k: Annotated[float | None, typer.Option(help="K, per year.")] = None,
    model: Annotated[
        Literal["ml", "mlcr", "effort", "integrated", "lbspr"], typer.Option(help="The estimator.")
    ] = "ml",
    change_points: Annotated[
        int | None, typer.Option(help="How many changes. By default AICc picks from 0, 1 and 2.")
    ] = None,
    change_at: Annotated[
        list[str] | None, typer.Option(metavar="YEAR|FIRST:LAST", help="Fix or bound a change.")
    ] = None,
    z_min: Annotated[float | None, typer.Option(help="The lowest Z allowed (0.01).")] = None,
    z_max: Annotated[float | None, typer.Option(help="The highest Z allowed (5).")] = None,
    min_gap: Annotated[
        float | None, typer.Option(help="The fewest years between changes (3).")
    ] = None,
    m: Annotated[
        float | None,
        typer.Option(help="Natural mortality. The effort model estimates it when there is none."),
    ] = None,
    index: Annotated[
        Literal["numbers", "weight", "none"] | None,
        typer.Option(help="What the index counts (numbers for mlcr, weight for integrated)."),
    ] = None,
    b: Annotated[
        float | None, typer.Option(help="The length-weight exponent, for an index by weight.")
    ] = None,
    index_error: Annotated[
        Literal["lognormal", "normal"], typer.Option(help="The index's error.")
    ] = "lognormal",
    index_weight: Annotated[
        float | None, typer.Option(help="Multiplies the index's log-likelihood.")
    ] = None,
    estimate_m: Annotated[
        bool,
        typer.Option(
            "--estimate-m", help="Estimate M in the effort model, even if the file holds one."
        ),
    ] = False,
    initial_effort: Annotated[float | None, typer.Option(help="Effort before the series.")] = None,
    n_age: Annotated[
        int | None, typer.Option(help="Use MLZ's seasonal effort model, with this many ages.")
    ] = None,
    n_season: Annotated[int | None, typer.Option(help="Its steps a year.")] = None,
    obs_season: Annotated[
        int | None, typer.Option(help="The step in which lengths are observed.")
    ] = None,
    timing: Annotated[float | None, typer.Option(help="The fraction of that step gone by.")] = None,
    l_mat: Annotated[
        float | None, typer.Option(help="Length at 50% maturity, for integrated and lbspr.")
    ] = None,
    l_mat95: Annotated[float | None, typer.Option(help="Length at 95% maturity.")] = None,
    t0: Annotated[float | None, typer.Option(help="Von Bertalanffy t0.")] = None,
    cv_length: Annotated[float | None, typer.Option(help="The CV of length at age (0.1).")] = None,
    catch: Annotated[
        Literal["numbers", "weight", "none"] | None,
        typer.Option(help="What the integrated model's catch counts (weight)."),
    ] = None,
    selectivity: Annotated[
        Literal["either", "flat", "dome"] | None,
        typer.Option(help="Whether its selection falls for the longest fish (either)."),
    ] = None,
    index_origin: Annotated[
        Literal["unknown", "fishery", "survey"] | None,
        typer.Option(help="What an index that names no gear is of (unknown)."),
    ] = None,
    size_limit: Annotated[
        list[str] | None,
        typer.Option(metavar="YEAR=LENGTH", help="A size limit, and its first year."),
    ] = None,
    real_jump: Annotated[
        list[int] | None,
        typer.Option(
            metavar="YEAR", help="A year in which the catch or index truly leapt or fell."
        ),
    ] = None,
    gear_role: Annotated[
        list[str] | None,
        typer.Option(metavar="GEAR=ROLE", help="Say that a gear is a fishery or a survey."),
    ] = None,
    last_years: Annotated[int | None, typer.Option(help="The years that LBSPR pools (5).")] = None,
    as_json: Json = False,
) -> None:
    """Estimate Z for one stock, and with integrated or lbspr its SPR too.

    Without --change-points, exits with status 3 if the selected fit fails a check.
    """
    from lbar.cli import fit_files

    _refuse_flags_of_other_models(model, context)
    counts = _given(
        change_points=len(change_at) if change_at and change_points is None else change_points
    )
    seasonal = _given(n_age=n_age, n_season=n_season, obs_season=obs_season, timing=timing) or None
    options = {
        "ml": counts,
        "mlcr": (
            counts | _given(index=index or "numbers", error=index_error, index_weight=index_weight)
        ),
        "effort": _given(estimate_m=estimate_m, initial_effort=initial_effort, seasonal=seasonal),
        "integrated": _given(index=index, catch=catch, selectivity=selectivity)
        | _given(index_origin=index_origin, real_jumps=real_jump)
        | {"gear_roles": dict(pairs(gear_role, "--gear-role"))}
        | {"size_limits": dict(pairs(size_limit, "--size-limit"))},
    }
    switched: dict[str, Any] = {"ml": False, model: options.get(model)}
    if model == "lbspr":
        switched = {"equilibrium": _given(methods=model, years=last_years)}
    maturity = _given(l_mat=l_mat, l_mat95=l_mat95, t0=t0, cv_length=cv_length)
    notes = Notes()
    if model == "mlcr" and index is None:
        notes.warn("index_taken_as_numbers")
    family, status = fit_files.fit_one(
        files,
        reading,
        choosing,
        notes,
        model,
        life_history=_given(linf=linf, k=k, m=m, b=b) | maturity,
        search=_given(z_min=z_min, z_max=z_max, min_gap=min_gap, known_changes=_known(change_at)),
        models=switched,
    )
    _finish(family, status, as_json=as_json, was_chosen=change_points is None)


@with_groups
def fit_complex(
    files: Annotated[
        list[Path], typer.Argument(help="A file for each stock, or one R file with several.")
    ],
    reading: ReadingFlags,
    linf: Annotated[
        list[float] | None, typer.Option(help="Linf. Repeat it for each stock, in order.")
    ] = None,
    k: Annotated[list[float] | None, typer.Option(help="K, likewise.")] = None,
    lc: Annotated[list[str] | None, typer.Option(help="Lc, likewise.")] = None,
    m: Annotated[
        list[float] | None, typer.Option(help="M, likewise. MSM2 and MSM3 need it.")
    ] = None,
    member: Annotated[
        list[str] | None, typer.Option(help="With one file: each stock's species, or R object.")
    ] = None,
    model: Annotated[
        Literal["ssm", "msm1", "msm2", "msm3", "mixed"], typer.Option(help="The model.")
    ] = "msm1",
    change_points: Annotated[int, typer.Option(help="How many shared changes.")] = 1,
    own: Annotated[
        list[str] | None,
        typer.Option(metavar="STOCK=N", help="For the mixed model: a stock's own changes."),
    ] = None,
    change_at: Annotated[
        list[str] | None, typer.Option(metavar="YEAR|FIRST:LAST", help="Fix or bound a change.")
    ] = None,
    z_min: Annotated[float | None, typer.Option(help="The lowest Z allowed (0.01).")] = None,
    as_json: Json = False,
) -> None:
    """Estimate Z for several stocks that are caught together."""
    from lbar.cli import fit_files

    if member and len(files) > 1:
        raise InputError("--member picks stocks from one file. Give one file, or no --member.")
    sources = [(files[0], name) for name in member] if member else [(path, None) for path in files]
    values = {
        name: given for name, given in {"linf": linf, "k": k, "lc": lc, "m": m}.items() if given
    }
    for name, given in values.items():
        if len(given) != len(sources):
            raise InputError(
                f"--{name} is given {len(given)} time(s) for {len(sources)} stock(s). Give it once"
                " for each."
            )
    by_stock = [{name: given[i] for name, given in values.items()} for i in range(len(sources))]
    search = _given(z_min=z_min, known_changes=_known(change_at))
    family = fit_files.fit_together(
        sources, by_stock, reading, model, change_points, dict(pairs(own, "--own")), search
    )
    _finish(family, {}, as_json=as_json, was_chosen=False)


def _finish(family: Family, status: dict[str, Any], *, as_json: bool, was_chosen: bool) -> None:
    """A fit that the user asked for by name is a result, even when it fails a check."""
    from lbar.cli import fit_files

    result = fit_files.describe(family, status)
    print(json.dumps(result, indent=2, allow_nan=False) if as_json else fit_files.as_text(result))
    for check in result["checks"]:
        if check["outcome"] != "pass":
            tell(
                f"{'Failed check' if check['outcome'] == 'fail' else 'Warning'} ({check['name']}):"
                f" {check['message']} {check['remedy']}"
            )
    if was_chosen and not result["usable"]:
        raise typer.Exit(NOT_FITTED)
