"""`lbar spr` prints the reference points of a life history that is given by flags."""

import dataclasses
import json
from typing import Any, Literal

from lbar.cli.options import JSON, option
from lbar.core.wording import target_name
from lbar.errors import InputError
from lbar.results.outcome import aligned

_IF_ABSENT = {"lc_for_target": "any Lc would do", "fmax": "none: yield rises with F"}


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
    points = dataclasses.asdict(reference_points(life, selectivity, f or 0.0, target))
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
    # By label, so that a target of 30% or 40% is shown once.
    rows = {
        label: _IF_ABSENT.get(key, "none: no F reaches it")
        if points[key] is None
        else f"{points[key]:.4f}"
        for key, label in labels.items()
        if key in points
    }
    print(aligned([*rows.items()]))
