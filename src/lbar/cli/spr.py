"""lbar spr: reference points from a life history."""

from __future__ import annotations

import dataclasses
import json
from typing import Annotated, Literal

import typer

from lbar.cli.fit import Json
from lbar.core.wording import target_name
from lbar.errors import InputError
from lbar.results.outcome import aligned


def spr(
    linf: Annotated[float, typer.Option(help="Linf.")],
    k: Annotated[float, typer.Option(help="K, per year.")],
    lc: Annotated[
        float,
        typer.Option("--lc", "--l50", help="The length at 50% selection, in the unit of Linf."),
    ],
    l_mat: Annotated[float, typer.Option(help="Length at maturity, likewise.")],
    m: Annotated[float, typer.Option(help="Natural mortality, per year.")],
    b: Annotated[float, typer.Option(help="The length-weight exponent.")] = 3.0,
    target: Annotated[float, typer.Option(help="The target spawning potential ratio.")] = 0.3,
    f: Annotated[
        float | None,
        typer.Option(
            min=0, max=100, help="A current F, for its SPR and the Lc that would reach the target."
        ),
    ] = None,
    l_mat95: Annotated[
        float | None, typer.Option(help="Length at 95% maturity, for a logistic curve.")
    ] = None,
    l95: Annotated[
        float | None, typer.Option(help="Length at 95% selection. Without it, a knife edge at Lc.")
    ] = None,
    lorenzen: Annotated[bool, typer.Option("--lorenzen", help="Let M fall with weight.")] = False,
    t0: Annotated[
        float | None,
        typer.Option(min=-50, max=20, help="With --max-age, adds the result by annual ages."),
    ] = None,
    max_age: Annotated[float | None, typer.Option(max=500, help="The plus group.")] = None,
    rounding: Annotated[
        Literal["nearest", "up", "down"], typer.Option(help="How annual ages are rounded.")
    ] = "nearest",
    as_json: Json = False,
) -> None:
    """Find the F that gives a target spawning potential ratio."""
    from lbar.config.life_history import LifeHistoryValues
    from lbar.drafting.loading import validated
    from lbar.lengths import Selectivity
    from lbar.status import LifeHistory, annual_f_at_spr, reference_points

    validated(
        LifeHistoryValues,
        {"linf": linf, "k": k, "m": m, "b": b, "l_mat": l_mat, "t0": t0, "max_age": max_age},
    )
    if (t0 is None) != (max_age is None):
        raise InputError("Annual ages need both --t0 and --max-age.")
    life = LifeHistory(
        linf=linf,
        k=k,
        m=m,
        l_mat=l_mat,
        b=b,
        l_mat95=l_mat95,
        lorenzen=lorenzen,
        t0=t0,
        max_age=max_age,
    )
    selection = lc if l95 is None else Selectivity(lc, l95)
    values = dataclasses.asdict(reference_points(life, selection, f or 0.0, target))
    if f is None:
        del values["current_spr"], values["lc_for_target"]
    if t0 is not None:
        values["f_target_annual"] = annual_f_at_spr(life, selection, target, rounding)
    if as_json:
        print(json.dumps({"target": target} | values, indent=2))
        return
    name = target_name(target)
    names = {
        "f_target": name,
        "f_target_annual": f"{name}, annual ages",
        "f30": "F30%",
        "f40": "F40%",
        "f01": "F0.1",
        "fmax": "Fmax",
        "current_spr": "SPR at F",
        "lc_for_target": "Lc for the target",
    }
    absent = {"lc_for_target": "any Lc would do", "fmax": "none: yield rises with F"}
    rows = {
        names[key]: (
            absent.get(key, "none: no F reaches it")
            if values[key] is None
            else f"{values[key]:.4f}"
        )
        for key in names
        if key in values
    }
    print(aligned(list(rows.items())))
