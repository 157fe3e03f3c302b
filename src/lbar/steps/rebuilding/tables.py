"""Rebuild tables from the raw rows, or else from the aggregates, in the current folder."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from lbar.assessment.diagnose import Diagnosis
from lbar.assessment.fit_life_history import FittedLife, fit_life_history
from lbar.config.project import Config
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.ingest.sources import names_of
from lbar.provenance import comparing
from lbar.provenance.aggregates import Aggregates
from lbar.provenance.run import Run
from lbar.report.loaded import Results
from lbar.results import Layout
from lbar.results.tabulate import data, life
from lbar.stages import TABLES_OF, rules_of
from lbar.steps.in_memory import InMemory
from lbar.steps.rebuilding.account import Rebuilt

_TABLES = Layout(Path("tables"))


def groups_of(config: Config) -> Iterator[list[str]]:
    """The stocks, in groups that share no complex."""
    groups = [{key} for key in config.stocks]
    for members in ({*group.stocks} for group in config.complexes.values()):
        joined = set().union(*(group for group in groups if group & members))
        groups = [joined, *(group for group in groups if not group & members)]
    return ([key for key in config.stocks if key in group] for group in groups)


def _read(run: Run, config: Config, name: str) -> Dataset | None:
    source = config.sources[name]
    paths = {one: run.find(one, source.sha256) for one in names_of(source)}
    found = {one: path for one, path in paths.items() if path}
    return read_source(found, source, config.where_columns(name)) if found == paths else None


def _compare_tables(
    run: Run, folder: Path, given: Aggregates | None, skipped: str, found: Rebuilt
) -> None:
    place = folder.relative_to(_TABLES.root)
    stored, rebuilt = Results(run.results / place), Results(folder)

    def difference(name: str) -> str:
        if skipped and name.startswith(skipped):
            return ""
        pair = given.comparable(name, rebuilt) if given else [stored(name), rebuilt(name)]
        return comparing.of_tables(*pair) if pair else ""

    for path in sorted(folder.glob("[!.]*.csv")):
        found.compare((place / path.name).as_posix(), partial(difference, path.stem))


def rebuild_tables(run: Run, config: Config, keys: list[str]) -> Rebuilt:
    found, names = Rebuilt(), dict.fromkeys(n for key in keys for n in config.sources_of(key))
    sources = {name: one for name in names if (one := _read(run, config, name))}
    given = {
        key: Aggregates(Layout(run.results).stock(key), config.stocks[key])
        for key in keys
        if not all(use.source in sources for use in config.stocks[key].sources)
    }
    refitted = {key: one.settings for key, one in given.items()}
    stages = InMemory(config.model_copy(update={"stocks": config.stocks | refitted}), sources)

    def write(kind: str, key: str) -> None:
        for rule in (rule for rule in rules_of(kind) if rule in TABLES_OF):
            stages.tables(rule, key).write(_TABLES.tables(rule, key))

    for key, aggregates in given.items():
        means = aggregates.means()
        stages.made["select_lc", key] = data.of_sample(means.sample, refitted[key]), means.sample
        stages.made["compute_mean_lengths", key] = data.of_means(means), means
        stages.made["fit_life_history", key] = life.of_life(FittedLife()), FittedLife()
    for key in (key for key in keys if config.stocks[key].scientific_name and key not in given):
        table = Results(Layout(run.results).stock(key))("fishlife")
        if len(table):
            observed = stages.value("select_lc", key).observed
            borrowed = fit_life_history(observed, key, config, sources, life.taxon_in(table))
            stages.made["fit_life_history", key] = life.of_life(borrowed), borrowed
            found.unchecked.append(f"{key}: FishLife's own prediction, which is in fishlife.csv")
    for key in keys:
        if key in given and isinstance(diagnosis := stages.value("diagnose", key), Diagnosis):
            tables = stages.tables("diagnose", key)
            stages.made["diagnose", key] = tables, given[key].with_given_notes(diagnosis)
        write("stock", key)
        outside = config.stocks[key].outside
        skipped = "outside" if outside and outside.source not in sources else ""
        _compare_tables(run, _TABLES.stock(key), given.get(key), skipped, found)
        found.unchecked += [f"{key}: its comparison with an outside assessment"] if skipped else []
        is_whole = not {*config.fitted_with(key)} & {*given}
        (found.from_data if is_whole else found.from_aggregates).append(key)
        if key in given and given[key].left_out:
            found.unchecked.append(
                f"{key}: models.{', models.'.join(given[key].left_out)}, which needs raw rows"
            )
    for key in (key for key, group in config.complexes.items() if group.stocks[0] in keys):
        write("complex", key)
        _compare_tables(run, _TABLES.complex(key), None, "", found)
        is_whole = not {*config.complexes[key].stocks} & {*given}
        (found.from_data if is_whole else found.from_aggregates).append(key)
    found.names += [f"sources/{name}/detected.csv" for name in names]
    for name in sources:
        write("source", name)
        _compare_tables(run, _TABLES.tables("ingest_source", name), None, "", found)
    return found
