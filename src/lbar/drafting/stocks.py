"""Work out one stock's settings and the best models that its data allow, and check them.

The check is that of `lbar check`, so the drafted config will run. docs/validation.md has the
evidence for the order in which the models are preferred.

A Hint is a setting that is written commented out, for the user to switch on. A remark explains a
choice; it is printed, and written as a comment in the config. Aged fish are samples with an age or
a maturity stage, to which the life history is fitted.
"""

import math
from collections import ChainMap
from typing import Any

from lbar.biology.sampled_fish import derive_life
from lbar.config.life_history import LENGTHS, Value
from lbar.config.project import Config
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.messages import Notes, say
from lbar.core.wording import join_words, listed
from lbar.data.observations import Observations, gather, gather_series_alone, known_values
from lbar.data.series_entries import gear_key
from lbar.drafting import overview
from lbar.drafting.config_text import FILL_IN, Block, Hint, Settings, shortened, without_blanks
from lbar.drafting.files import InputFiles
from lbar.drafting.flags import validated
from lbar.drafting.rows import StockDraft, species_in
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.filters import fold
from lbar.ingest.fishlife import find_taxon
from lbar.models.integrated.members import FEWEST_YEARS
from lbar.stages.check_stock import check_stock

# The required life-history values, each with the error to report if it is missing and there is no
# terminal in which to ask.
NEEDED = {"linf": say("give_linf"), "k": say("give_k")}
_QUESTIONS = {
    "linf": "Linf, in {}",
    "k": "K, per year",
    "l_mat": "Length at 50% maturity, in {} (Enter if unknown, but then there is no status)",
    "m": "M, per year (Enter to have it estimated)",
}
# The column of the aged fish to which each value can be fitted.
_FITTED_TO = {"linf": "age", "k": "age", "m": "age", "l_mat": "mature"}
_KINDS = {"weight": "", "numbers": "", "none": "leave it out"}
# The question and the options for each of these flags.
_CHOICES = {
    "catch": ("What does the catch count?", _KINDS),
    "index": ("What does the index count?", _KINDS),
    "selectivity": (
        "Do the gears miss the largest fish, as traps, gillnets or a nearshore fishery may?",
        {"either": "not known, so both are tried", "flat": "no", "dome": "yes"},
    ),
}
# The remark to make when one of these optional settings is left unknown.
_IF_UNKNOWN = {
    "selectivity": "If you know whether the gear misses the largest fish, set"
    " models.integrated.selectivity to dome or flat (--selectivity).",
    "l_mat": "There is no F30% and no status until you give the length at maturity, l_mat.",
    "m": "Until you give M, it is estimated, with a wide CV.",
    "catch": "The catch is taken to be by weight. If it is in numbers, set"
    " models.integrated.catch.",
    "index": "The index is left out until you say what it counts: set each `index` under `models`"
    " to numbers or weight.",
}
# Lengths over twice Linf are dropped as typing errors if they are at most this share of the rows.
MOST_SLIPS = 0.01
# Where only M/K is known, any K gives the same SPR.
ARBITRARY_K = 0.2


def _choose_rows(stock: StockDraft) -> dict[str, Settings]:
    """Choose the stock's gears and type of length, and return the filters for each source."""
    row = stock.life_row
    if row and row.gear and "gear" not in stock.filters:
        stock.narrow(gear=[row.gear])
    settings = validated(StockSettings, **_sources_and_filters(stock.filters_by_source(), {}))
    stock.match_catch(gather_series_alone(settings, stock.data(), Notes()).catch_and_indices.catch)
    stock.choose_gears()
    stock.drop_discards()
    stock.length_type = flagged = stock.request.flags["length_type"]
    if row and row.length_type:
        if flagged and units.length_type_name(flagged) != row.length_type:
            raise InputError.of("life_type_unlike_flag", own=row.length_type, asked=flagged)
        stock.length_type = row.length_type
    if not stock.length_type:
        stock.choose_length_type()
    return stock.filters_by_source()


