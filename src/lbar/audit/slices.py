"""Each job's slice of the config: all that can change its results, and nothing else.

A slice holds those of the jobs before it, and is itself a valid config. A key that no
stage lists counts as read by the first stage, so that a new one can never go unnoticed.
"""

from __future__ import annotations

from typing import Any

from lbar.config.life_history import LifeHistoryValues, SexValues
from lbar.config.project import Config
from lbar.config.source import Reading
from lbar.config.stock import StockSettings
from lbar.results.graph import STAGES, evaluation_batch, rules_of, upstream

# These change no result of `lbar run`.
NO_PART_OF_A_RUN = ("results", "study", "evaluation")
_READING = {*Reading.model_fields, "path", "url", "sha256"}
_OF_SPREAD = ("cv", "correlation", "borrowed")
_REPORTING = {"renderer", "render_seconds", "formats", "authors", "affiliation", "date"}


def _life(stock: StockSettings, names: set[str], fields: set[str]) -> dict[str, Any]:
    """Some life-history values. For an M that is not given, all that it is estimated from."""
    life = stock.life_history
    if "m" in names and life.m is None:
        unread = {
            "l_mat95",
            "b",
            "w_inf",
            "cv_length",
            "sexes",
            *["l_mat"] * bool(life.age_at_maturity),
        }
        names = names | ({name for name, _ in life} - unread)
    return life.model_dump(mode="json", include=dict.fromkeys(names, fields))


def _behind_borrowed(stock: StockSettings, rule: str) -> dict[str, Any]:
    """What is borrowed depends on every value that is given."""
    is_read = stock.scientific_name and "fit_life_history" in upstream(rule)
    return stock.model_dump(mode="json", include={"life_history"}) if is_read else {}


def _behind_ages(config: Config, key: str, rule: str) -> dict[str, Any]:
    """The values that are given tell the unit of aged fish's ages, and are checked against them."""
    stock = config.stocks[key]
    has_ages = any(config.sources[use.source].layout == "ages" for use in stock.sources)
    is_read = has_ages and "fit_life_history" in upstream(rule)
    return stock.model_dump(mode="json", include={"life_history"}) if is_read else {}


def _stock(stock: StockSettings, rule: str) -> dict[str, Any]:
    others = (stage for name, stage in STAGES.items() if name not in upstream(rule))
    later = {key for stage in others for key in stage.keys.split()}
    part = stock.model_dump(mode="json", exclude=later)
    if "models" in later and stock.fits_every_index:
        # It decides which indices count as used.
        part["models"] = {"integrated": True}
    if rule == "vary_choices":
        part |= stock.model_dump(include={"diagnostics": {"enabled"}})
    if rule == "fit_models":
        # The preference among models is not read yet, but it must be one that is valid.
        part["status"] = {"models": ["complex"]}
    if rule == "fit_models" and stock.fits_use_maturity:
        every = dict.fromkeys(("value", "unit", *_OF_SPREAD), True)
        sex = dict.fromkeys(SexValues.model_fields, every)
        fields: Any = dict.fromkeys(LifeHistoryValues.model_fields, every)
        fields["sexes"] = {"female": sex, "male": sex}
        part["life_history"] = stock.life_history.model_dump(mode="json", include=fields)
        part["status"] |= stock.status.model_dump(include={"growth_correlation", "lorenzen"})
    elif rule == "fit_models":
        bayes = stock.models.bayes is not None
        names = {"linf", "k", "b", "w_inf", *["m"] * stock.fits_use_m}
        part["life_history"] = _life(stock, names, {"value", "unit", *_OF_SPREAD * bayes})
        part["status"] |= stock.status.model_dump(include={"growth_correlation"}) if bayes else {}
    elif "life_history" in later:
        part["life_history"] = _life(stock, {"linf"}, {"value", "unit"})
    return part | _behind_borrowed(stock, rule)


