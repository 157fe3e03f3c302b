"""Extract each job's slice of the config: the settings that can change the job's results.

A job is one workflow rule run for one key, such as `fit_models` for one stock. It sees only its
slice, and an edit to the config makes it run again only if the slice changes. For example, editing
a stock's `advice` repeats the advice but not the fits.

A slice includes the settings of the earlier jobs that it depends on. It must itself be a valid
config, and slicing it again for the same job must leave it unchanged.
"""

from typing import Any

from lbar.config.life_history import LifeHistoryValues, SexValues
from lbar.config.project import Config
from lbar.config.source import Reading
from lbar.config.stock import StockSettings
from lbar.results.graph import RULES, its_stock, upstream

Slice = dict[str, Any]

# The first rule to read each of a stock's settings. Rules that depend on that rule get the setting
# too. A setting that is not listed goes to every rule, so a new one is never missed.
FIRST_READ_BY = {
    "scientific_name": "fit_life_history",
    "family": "fit_life_history",
    "models": "fit_models",
    "search": "fit_models",
    "status": "assess_status",
    "life_history": "assess_status",
    "what_if": "vary_choices",
    "advice": "advise_catch",
    "diagnostics": "diagnose",
    "outside": "diagnose",
    "simulation": "diagnose",
    "name": "summarise_stock",
    "caveats": "summarise_stock",
    "text": "report_stock",
}
# These top-level settings change no result of `lbar run`.
NO_PART_OF_A_RUN = ("results", "study", "evaluation")
_READING_KEYS = {*Reading.model_fields, "path", "url", "sha256"}
_REPORT_KEYS = {"renderer", "render_seconds", "formats", "authors", "affiliation", "date"}
# The fields of a life-history value that a job reads, without and with its uncertainty.
_VALUE = {"value", "unit"}
_VALUE_AND_SPREAD = _VALUE | {"cv", "correlation", "borrowed"}


def _dump(section: Config | StockSettings, include: Any) -> Slice:
    return section.model_dump(mode="json", include=include)


def _life_history(stock: StockSettings, names: set[str], fields: set[str] = _VALUE) -> Slice:
    """Return a slice with these `fields` of the named life-history values.

    If M is named but not given, it will be estimated, so the values that its estimators may read
    are included too.
    """
    life = stock.life_history
    if "m" in names and life.m is None:
        unread = {"l_mat95", "b", "w_inf", "cv_length", "sexes"}
        if life.age_at_maturity:
            unread.add("l_mat")
        names = names | ({*LifeHistoryValues.model_fields} - unread)
    return _dump(stock, {"life_history": dict.fromkeys(names, fields)})


def _read_by_fits(stock: StockSettings) -> Slice:
    """Return as much of `life_history` and `status` as the models that are switched on read."""
    if stock.fits_use_maturity:
        fields: Any = dict.fromkeys(LifeHistoryValues.model_fields, _VALUE_AND_SPREAD)
        of_a_sex = dict.fromkeys(SexValues.model_fields, _VALUE_AND_SPREAD)
        fields["sexes"] = {"female": of_a_sex, "male": of_a_sex}
        part = _dump(stock, {"life_history": fields, "status": {"growth_correlation", "lorenzen"}})
    else:
        names = {"linf", "k", "b", "w_inf"} | ({"m"} if stock.fits_use_m else set())
        part = _life_history(stock, names, _VALUE_AND_SPREAD if stock.models.bayes else _VALUE)
        if stock.models.bayes:
            part |= _dump(stock, {"status": {"growth_correlation"}})
    # Fitting does not read `status.models`, but a valid config must name a model there that is
    # switched on. "complex" always counts as one, so it serves as a fixed placeholder.
    return part | {"status": {"models": ["complex"]} | part.get("status", {})}