def _filters_of_aged(stock: StockDraft, aged: InputFiles) -> dict[str, Settings]:
    """Return the filters for each source of aged fish that serves the stock."""
    by_source = {}
    for key, source in aged.items():
        species = species_in(source.rows)
        matching = [species[name] for name in species if name in map(fold, stock.species)]
        if stock.is_alone and len(species) == 1:
            matching = [*species.values()]
        if matching or stock.is_alone:
            where = {
                column: values
                for column, values in stock.request.where.items()
                if roles.squash(column) in source.data.aliases and stock.request.is_of_aged(column)
            }
            by_source[key] = without_blanks(species=matching and matching[0], where=where)
    return by_source


def _sources_and_filters(by_source: Settings, of_aged: Settings) -> Settings:
    """Return a stock's `sources` and `filters` keys, given the filters for each source.

    Filters that every source in `by_source` shares go under `filters`. The rest, and all those for
    aged fish (`of_aged`), are written beside their own source.
    """
    first, *later = by_source.values()
    shared = {
        key: first[key] for key in first if all(first[key] == each.get(key) for each in later)
    }
    unshared = {
        source: {key: filters[key] for key in filters if key not in shared}
        for source, filters in by_source.items()
    }
    entries = [
        {"source": source, "filters": filters} if filters else source
        for source, filters in (shortened(unshared) | of_aged).items()
    ]
    return {"sources": shortened(entries), "filters": shortened(shared)}


def _bare_values(section: Settings, unit: str | None) -> Any:
    """Shorten each life-history value to a bare number where that loses nothing.

    If the stock's `unit` is cm, {"value": 50, "unit": "cm"} becomes 50.
    """
    if "value" not in section:
        return {key: _bare_values(inner, unit) for key, inner in section.items()}
    details = {key: detail for key, detail in section.items() if (key, detail) != ("unit", unit)}
    return details if len(details) > 1 else details["value"]


def _life_of_row(stock: StockDraft, unit: str | None) -> Settings:
    """Return the values in the stock's row of the table of life histories."""
    row = stock.life_row
    if not row:
        return {}
    life = _bare_values(row.values, unit)
    life.pop("lc", None)
    if ratio := row.m_over_k:
        # At equilibrium, SPR and F/M depend on M and K only through their ratio.
        if stock.rows["year"].nunique() > 1:
            raise InputError.of("m_over_k_alone")
        stock.remark(
            "life_history",
            "Only M/K is given, so K is arbitrary. SPR and F/M hold, but no rate per year does.",
        )
        source = f"From an M/K of {ratio:g}, with an arbitrary K"
        for name, value in {"k": ARBITRARY_K, "m": round(ratio * ARBITRARY_K, 6)}.items():
            life[name] = {"value": value, "assumed": True, "source": source}
    return life


def _taxon(stock: StockDraft, lacking: set[str]) -> dict[str, str]:
    """Return the `scientific_name` and any `family` by which to borrow values from FishLife.

    `lacking` names the life-history values that nothing else gives. {} means borrow nothing.
    """
    taxon = stock.life_row.taxon if stock.life_row else {}
    # A scientific name in the table may be only a label, so use it only if values are lacking.
    if stock.request.taxon or not (lacking and "scientific_name" in taxon):
        return stock.request.taxon
    try:
        find_taxon(taxon["scientific_name"], taxon.get("family"), stock.request.mirror)
    except InputError as error:
        if lacking & {*NEEDED}:
            raise
        stock.remark("life_history", f"Nothing is borrowed. {error}")
        return {}
    return taxon


def _ask_life(stock: StockDraft, life: Block, lacking: set[str], unit: str | None) -> None:
    """Ask for each lacking value and put it in `life`, or put a Hint there if it stays unknown.

    Nothing is asked about a stock that has a row in a table of life histories.
    """
    kind = stock.length_type or "".join(overview.values_in(stock.rows, "length_type"))
    scale = f"{unit} of {kind} length" if kind else unit
    row = stock.life_row
    for name in filter(lacking.__contains__, _QUESTIONS):
        if row and name in NEEDED:
            raise InputError.of("life_row_lacks_growth", line=row.line, name=name)
        question = _QUESTIONS[name].format(scale)
        needed = NEEDED.get(name, "")
        value = not row and stock.request.ask_number(question, name, needed)
        life[name] = value or Hint(FILL_IN)
        if not value and name in _IF_UNKNOWN:
            stock.remark("life_history", _IF_UNKNOWN[name])


