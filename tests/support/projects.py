"""Small projects for tests."""

import contextlib
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import yaml

import lbar
from lbar.advice.adviser import Adviser
from lbar.config.loading import load_config, merge, read_config
from lbar.core.messages import Notes
from lbar.data.confidentiality import Withholding
from lbar.data.observations import gather
from lbar.data.sample import describe_sampling, sample_of, take_means, unit_of
from lbar.errors import Problems
from lbar.ingest.sources import load_sources
from lbar.results import graph
from lbar.stages.running import call_by_name
from lbar.workflow.checking import check_project, settle_confidentiality
from lbar.workflow.project import Project
from lbar.workflow.running import run_job
from support.truth import known_stock

LIFE = {"linf": 100, "k": 0.2, "m": 0.2, "l_mat": 50}
QUICK = {
    "status": {"draws": 60},
    "diagnostics": {"change_test": 19, "peels": 2, "leave_one_out": False},
}


def write_config(folder, content):
    (folder / "config").mkdir(parents=True, exist_ok=True)
    (folder / "config/config.yaml").write_text(
        yaml.safe_dump(content, sort_keys=False), encoding="utf-8"
    )


def edit_config(folder, changes):
    write_config(
        folder,
        merge(yaml.safe_load((folder / "config/config.yaml").read_text(encoding="utf-8")), changes),
    )


def write_series(path, z=(0.3, 0.7), changes=(2003,), **options):
    stock = known_stock(z, changes, **options)
    pd.DataFrame(
        {"year": stock.years.astype(int), "mean_length": stock.mean_length, "n": stock.n}
    ).to_csv(path, index=False)


def series(z, changes=(), **options):
    stock = known_stock(z, changes, **options)
    return pd.DataFrame({"year": stock.years, "mean_length_cm": stock.mean_length, "n": stock.n})


def fish(years=12, a_year=60, seed=0):
    """Raw lengths in cm at a Z of 0.6, from four trips and vessels a year."""
    rng, size = np.random.default_rng(seed), years * a_year
    year, trip = np.repeat(2000 + np.arange(years), a_year), np.arange(size) * 4 // a_year
    length = (100 - 60 * np.exp(-0.2 * rng.exponential(1 / 0.6, size))).round(1)
    return pd.DataFrame(
        {
            "year": year,
            "trip": trip,
            "vessel_name": [f"SECRET{n % 4}" for n in trip],
            "species": "cod",
            "gear": "line",
            "length_cm": length,
        }
    )


def one_stock(folder, table, stock=None, source=None, **top):
    """A project whose stock `a` is read from `a.csv`. Nothing is withheld unless `top` says so."""
    top.setdefault("confidentiality", {"enabled": False})
    table.to_csv(folder / "a.csv", index=False)
    entry = merge(
        {"sources": "a", "unit": "cm", "lc": 40, "life_history": LIFE} | QUICK, stock or {}
    )
    write_config(
        folder,
        merge({"sources": {"a": {"path": "a.csv"} | (source or {})}, "stocks": {"a": entry}}, top),
    )


def prepared(key="a"):
    """The stock's mean lengths, with its sample and notes."""
    config = settle_confidentiality(load_config([Path("config/config.yaml")]))
    settings = config.stocks[key]
    sources = load_sources(config, config.sources_of(key))
    notes = Notes()
    whole = gather(settings, sources, unit_of(settings, sources), notes)
    observed = Withholding(config.confidentiality, settings, sources).apply(whole, notes)
    sample = sample_of(observed, settings, notes)
    return SimpleNamespace(
        sample=sample,
        withheld=sample.withheld,
        table=take_means(sample, settings, notes),
        sampling=describe_sampling(sample, settings, notes),
        notes=notes,
    )


def assessed(key="a"):
    """The stock's summary row, and a function that gives its tables by name."""
    tables = lbar.assess().stocks[key].tables
    return tables["status"].iloc[0], tables.get


def run_here(*wanted, **overrides):
    """Run the jobs up to these (rule, key)s, or "all", in this process, with their own slices."""
    project = Project(["config/config.yaml"], overrides, None)
    layout = project.layout
    for rule, key in (*graph.jobs(project.config), ("write_manifest", "")):
        if graph.RULES[rule].tables:
            outputs = [layout.record(rule, key)]
        elif (rule, key) not in wanted and "all" not in wanted:
            continue
        elif rule == "write_manifest":
            outputs = [layout.manifest]
        else:
            folder = layout.folder_of(rule, key) if key else layout.page("comparison")
            outputs = [*project.page(folder, layout.report(key or "index")), folder / "figures"]
            outputs += [] if key else [layout.summary, layout.workbook]
            outputs += [layout.record(rule, key)]
        project.folder.prepare([*outputs, *layout.tables(rule, key)])
        name = project.job(rule)["job"]([key], outputs)
        if run_job(project.workers.jobs[name]):
            raise ValueError(layout.log(rule, key).read_text())


def clean_tables(folder, clean):
    """The tables of a project's config and data, built from nothing in another folder."""
    shutil.copytree(folder, clean, ignore=shutil.ignore_patterns("results*", ".*"))
    with contextlib.chdir(clean):
        run_here()
    return tables(clean)


def problems_in(path="config/config.yaml"):
    problems = Problems()
    lines = check_project(read_config([Path(path)], problems), problems)
    return problems.messages, lines


def problem_codes():
    """The codes of the problems that a check of the project finds."""
    return [getattr(problem, "code", "") for problem in problems_in()[0]]


def refusals(key="a"):
    """The stock's tables, and by rule, the message that says why it gives no advice."""
    stock = lbar.assess().stocks[key]
    adviser = call_by_name(Adviser, vars(stock.stages))
    outcomes = {rule: adviser.attempt(rule) for rule in adviser.options.rules}
    return stock.tables, {rule: why for rule, why in outcomes.items() if isinstance(why, str)}


def warning_codes(table):
    return {*table("notes").query("level == 'warning'")["code"]}


def run(folder, *arguments, python=sys.executable, module="lbar", **options):
    command = [str(python), "-m", module, *map(str, arguments)]
    return subprocess.run(
        command,
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        check=False,
        timeout=900,
        **options,
    )


def snapshot(folder, pattern="*"):
    """Each result's bytes and time of writing."""
    paths = (path for path in sorted((folder / "results").rglob(pattern)) if path.is_file())
    return {
        path.relative_to(folder / "results").as_posix(): (
            path.read_bytes(),
            path.stat().st_mtime_ns,
        )
        for path in paths
    }


def tables(folder):
    return {name: content for name, (content, _) in snapshot(folder, "*.csv").items()}
