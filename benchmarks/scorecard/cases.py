"""The cases: real stocks with accepted assessments, and simulated ones, each as a project."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import lbar
from benchmarks import departures
from benchmarks.scorecard.fisheries import (
    DESIGNS,
    OTHER_INDICES,
    relative_f_history,
    simulate_fishery,
)
from lbar.config.loading import validate
from lbar.config.project import Config
from lbar.core.messages import Notes
from lbar.errors import Problems
from lbar.ingest.reading import read_source
from lbar.ingest.sources import locate
from lbar.models.integrated.inputs import build_fishery
from lbar.stages.running import InMemory
from lbar.status import Uncertainty

CUTS, FEWEST_YEARS = (0, 10, 20, 30), 12
LIFE_HISTORY = ("linf", "k", "t0", "m", "b", "l_mat", "l_mat95")
COMPLEX_SIZE = 3
NO_DIAGNOSTICS = {"defaults": {"diagnostics": False}}
URCHINS = ("Loxechinus albus",)
# For the species that FishLife lacks, the names that lbar's message tells a user to give.
WIDER_TAXA = {
    "Bathyraja parmifera": "Bathyraja sp.",
    "Beringraja binoculata": "Rajidae",
    "Sebastes carnatus": "Sebastes sp.",
    "Sebastes chlorostictus": "Sebastes sp.",
    "Sebastes nebulosus": "Sebastes sp.",
}
OTHER_INTEGRATED = {
    "Integrated, told of the dome": {"selectivity": "dome"},
}
MODELS = {
    "ML": {},
    "MLCR": {"models": {"ml": False, "mlcr": {"index": "numbers"}}},
    "Effort": {"models": {"ml": False, "effort": True}},
    "Complex": {"models": {"ml": False}},
} | {
    name: {"models": {"ml": False, "integrated": {"index": "numbers"} | asked}}
    for name, asked in {"Integrated": {}, **OTHER_INTEGRATED}.items()
}


def _stages(config):
    """The stages in memory. Unlike `lbar.assess`, this does not check the project first."""
    sources = {
        name: read_source(locate(source, None), source, [])
        for name, source in config.sources.items()
    }
    return InMemory(config, sources)


def inputs_of(config, key, rule):
    """The values that a stock's stage would be given."""
    return _stages(config).inputs(rule, key)


def fishery_of(content, key):
    config = Config.model_validate(content)
    sample = inputs_of(config, key, "fit_life_history")["sample"]
    return build_fishery(key, sample, config.stocks[key], Notes())


def _with_checks(status, checks):
    failed = checks.query("outcome != 'pass'")
    return status.iloc[0].to_dict() | {
        "checks": " ".join(failed["check"] + ":" + failed["outcome"])
    }


def summary_row(content, key):
    """The stock's row of summary.csv, from the stages that the workflow runs."""
    tables = lbar.assess(content | NO_DIAGNOSTICS).stocks[key].tables
    return _with_checks(tables["status"], tables["checks"])


def _valued(given, cv):
    return {
        name: {"value": value, "cv": cv, "source": "The accepted assessment"}
        for name, value in given.items()
        if value is not None
    }


def _add_every_gear(content, folder):
    """In place of the main fleet's lengths and the one index."""
    sources, stock = content["sources"], content["stocks"][folder.name]
    sources[folder.name]["path"] = str(folder / "fleet_lengths.csv")
    sources[f"{folder.name}_series"]["path"] = str(folder / "fleet_catch.csv")
    if (path := folder / "indices.csv").is_file():
        sources[f"{folder.name}_indices"] = {"path": str(path)}
        stock["sources"].append(f"{folder.name}_indices")
    catch, lengths = (pd.read_csv(folder / f"fleet_{part}.csv") for part in ("catch", "lengths"))
    stock["means"] = {"gear": lengths["gear"][lengths["gear"].isin(catch["gear"])].mode()[0]}


def assessed_project(folders, cv=None, integrated=None, *, all_data=False):
    """Each stock's lengths and life history. `integrated`, that model's keys, adds the series."""
    content = {"title": "Stocks with accepted assessments", "sources": {}, "stocks": {}}
    for folder in folders:
        about = json.loads((folder / "stock.json").read_text(encoding="utf-8"))
        given = {name: about["life_history"].get(name) for name in LIFE_HISTORY}
        content["sources"][folder.name] = {
            "path": str(folder / "lengths.csv"),
            "unit": about["unit"],
            "labels": "lower",
            "source": about["origin"]["repository"],
        }
        content["stocks"][folder.name] = {
            "name": about["name"],
            "sources": folder.name,
            "unit": about["unit"],
            "life_history": _valued(given, cv),
        }
        if integrated is not None:
            stock, series = content["stocks"][folder.name], f"{folder.name}_series"
            content["sources"][series] = {"path": str(folder / "series.csv")}
            stock["sources"] = [folder.name, series]
            kind = {} if all_data else {"index": about["index_kind"]}
            stock["models"] = {"integrated": kind | integrated}
            if all_data:
                _add_every_gear(content, folder)
            if spread := about["life_history"].get("cv_length"):
                stock["life_history"]["cv_length"] = spread
            if sexes := about.get("by_sex"):
                stock["life_history"]["sexes"] = {sex: _valued(sexes[sex], cv) for sex in sexes}
    return content