def _lc(stock: StockDraft, unit: str | None, is_stored: bool) -> Settings:
    """Return the stock's `lc` section. Lc is the length from which fish are included in the means.

    In order of preference, Lc comes from --lc, the table of life histories, the data file (if
    `is_stored`), or the mode of the lengths. A file of mean lengths has no mode, so the user is
    asked.
    """
    lc = stock.request.settings.get("lc", {})
    row = stock.life_row
    if lc.keys() & {"rule", "value"}:
        return lc
    if row and "lc" in row.values:
        stated = row.values["lc"]
        factor = units.length_factor(stated["unit"], unit) if unit and "unit" in stated else 1
        return lc | {"value": round(stated["value"] * factor, 9)}
    if is_stored:
        return lc
    if stock.first_source.data.lengths is not None:
        return lc | {"rule": "mode"}
    if row:
        raise InputError("Mean lengths need their Lc. Add a column lc to the life histories.")
    question = f"The Lc above which the means were taken, in {unit}"
    needed = "Mean lengths need the Lc above which they were taken: give --lc."
    return lc | {"value": stock.request.ask_number(question, "lc", needed)}


def _first_settings(stock: StockDraft, aged: InputFiles) -> Block:
    """Return the settings that are needed to gather the stock's data, which excludes `models`.

    This also resets `stock.sources` to the sources that the stock uses, with those of aged fish.
    """
    request = stock.request
    by_source = _choose_rows(stock)
    of_aged = _filters_of_aged(stock, aged)
    aged = {key: aged[key] for key in of_aged}
    stock.sources = {key: stock.sources[key] for key in by_source} | aged
    # These are constants stored in the files, such as Linf. As in a run, the first file's win.
    stored = ChainMap(*(source.data.constants for source in stock.sources.values()))
    file_unit = stock.first_source.data.unit
    unit = request.unit or file_unit
    if unit != file_unit:
        stock.remark("unit", f"The lengths are in {file_unit}, and are converted to {unit}.")

    life = Block(request.life | _life_of_row(stock, unit))
    lacking = {
        name
        for name, column in _FITTED_TO.items()
        if name not in {*life, *stored}
        and not any(source.rows[column].count() for source in aged.values())
    }
    taxon = _taxon(stock, lacking)
    if not taxon:
        _ask_life(stock, life, lacking, unit)
    lc = _lc(stock, unit, "lc" in stored)
    overridden = {*life, "lc"} if lc.keys() & {"rule", "value"} else life
    if used := ", ".join(f"{name} {stored[name]:g}" for name in stored if name not in overridden):
        stock.remark("life_history", f"These values in the file are used: {used}.")
    settings = without_blanks(
        name=stock.name,
        **taxon,
        **_sources_and_filters(by_source, of_aged),
        unit=unit,
        length_type=stock.length_type,
        lc=lc if "inclusive" in lc else shortened([*lc.values()]),
        use_index=request.flags["use_index"],
        means=without_blanks(**request.settings.get("means", {}), gear=stock.means_gear),
        life_history=life or Hint({"m": 0.2}),
    )
    return Block(
        settings,
        lc="Means are of the fish from this length up, which the gear should fully select.",
        life_history='A value may carry its CV and source: k: {value: 0.2, cv: 0.1, source: "..."}',
        advice="An annual catch limit, with its ABC and OFL. Remove this for a status alone.",
    )


def _require_series(stock: StockDraft, observed: Observations) -> None:
    """Complain if --catch or --index was given but the files have no such series.

    If a file has unrecognised columns that could be the series, raise InputError. Otherwise only
    make a remark.
    """
    tables = observed.catch_and_indices
    for role, table in {"catch": tables.catch, "index": tables.indices}.items():
        if stock.request.flags[role] in (None, "none") or len(table):
            continue
        for source in stock.sources.values():
            if unknown := source.data.unknown_columns:
                fix = roles.mapping(role, *unknown)
                raise InputError.of(
                    "series_expected", file=source.path, role=role, unknown=unknown, fix=fix
                )
        stock.remark("models", f"No {role} was found in the files.")


