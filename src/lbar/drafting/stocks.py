"""One stock's settings, from its rows and life history, checked as `lbar check` would."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from lbar.biology.sampled_fish import DerivedLife, derive_life
from lbar.config.life_history import LifeHistoryValues
from lbar.config.project import Config
from lbar.config.source import LcSettings
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.messages import Notes, say
from lbar.core.wording import listed
from lbar.data.observations import Observations, gather, gather_series_alone, known_values
from lbar.drafting import ages, overview
from lbar.drafting.asking import Asker
from lbar.drafting.draft import Block, Hint
from lbar.drafting.loading import validated
from lbar.drafting.models import check_models, wanted_models
from lbar.drafting.overview import describe_series
from lbar.drafting.request import Request
from lbar.drafting.rows import ChosenRows, described
from lbar.drafting.sources import ReadSource
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.dataset import Dataset
from lbar.ingest.fishlife import find_taxon
from lbar.ingest.life_table import LifeRow
from lbar.stages.check_stock import check_stock

GROWTH = {
    "linf": "Linf is needed: give --linf, or --life-history with a row for each species. Or give"
    " --scientific-name to borrow it, or add a file of aged fish.",
    "k": "K is needed: give --k, or --life-history with a row for each species.",
}
HELPFUL = {"l_mat": "--l-mat (without it there is no status)", "m": "--m (or else it is estimated)"}
_QUESTIONS = {
    "linf": "Linf, in {}",
    "k": "K, per year",
    "l_mat": "Length at 50% maturity, in {} (Enter if unknown, but then there is no status)",
    "m": "M, per year (Enter to have it estimated)",
}
_NO_MATURITY = "There is no F30% and no status until you give the length at maturity, l_mat."
_ADVICE = "An annual catch limit, with its ABC and OFL. Remove this for a status alone."
_SURVEY = "Some lengths are of a fleet with no catch, so the status may not be the fishery's."
_ABOUT = {
    "lc": "Means are of the fish from this length up, which the gear should fully select.",
    "life_history": 'A value may carry its CV and source: k: {value: 0.2, cv: 0.1, source: "..."}',
}
_FITTED_TO = {"linf": "age", "k": "age", "m": "age", "l_mat": "mature"}
_ONLY_THE_RATIO = (
    "Only M/K is given, so K is arbitrary. SPR and F/M hold, but no rate per year does."
)
MOST_SLIPS, ANY_K = 0.01, 0.2


@dataclass
class StockDraft:
    """`species` is all that it is called, and `row` its row in a table of life histories."""

    name: str
    selection: ChosenRows
    species: list[str]
    row: LifeRow | None = None
    length_type: str | None = None
    # The filters for each of its sources.
    uses: dict[str, dict[str, Any]] = field(default_factory=dict)
    settings: Block = field(default_factory=Block)
    sampled: str = ""
    series: str = ""
    warnings: list[str] = field(default_factory=list)
    aged: Mapping[str, ReadSource] = field(default_factory=dict)

    @property
    def data(self) -> dict[str, Dataset]:
        own = {name: self.selection.sources[name] for name in self.uses} | dict(self.aged)
        return {name: one.data for name, one in own.items()}

    @property
    def stored(self) -> dict[str, float]:
        """The values that its files state. As in a run, the first file's win."""
        return dict(ChainMap(*(one.constants for one in self.data.values())))


def _short(value: Any) -> Any:
    """Lists of one as that one, as a person would write them."""
    if isinstance(value, dict):
        return {key: _short(one) for key, one in value.items()}
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _sources_and_filters(
    uses: dict[str, dict[str, Any]], more: Sequence[Any] = ()
) -> dict[str, Any]:
    first, *others = uses.values()
    shared = {k: v for k, v in first.items() if all(own.get(k) == v for own in others)}
    entries: list[Any] = []
    for name, filters in uses.items():
        own = _short({key: value for key, value in filters.items() if key not in shared})
        entries.append({"source": name, "filters": own} if own else name)
    return {"sources": _short([*entries, *more]), "filters": _short(shared)}


def _shortest(given: dict[str, Any], unit: str | None) -> Any:
    if "value" not in given:
        return {key: _shortest(one, unit) for key, one in given.items()}
    own = {key: value for key, value in given.items() if (key, value) != ("unit", unit)}
    return own if len(own) > 1 else own["value"]


def _from_ratio(stock: StockDraft, ratio: float) -> dict[str, Any]:
    """At equilibrium, SPR and F/M depend on M and K only through their ratio."""
    if stock.selection.rows["year"].nunique() > 1:
        raise InputError.of("m_over_k_alone")
    stock.selection.remark("life_history", _ONLY_THE_RATIO)
    about = {"assumed": True, "source": f"From an M/K of {ratio:g}, with an arbitrary K"}
    return {"k": {"value": ANY_K} | about, "m": {"value": round(ratio * ANY_K, 6)} | about}


