"""Rebuild tables from the raw rows, or else from the aggregates, in the current folder."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from lbar.config.project import Config
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.ingest.sources import names_of
from lbar.provenance import comparing
from lbar.provenance.aggregates import Aggregates
from lbar.provenance.run import Run
from lbar.report.loaded import Results
from lbar.results import Layout, write_table
from lbar.results.tabulate.data import of_source
from lbar.steps import whole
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
    means = {
        k: given[k].means() if k in given else whole.means_of(k, config, sources) for k in keys
    }
    refitted = {key: one.settings for key, one in given.items()}
    config = config.model_copy(update={"stocks": config.stocks | refitted})
    complexes = whole.assess_complexes(means, config)
    for key in keys:
        diagnosis = whole.assess_stock(key, means[key], complexes, config, sources)
        diagnosis = given[key].with_given_notes(diagnosis) if key in given else diagnosis
        choices = whole.tables_of_choices(diagnosis, complexes, config, sources)
        for name, table in (whole.tables_of_stock(diagnosis, config) | choices).items():
            write_table(_TABLES.stock(key) / f"{name}.csv", table)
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
    for key, status in complexes.items():
        for name, table in whole.tables_of_complex(status, config).items():
            write_table(_TABLES.complex(key) / f"{name}.csv", table)
        _compare_tables(run, _TABLES.complex(key), None, "", found)
        is_whole = not {*config.complexes[key].stocks} & {*given}
        (found.from_data if is_whole else found.from_aggregates).append(key)
    found.names += [f"sources/{name}/detected.csv" for name in names]
    for name, source in sources.items():
        of_source(name, source).write(_TABLES.tables("ingest_source", name))
        _compare_tables(run, _TABLES.tables("ingest_source", name), None, "", found)
    return found