def _remark_on_derived(stock: StockDraft, known: dict[str, Value], observed: Observations) -> None:
    """Say which life-history values were fitted, and which were borrowed."""
    by_origin: dict[str, list[str]] = {}
    for name, value in known.items():
        if value == getattr(observed.derived, name):
            text = f"{name} {value.value:.4g}"
            if name in LENGTHS:
                text += f" {observed.unit}"
            if value.cv:
                text += f" (CV {value.cv:.2f})"
            origin = f"Borrowed from {value.source}" if value.borrowed else "From the sampled fish"
            by_origin.setdefault(origin, []).append(text)
    for origin, texts in by_origin.items():
        stock.remark("life_history", f"{origin}: {join_words(texts)}.")


def _choice(stock: StockDraft, flag: str, stated: str | None, default: str | None = None) -> Any:
    """Return a setting from its flag, or else the value `stated` in the file, or else by asking.

    If it stays unknown, make a remark and return None. `default` is only the menu's default.
    """
    question, options = _CHOICES[flag]
    choice = stock.request.flags[flag] or stated or stock.request.choose(question, options, default)
    if not choice:
        stock.remark("models", _IF_UNKNOWN[flag])
    return choice


def _count_years(rows: Any) -> int:
    return 0 if rows is None else rows["year"].nunique()


def _best_models(stock: StockDraft, observed: Observations, has_maturity: bool) -> Block:
    """Return the `models` section that the data allow, with a Hint where a setting is missing."""
    flags = stock.request.flags
    series = observed.series
    tables = observed.catch_and_indices
    stated = tables.stated("index", "kind")
    # --index normally overrides the file. But if some indices are by weight and others in numbers,
    # one flag cannot describe them all, so the file is believed.
    is_overruled = flags["index"] not in (None, "none", stated)
    is_mixed = stated and is_overruled and tables.indices["kind"].nunique() > 1
    if is_mixed:
        stock.remark("models", f"This index counts {stated}, as its file says.")
    has_catch = "catch" in series and series["catch"].any() and flags["catch"] != "none"
    are_all_surveys = stock.gears and stock.surveys() == {*stock.gears}
    can_integrate = _count_years(observed.all_lengths) >= FEWEST_YEARS and not are_all_surveys
    catch = "none"
    if has_catch and can_integrate:
        catch = _choice(stock, "catch", tables.stated("catch", "kind"), "weight")
    has_index = "index" in series
    index = has_index and (stated if is_mixed else _choice(stock, "index", stated))

    models = Block(
        integrated="An age-structured model of lengths and catch. It gives the status if it can.",
        mlcr="Mean lengths with the index.",
        ml="Mean lengths alone.",
        effort="Mean lengths with effort.",
        equilibrium="LBSPR and other cross-checks, which need few years.",
    )
    if catch != "none":
        shape = has_maturity and _choice(stock, "selectivity", None, "either")
        options = (
            without_blanks(catch=catch, index=has_index and (index or "none"), selectivity=shape)
            or True
        )
        models["integrated"] = options if has_maturity else Hint(options)
        if not has_maturity:
            stock.remark("models", "With l_mat, switch on `integrated` to use the catch.")
    elif has_catch and not can_integrate:
        stock.remark(
            "models",
            "The catch is not used. The integrated model needs the fishery's raw lengths or"
            f" frequencies from {FEWEST_YEARS} years or more.",
        )
    # MLCR (mean lengths with catch rates) needs an index from the gear that gave the lengths.
    gear = tables.stated("index", "gear")
    sampled = [] if observed.lengths is None else overview.values_in(observed.lengths, "gear")
    is_of_other_gear = gear and sampled and gear_key(gear) not in map(gear_key, sampled)
    if index in ("weight", "numbers") and not is_of_other_gear:
        models["mlcr"] = {"index": index}
    elif has_index and not index:
        models["mlcr"] = Hint({"index": FILL_IN})
    is_short = 0 < _count_years(observed.lengths) < overview.FEWEST_YEARS
    models |= without_blanks(ml=True, effort="effort" in series, equilibrium=is_short)
    return models


