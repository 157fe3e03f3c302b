"""The best models that a stock's data allow. docs/validation.md has the evidence."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from lbar.data.observations import Observations
from lbar.data.series_entries import gear_key
from lbar.drafting.asking import Asker
from lbar.drafting.draft import Block, Hint
from lbar.drafting.overview import FEWEST_YEARS
from lbar.drafting.rows import ChosenRows
from lbar.errors import InputError
from lbar.ingest.filters import present
from lbar.models.integrated import fit as integrated_fit

_KINDS = {"weight": "", "numbers": "", "none": "leave it out"}
_MISSES = "Does {} miss the largest fish, as traps, gillnets or a nearshore fishery may?"
_ANSWERS = {"not known": "both are tried", "no": "flat-topped selectivity", "yes": "a dome"}
_SHAPES = {"no": "flat", "yes": "dome"}
_ABOUT = {
    "integrated": "An age-structured model of lengths and catch. It gives the status if it can.",
    "mlcr": "Mean lengths with the index.",
    "ml": "Mean lengths alone.",
    "effort": "Mean lengths with effort.",
    "equilibrium": "LBSPR and other cross-checks, which need few years.",
}


def _kinds(
    selection: ChosenRows, observed: Observations, counts: Mapping[str, str]
) -> dict[str, str]:
    """What the catch and index count: as the flags say, or else as the files do."""
    found = observed.catch_and_indices
    stated = {role: kind for role in ("catch", "index") if (kind := found.stated(role, "kind"))}
    kinds = stated | dict(counts)
    # No one flag can be right for indices of both kinds.
    if (
        found.indices["kind"].nunique() > 1
        and kinds.get("index") not in ("none", stated.get("index"))
        and "index" in stated
    ):
        kinds["index"] = stated["index"]
        selection.remark("models", f"This index counts {kinds['index']}, as its file says.")
    return kinds


def _is_of_the_means(observed: Observations) -> bool:
    """Whether the index could be of the fish whose means are taken, as MLCR needs."""
    gear, lengths = observed.catch_and_indices.stated("index", "gear"), observed.lengths
    own = present(lengths["gear"]) if lengths is not None and "gear" in lengths else []
    return not (gear and own) or gear_key(gear) in map(gear_key, own)


def _ask_kind(role: str, ask: Asker, default: str | None = None) -> str:
    helpful = f"--{role} (weight or numbers)"
    return ask.choose(f"What does the {role} count?", _KINDS, default, helpful=helpful) or ""


def _ask_shapes(selection: ChosenRows, given: str | None, ask: Asker) -> dict[str, Any]:
    """What the analyst knows of selectivity, which the data can hardly tell."""
    gears = [gear for gear in selection.values("gear") if gear in selection.caught]
    shapes = (
        {}
        if given
        else {
            gear: _SHAPES.get(ask.choose(_MISSES.format(gear), _ANSWERS, "not known") or "")
            for gear in (gears if len(gears) > 1 else ["the gear"])
        }
    )
    known = {gear: shape for gear, shape in shapes.items() if shape}
    if not (given or known):
        selection.remark(
            "models",
            "If you know whether the gear misses the largest fish, set"
            " models.integrated.selectivity to dome or flat (--selectivity).",
        )
    if len(gears) > 1 and known:
        return {"gear_selectivity": known}
    return {"selectivity": given or known.get("the gear")}


def wanted_models(
    selection: ChosenRows,
    observed: Observations,
    counts: Mapping[str, str],
    ask: Asker,
    *,
    has_maturity: bool,
) -> Block:
    kinds, series, models = _kinds(selection, observed, counts), observed.series, dict[str, Any]()
    years, of_all = (
        0 if rows is None else rows["year"].nunique()
        for rows in (observed.lengths, observed.all_lengths)
    )
    has_catch = "catch" in series and series["catch"].any() and kinds.get("catch") != "none"
    can_integrate = has_catch and of_all >= integrated_fit.FEWEST_YEARS and selection.has_fishery
    if can_integrate and "catch" not in kinds:
        kinds["catch"] = _ask_kind("catch", ask, "weight")
        if not kinds["catch"]:
            selection.remark(
                "models",
                "The catch is taken to be by weight. If it is in numbers, set"
                " models.integrated.catch.",
            )
    if "index" in series and "index" not in kinds:
        kinds["index"] = _ask_kind("index", ask)
        if not kinds["index"]:
            selection.remark(
                "models",
                "The index is left out until you say what it counts: set each `index` under"
                " `models` to numbers or weight.",
            )
    index = (kinds.get("index") or "none") if "index" in series else None

    if can_integrate and kinds["catch"] != "none":
        given = {"catch": kinds.get("catch"), "index": index}
        given |= _ask_shapes(selection, counts.get("selectivity"), ask) if has_maturity else {}
        integrated = {key: kind for key, kind in given.items() if kind} or True
        models["integrated"] = integrated if has_maturity else Hint(integrated)
        if not has_maturity:
            selection.remark("models", "With l_mat, switch on `integrated` to use the catch.")
    elif has_catch and not can_integrate:
        selection.remark(
            "models",
            "The catch is not used. The integrated model needs the fishery's raw lengths or"
            f" frequencies from {integrated_fit.FEWEST_YEARS} years or more.",
        )
    if index in ("weight", "numbers") and _is_of_the_means(observed):
        models["mlcr"] = {"index": index}
    elif index and not kinds["index"]:
        models["mlcr"] = Hint({"index": "FILL IN"})
    models["ml"] = True
    models |= {"effort": True} if "effort" in series else {}
    models |= {"equilibrium": True} if 0 < years < FEWEST_YEARS else {}
    return Block(models, dict(_ABOUT))


def check_models(
    models: Block, selection: ChosenRows, check: Callable[[dict[str, Any]], list[str]]
) -> list[str]:
    """The warnings of `check`. A model that it refuses is left as a hint, with the reason."""
    try:
        return check(models.content)
    except InputError:
        check({})
    for name, options in models.content.items():
        try:
            check({name: options})
        except InputError as error:
            models.settings[name] = Hint(options)
            selection.remark("models", f"`{name}` is switched off. {error}")
    return check(models.content)