def assessed_cases(root):
    """(folder, last year) for each stock whole, and cut short where enough years remain."""
    for folder in sorted(path.parent for path in root.glob("assessed*/*/stock.json")):
        years = pd.read_csv(folder / "lengths.csv")["year"]
        kept = [years[years <= years.max() - cut] for cut in CUTS]
        ends = [int(one.max()) for one in kept if len(one) >= min(FEWEST_YEARS, len(years))]
        yield from ((folder, last) for last in dict.fromkeys(ends))


def assessed_case(case, cv=None, status=None, integrated=None, *, all_data=False):
    """Its project, and the accepted answer."""
    folder, last = case
    content = assessed_project([folder], cv, integrated, all_data=all_data)
    stock = content["stocks"][folder.name]
    stock |= {"filters": {"years": [0, last]}, "status": status or {}}
    if integrated is not None:
        stock["models"]["ml"] = False
    if all_data:
        lengths = pd.read_csv(folder / "fleet_lengths.csv").query("year <= @last")
        if stock["means"]["gear"] not in {*lengths["gear"]}:
            del stock["means"]
    accepted = pd.read_csv(folder / "accepted.csv").set_index("year").loc[last]
    truth = {"true_spr": accepted["spr"], "true_depletion": accepted["ssb_over_ssb0"]}
    return content, truth | {"stock": folder.name, "last_year": last}


def run_from_name(case, *, all_data=False):
    """With no life history but the species' name. The accepted one's length type is not known."""
    content, truth = assessed_case(case, integrated={}, all_data=all_data)
    species = json.loads((case[0] / "stock.json").read_text(encoding="utf-8"))["species"]
    stock = content["stocks"][truth["stock"]]
    stock |= {"life_history": {}, "scientific_name": WIDER_TAXA.get(species, species)}
    content["mirror"] = str(case[0].parents[1])
    return summary_row(content, truth["stock"]) | truth


def is_a_fish(folder):
    return json.loads((folder / "stock.json").read_text(encoding="utf-8"))["species"] not in URCHINS


def run_assessed(case, cv=None, status=None, integrated=None, *, all_data=False):
    content, truth = assessed_case(case, cv, status, integrated, all_data=all_data)
    return summary_row(content, truth["stock"]) | truth


def misjudged(life, rng):
    """A life history that is wrong by as much as the default CVs say."""
    cv, (of_linf, of_k, of_m, of_l_mat) = Uncertainty(), rng.standard_normal(4)
    of_k = cv.growth_correlation * of_linf + (1 - cv.growth_correlation**2) ** 0.5 * of_k
    errors = {"linf": of_linf, "k": of_k, "m": of_m, "l_mat": of_l_mat}
    return life | {
        n: life[n] * np.exp(e * np.log1p(getattr(cv, n) ** 2) ** 0.5) for n, e in errors.items()
    }


def simulated_project(folder, fisheries, model="ML", status=None, cv=0):
    """With the true life history and a `cv` of 0, all error is the method's."""
    content = {"sources": {}, "stocks": {}}
    status = ({"models": "complex"} if model == "Complex" else {}) | (status or {})
    for number, fishery in enumerate(fisheries):
        key, series = f"s{number}", f"series{number}"
        fishery.lengths.to_csv(folder / f"{key}.csv", index=False)
        fishery.series.to_csv(folder / f"{series}.csv", index=False)
        reading = {"unit": "cm", "labels": "lower", "bin_width": departures.CLASS_WIDTH}
        content["sources"][key] = {"path": str(folder / f"{key}.csv"), "simulated": True} | reading
        content["sources"][series] = {"path": str(folder / f"{series}.csv"), "simulated": True}
        content["stocks"][key] = MODELS[model] | {
            "sources": [key, series],
            "unit": "cm",
            "life_history": {name: {"value": v, "cv": cv} for name, v in fishery.life.items()},
            "status": status,
        }
    if model == "Complex":
        content["complexes"] = {
            "together": {"stocks": list(content["stocks"]), "m_factorial": False}
        }
    return content


def run_simulated(seed, departure, model="ML", status=None, is_exact=True):
    """A complex's stocks share their history of F/F30%, and its first stock is scored."""
    rng, in_logs = np.random.default_rng([3, seed]), departure in OTHER_INDICES
    history = relative_f_history(rng, ramp=DESIGNS[departure].ramp, in_logs=in_logs)
    count = COMPLEX_SIZE if model == "Complex" else 1
    fisheries = [simulate_fishery(departure, rng, history) for _ in range(count)]
    if not is_exact:
        fisheries = [replace(one, life=misjudged(one.life, rng)) for one in fisheries]
    with tempfile.TemporaryDirectory() as folder:
        content = simulated_project(Path(folder), fisheries, model, status, 0 if is_exact else None)
        stages = _stages(validate(content | NO_DIAGNOSTICS, Problems()))
    status = stages.run("summarise_stock", "s0")[0].frame("status")
    row = _with_checks(status, stages.run("fit_models", "s0")[0].frame("checks"))
    truth = {"true_spr": fisheries[0].spr, "true_f_over_f30": fisheries[0].relative_f}
    truth["true_depletion"] = fisheries[0].depletion
    return row | truth | {"stock": f"simulated {seed}", "departure": departure, "model": model}