def _taxon(stock: StockDraft, request: Request, given: set[str]) -> dict[str, str]:
    """A table may name its species for no other reason than to label its rows."""
    if request.taxon or not (stock.row and "scientific_name" in stock.row.taxon):
        return request.taxon
    if not {*_QUESTIONS} - given:
        return {}
    try:
        find_taxon(
            stock.row.taxon["scientific_name"], stock.row.taxon.get("family"), request.mirror
        )
    except InputError as error:
        if not {*GROWTH} <= given:
            raise
        stock.selection.remark("life_history", f"Nothing is borrowed. {error}")
        return {}
    return stock.row.taxon


def _life(
    stock: StockDraft, unit: str | None, request: Request, ask: Asker
) -> tuple[Block, dict[str, str]]:
    """The values, and the keys that name the species for FishLife."""
    life = Block(dict(request.life))
    if stock.row:
        life.settings |= _shortest(stock.row.values, unit)
        life.settings |= _from_ratio(stock, stock.row.m_over_k) if stock.row.m_over_k else {}
    life.settings.pop("lc", None)
    fish = [one.fish for one in stock.data.values() if one.fish is not None]
    fitted = {
        name
        for name, column in _FITTED_TO.items()
        if any(one[column].notna().any() for one in fish)
    }
    given = {*life.settings, *stock.stored, *fitted}
    if taxon := _taxon(stock, request, given):
        return life, taxon
    kind = stock.length_type or "".join(stock.selection.values("length_type"))
    scale = f"{unit} of {kind} length" if kind else unit
    for name in (name for name in _QUESTIONS if name not in given):
        if stock.row and name in GROWTH:
            raise InputError(f"Its row, on line {stock.row.line}, has no {name}.")
        value = (
            None
            if stock.row
            else ask.number(
                _QUESTIONS[name].format(scale),
                partial(_check_value, name),
                needed=GROWTH.get(name, ""),
                helpful=HELPFUL.get(name, ""),
            )
        )
        life.set(name, value or Hint("FILL IN"))
    if "l_mat" not in {*life.content, *given}:
        stock.selection.remark("life_history", _NO_MATURITY)
    if "m" not in {*life.content, *given}:
        life.comments["m"] = "Until you give M, it is estimated, with a wide CV."
    return life, {}


def _check_value(name: str, value: float) -> None:
    validated(LifeHistoryValues, {name: value})


def _lc(stock: StockDraft, unit: str | None, request: Request, ask: Asker) -> dict[str, Any]:
    lc = request.stock.get("lc", {})
    if {"rule", "value"} & {*lc}:
        return lc
    if stock.row and (given := stock.row.values.get("lc")):
        factor = units.length_factor(given["unit"], unit) if unit and "unit" in given else 1
        return lc | {"value": round(given["value"] * factor, 9)}
    if "lc" in stock.stored:
        return lc
    if next(iter(stock.data.values())).lengths is not None:
        return lc | {"rule": "mode"}
    if stock.row:
        raise InputError("Mean lengths need their Lc. Add a column lc to the life histories.")
    value = ask.number(
        f"The Lc above which the means were taken, in {unit}",
        lambda value: validated(LcSettings, {"value": value}),
        needed="Mean lengths need the Lc above which they were taken: give --lc.",
    )
    return lc | {"value": value}


def _choose_rows(stock: StockDraft, request: Request, ask: Asker, *, is_alone: bool) -> None:
    selection, row = stock.selection, stock.row
    if row and row.gear and "gear" not in selection.filters:
        selection.narrow(gear=[row.gear])
    # A region would bring the same questions for every species.
    ask = ask if is_alone else Asker(can_ask=False)
    stock.uses = selection.uses(stock.species, is_alone=is_alone)
    early = validated(StockSettings, _sources_and_filters(stock.uses))
    selection.match_catch(gather_series_alone(early, stock.data, Notes()).catch_and_indices.catch)
    selection.choose_gear(ask)
    selection.drop_discards()
    asked = request.stock.get("length_type")
    if row and row.length_type and asked and units.length_type_name(asked) != row.length_type:
        raise InputError.of("life_type_unlike_flag", own=row.length_type, asked=asked)
    given = (row and row.length_type) or asked
    stock.length_type = given or selection.choose_length_type(ask)
    stock.uses = selection.uses(stock.species, is_alone=is_alone)


def _settings(stock: StockDraft, request: Request, ask: Asker, *, is_alone: bool) -> Block:
    aged = {name: source.data for name, source in stock.aged.items()}
    of_fish = ages.uses_of(aged, stock.species, request.where_of_ages, is_alone=is_alone)
    stock.aged = {
        n: one
        for n, one in stock.aged.items()
        if n in (use if isinstance(use, str) else use["source"] for use in of_fish)
    }
    stated, remark = next(iter(stock.data.values())).unit, stock.selection.remark
    if (unit := request.unit or stated) != stated:
        remark("unit", f"The lengths are in {stated}, and are converted to {unit}.")
    (life, taxon), lc = _life(stock, unit, request, ask), _lc(stock, unit, request, ask)
    given = {*life.content, *(["lc"] if {"rule", "value"} & {*lc} else [])}
    if used := [f"{name} {value:g}" for name, value in stock.stored.items() if name not in given]:
        remark("life_history", f"These values in the file are used: {', '.join(used)}.")
    settings = {
        "name": stock.name,
        **taxon,
        **_sources_and_filters(stock.uses, of_fish),
        "unit": unit,
        "length_type": stock.length_type,
        "lc": lc if len(lc) != 1 or "inclusive" in lc else next(iter(lc.values())),
        "use_index": request.stock.get("use_index"),
        "means": request.stock.get("means", {})
        | ({"gear": gear} if (gear := stock.selection.means_gear) else {}),
        "life_history": life if life.settings else Hint({"m": 0.2}),
    }
    return Block({key: value for key, value in settings.items() if value}, dict(_ABOUT))