def _config(stock: StockDraft, models: Settings) -> Config:
    """Return a config that holds the stock alone, under the key "draft", with these models."""
    sources = {
        key: {"path": key, **dict(source.reading)}
        for key, source in stock.sources.items()
        if source.data.fish is not None
    }
    stocks = {"draft": stock.settings.content() | {"models": models}}
    return validated(Config, stocks=stocks, sources=sources, mirror=stock.request.mirror)


def _check_models(stock: StockDraft, models: Block) -> list[str]:
    """Run the checks of `lbar check` on the stock, and return the warnings.

    A model that fails them is changed to a Hint in `models`, with a remark that says why.
    """

    def check(models: Settings) -> list[str]:
        return check_stock("draft", _config(stock, models), stock.data(), is_strict=True)[1]

    try:
        return check(models.content())
    except InputError:
        # Check with only the default model. An error here is in the data or the other settings, and
        # is left to propagate.
        check({})
    for name, options in models.content().items():
        try:
            check({name: options})
        except InputError as error:
            models[name] = Hint(options)
            stock.remark("models", f"`{name}` is switched off. {error}")
    return check(models.content())


def draft_settings(stock: StockDraft, aged: InputFiles) -> None:
    """Fill in the stock's `settings`, `sampling`, `series` and `warnings`.

    If a required answer is missing, it is added to `stock.request.problems`, and this returns early
    with the stock incomplete.
    """
    settings = stock.settings = _first_settings(stock, aged)
    config = _config(stock, {})
    unit = settings.get("unit")
    notes = Notes()
    observed = gather(config.stocks["draft"], stock.data(), unit, notes)
    _require_series(stock, observed)
    if stock.request.problems.messages:
        return
    derived = derive_life(observed, "draft", config, stock.data())
    observed.derived = derived.values
    known = known_values(config.stocks["draft"], observed)
    _remark_on_derived(stock, known, observed)
    for note in derived.notes:
        if note.topic == "samples":
            stock.remark("life_history", note.message)
    models = _best_models(stock, observed, "l_mat" in known)

    # The integrated model can fit several indices and the others take only one, so gather the data
    # again now that the models are known.
    indices = observed.catch_and_indices.indices["name"].unique()
    if len(indices) > 1 and "integrated" in models.content():
        notes = Notes()
        observed = gather(
            _config(stock, models.content()).stocks["draft"], stock.data(), unit, notes
        )
    tables = observed.catch_and_indices
    is_settled = tables.index_name is None or tables.more_indices or "use_index" in settings
    if len(indices) > 1 and not is_settled:
        # Write the chosen index in the config, so that the user can see and change it.
        settings["use_index"] = tables.index_name
        stock.remark(
            "use_index",
            f"Of the indices {listed(indices)}, the models take only {tables.index_name}. To use"
            " another, set `use_index` (--use-index NAME).",
        )
    rows = stock.rows
    if observed.all_lengths is not None:
        rows = observed.all_lengths
        # A few lengths typed in the wrong unit would inflate the means, so they are screened out.
        # Many such lengths suggest a wrong unit or Linf, which screening would hide.
        longest = 2 * known["linf"].value if "linf" in known else math.inf
        if 0 < (rows["length"] > longest).mean() <= MOST_SLIPS:
            settings["screening"] = {"length_range": [0, round(longest, 6)]}
            stock.remark("screening", "A few lengths are over twice Linf, and are dropped.")
    stock.sampling = overview.tally_in_words(overview.tally(rows, ["all"]))["all"]
    stock.series = overview.describe_series(tables)

    stock.warnings = _check_models(stock, models)
    stock.warnings += [note.message for note in notes if note.level == "note"]
    settings["models"] = models
    if "catch" in observed.series:
        settings["advice"] = {"rules": ["acl"], "years": 3}
    if stock.surveys() and stock.means_gear in (None, *stock.surveys()):
        caveat = (
            "Some lengths are of a fleet with no catch, so the status may not be the fishery's."
        )
        settings["caveats"] = caveat
        stock.warnings.append(caveat)
    for key, remarks in stock.remarks.items():
        place = key if key in settings else "sources"
        settings.comments[place] = "\n".join([*remarks, settings.comments.get(place, "")])