def _member(stock: StockSettings, rule: str) -> dict[str, Any]:
    if rule == "fit_complex":
        life = _life(stock, {"linf", "k", "m"}, {"value", "unit"})
        switch = stock.model_dump(include={"diagnostics": {"enabled"}})
        return (
            _stock(stock, "compute_mean_lengths")
            | {"life_history": life}
            | switch
            | _behind_borrowed(stock, rule)
        )
    more: dict[str, Any] = {"name": True, "diagnostics": {"enabled", "change_test"}}
    return _stock(stock, "assess_status") | stock.model_dump(mode="json", include=more)


def _with_sources(config: Config, part: dict[str, Any], fields: set[str] | None) -> dict[str, Any]:
    stocks = part["stocks"].values()
    names = [use["source"] for stock in stocks for use in stock["sources"]]
    names += [stock["outside"]["source"] for stock in stocks if stock.get("outside")]
    sources = {n: config.sources[n].model_dump(mode="json", include=fields) for n in names}
    return part | {"sources": sources}


def _of_stock(config: Config, rule: str, key: str) -> dict[str, Any]:
    shared = {"confidentiality"}
    shared |= {"seed"} if "fit_models" in upstream(rule) else set()
    shared |= _REPORTING if rule == "report_stock" else set()
    part = config.model_dump(mode="json", include=shared)
    part["stocks"] = {key: _stock(config.stocks[key], rule) | _behind_ages(config, key, rule)}
    if rule == "report_stock" and (group := config.complex_of(key)):
        part["complexes"] = {group: {"stocks": config.fitted_with(key)}}
        for other in {*config.fitted_with(key)} - {key}:
            named = config.stocks[other].model_dump(mode="json", include={"name", "sources"})
            part["stocks"][other] = named
        part["stocks"] = dict(sorted(part["stocks"].items()))
    return _with_sources(config, part, None if "summarise_stock" in upstream(rule) else _READING)


def _of_complex(config: Config, rule: str, key: str) -> dict[str, Any]:
    group, is_report = config.complexes[key], rule == "report_complex"
    shared = {"confidentiality", "seed"} | (_REPORTING if is_report else set())
    part = config.model_dump(mode="json", include=shared)
    hidden = set() if is_report else {"name", "text"}
    part["complexes"] = {key: group.model_dump(mode="json", exclude=hidden)}
    part["stocks"] = {
        name: _member(config.stocks[name], rule) | _behind_ages(config, name, rule)
        for name in group.stocks
    }
    fields = {"fit_complex": _READING, "assess_complex": _READING | {"simulated"}}
    return _with_sources(config, part, fields.get(rule))


def have_one_slice(one: Config, other: Config, rule: str, key: str) -> bool:
    """Earlier releases told no stage before the fits of the models, so those are passed over."""
    slices = [slice_of(config, rule, key) for config in (one, other)]
    for part in slices if "fit_models" not in upstream(rule) else ():
        for stock in part.get("stocks", {}).values():
            stock.pop("models", None)
    return slices[0] == slices[1]


def slice_of(config: Config, rule: str, key: str = "") -> dict[str, Any]:
    if rule == "compile_kernel":
        return {}
    if rule == "ingest_source":
        return config.model_dump(
            mode="json", include={"confidentiality": True, "sources": {key: _READING}}
        )
    if rule in rules_of("study"):
        keys = {"seed", "study"} | (_REPORTING if rule == "report_study" else set())
        return config.model_dump(mode="json", include=keys)
    if rule == "evaluate_batch":
        shared = config.evaluation.model_dump(
            exclude={"stocks", "replicates", "replicates_per_job"}
        )
        return _of_stock(config, "advise_catch", evaluation_batch(key)[0]) | {"evaluation": shared}
    if rule == "report_evaluation":
        shared = config.evaluation.model_dump(exclude={"stocks", "replicates_per_job"})
        return _of_stock(config, "report_stock", key) | {"evaluation": shared}
    if key:
        return (_of_stock if STAGES[rule].of == "stock" else _of_complex)(config, rule, key)
    unread: dict[str, Any] = dict.fromkeys(("mirror", *NO_PART_OF_A_RUN), True)
    if rule != "write_manifest":
        unread |= {group: {"__all__": {"text"}} for group in ("stocks", "complexes")}
    return config.model_dump(mode="json", exclude=unread)