def _screen_slips(stock: StockDraft, linf: float, observed: Observations) -> None:
    """A few lengths typed in the wrong unit would drag the means up. Many are another problem."""
    if (lengths := observed.all_lengths) is None:
        return
    longest = 2 * linf
    if 0 < (lengths["length"] > longest).mean() <= MOST_SLIPS:
        stock.settings.set("screening", {"length_range": [0, round(longest, 6)]})
        stock.selection.remark("screening", "A few lengths are over twice Linf, and are dropped.")


def _require_series(stock: StockDraft, observed: Observations, request: Request) -> None:
    """A flag that says what a series counts shows that the analyst expects one."""
    found = observed.catch_and_indices
    for role, table in (("catch", found.catch), ("index", found.indices)):
        if request.counts.get(role, "none") == "none" or len(table):
            continue
        for source in stock.selection.sources.values():
            if unknown := source.data.unknown_columns:
                raise InputError(
                    say(
                        "series_expected",
                        file=source.paths[0],
                        role=role,
                        unknown=unknown,
                        fix=roles.mapping(role, *unknown),
                    )
                )
        stock.selection.remark("models", f"No {role} was found in the files.")


def _settle_index(stock: StockDraft, observed: Observations) -> None:
    """The choice among several is written down, so that it can be seen and changed."""
    found, block = observed.catch_and_indices, stock.settings
    if found.index_name is None or found.more_indices or "use_index" in block.settings:
        return
    if others := [name for name in found.indices["name"].unique() if name != found.index_name]:
        block.set("use_index", found.index_name)
        stock.selection.remark(
            "use_index",
            f"The models take one index, so {listed(others)} {'are' if others[1:] else 'is'} left"
            " out. To use another, set `use_index` (--use-index NAME).",
        )


def describe(stock: StockDraft, request: Request, ask: Asker, *, is_alone: bool) -> None:
    """Fill in the stock's settings. What is missing goes to the asker's problems."""
    _choose_rows(stock, request, ask, is_alone=is_alone)
    block = stock.settings = _settings(stock, request, ask, is_alone=is_alone)
    settings, selection = validated(StockSettings, block.content), stock.selection
    observed = gather(settings, stock.data, settings.unit, notes := Notes())
    _require_series(stock, observed, request)
    readings = {
        name: {"path": name} | one.reading.model_dump(exclude_defaults=True)
        for name, one in stock.aged.items()
    }

    def config_with(models: dict[str, Any]) -> Config:
        own = {"own": block.content | {"models": models}}
        return Config.model_validate({"stocks": own, "sources": readings, "mirror": request.mirror})

    def check(models: dict[str, Any]) -> list[str]:
        return check_stock("own", config_with(models), stock.data, is_strict=True)[1]

    life = (
        DerivedLife()
        if ask.problems.messages
        else derive_life(observed, "own", config_with({}), stock.data)
    )
    values = known_values(settings, replace(observed, derived=life.values))
    for text in ages.account_of(life, values, observed.unit):
        selection.remark("life_history", text)
    models = wanted_models(selection, observed, request.counts, ask, has_maturity="l_mat" in values)
    if ask.problems.messages:
        return

    rows = selection.rows if observed.all_lengths is None else observed.all_lengths
    # Of several indices, the models decide how many are used.
    if "integrated" in models.content and observed.catch_and_indices.indices["name"].nunique() > 1:
        settings = validated(StockSettings, block.content | {"models": models.content})
        observed = gather(settings, stock.data, settings.unit, notes := Notes())
    stock.series = describe_series(observed.catch_and_indices)
    _settle_index(stock, observed)
    stock.sampled = described(overview.tally(rows.assign(all="all"), ["all"]))["all"]
    if "linf" in values:
        _screen_slips(stock, values["linf"].value, observed)
    stock.warnings = check_models(models, selection, check)
    stock.warnings += [note.message for note in notes if note.level == "note"]
    block.set("models", models)
    if "catch" in observed.series:
        block.set("advice", {"rules": ["acl"], "years": 3}, _ADVICE)
    if selection.surveys() and selection.means_gear in (None, *selection.surveys()):
        block.set("caveats", _SURVEY)
        stock.warnings.append(_SURVEY)
    for key, remarks in selection.remarks.items():
        place = key if key in block.settings else "sources"
        block.comments[place] = "\n".join([*remarks, block.comments.get(place, "")])