def _stock_slice(config: Config, key: str, rule: str) -> Slice:
    """Return the part of a stock's settings that a rule reads. The rule may be a complex's."""
    stock = config.stocks[key]
    if rule in ("assess_complex", "report_complex"):
        shared = _dump(stock, {"name": True, "diagnostics": {"enabled", "change_test"}})
        return _stock_slice(config, key, "assess_status") | shared
    unread = {name for name, first in FIRST_READ_BY.items() if first not in upstream(rule)}
    part = stock.model_dump(mode="json", exclude=unread)
    if "models" in unread and stock.fits_every_index:
        # Earlier rules need this much: the integrated model uses every index, not only the first.
        part["models"] = {"integrated": True}
    if rule in ("vary_choices", "fit_complex"):
        part |= _dump(stock, {"diagnostics": {"enabled"}})
    if rule == "fit_models":
        part |= _read_by_fits(stock)
    elif "life_history" in unread:
        part |= _life_history(stock, {"linf", "k", "m"} if rule == "fit_complex" else {"linf"})
    # Include the whole life history. Which values are borrowed for a scientific name, and which
    # unit is inferred for sampled ages, depend on every value that the config gives.
    has_ages = any(config.sources[use.source].layout == "ages" for use in stock.sources)
    if (stock.scientific_name or has_ages) and "fit_life_history" in upstream(rule):
        part |= _dump(stock, {"life_history"})
    return part


def _slice_with_stocks(config: Config, rule: str, stocks: dict[str, Slice]) -> Slice:
    """Return these stocks' slices, with their sources and the top-level keys that a rule reads."""
    top_keys = {"confidentiality"}
    if upstream(rule) & {"fit_models", "fit_complex"}:
        top_keys.add("seed")
    source_keys = _READING_KEYS | ({"simulated"} if rule == "assess_complex" else set())
    if RULES[rule].is_report:
        top_keys |= _REPORT_KEYS
    shows_credit = RULES[rule].is_report or rule == "summarise_stock"
    names = [use["source"] for stock in stocks.values() for use in stock["sources"]]
    names += [stock["outside"]["source"] for stock in stocks.values() if stock.get("outside")]
    sources = {
        name: config.sources[name].model_dump(
            mode="json", include=None if shows_credit else source_keys
        )
        for name in names
    }
    return _dump(config, top_keys) | {"stocks": stocks, "sources": sources}


def _slice_of_stock(config: Config, rule: str, key: str) -> Slice:
    stocks = {key: _stock_slice(config, key, rule)}
    complex_key = config.complex_of(key)
    if rule != "report_stock" or not complex_key:
        return _slice_with_stocks(config, rule, stocks)
    # The report names the stocks that were fitted with this one, and credits their data.
    members = config.fitted_with(key)
    named = {name: _dump(config.stocks[name], {"name", "sources"}) for name in sorted(members)}
    complexes = {"complexes": {complex_key: {"stocks": members}}}
    return _slice_with_stocks(config, rule, named | stocks) | complexes


def _slice_of_complex(config: Config, rule: str, key: str) -> Slice:
    settings = config.complexes[key]
    stocks = {name: _stock_slice(config, name, rule) for name in settings.stocks}
    unread = set() if RULES[rule].is_report else {"name", "text"}
    complexes = {"complexes": {key: settings.model_dump(mode="json", exclude=unread)}}
    return _slice_with_stocks(config, rule, stocks) | complexes


def slice_of(config: Config, rule: str, key: str = "") -> Slice:
    """Return a job's slice of the config, as a dict that can be written as JSON."""
    match rule:
        case "compile_kernel":
            return {}
        case "ingest_source":
            return _dump(config, {"confidentiality": True, "sources": {key: _READING_KEYS}})
        case "simulate_batch":
            return _dump(config, {"seed", "study"})
        case "report_study":
            return _dump(config, {"seed", "study"} | _REPORT_KEYS)
        case "evaluate_batch":
            loop = config.evaluation.model_dump(
                exclude={"stocks", "replicates", "replicates_per_job"}
            )
            return slice_of(config, "advise_catch", *its_stock(config, key)) | {"evaluation": loop}
        case "report_evaluation":
            loop = config.evaluation.model_dump(exclude={"stocks"})
            return slice_of(config, "report_stock", key) | {"evaluation": loop}
    if RULES[rule].scope == "stock":
        return _slice_of_stock(config, rule, key)
    if RULES[rule].scope == "complex":
        return _slice_of_complex(config, rule, key)
    # A job of the whole project reads nearly everything.
    unread: Slice = dict.fromkeys(("mirror", *NO_PART_OF_A_RUN), True)
    if rule != "write_manifest":
        unread |= {group: {"__all__": {"text"}} for group in ("stocks", "complexes")}
    return config.model_dump(mode="json", exclude=unread)
