"""Run a stage, for a job of the workflow or in memory.

A stage is the function that does one step of an assessment, and has the name of its rule in the
workflow. A job is one rule applied to one source, stock or complex (stocks that are fitted
together). A stage's parameters are filled by name from these values:

- `key`, the name of its source, stock or complex; `config`; `seed`; and a stock's `settings`.
- `load`, which reads sources, and `tables`, to which the stage adds its rows.
- `notes`, which holds the earlier stages' notes and warnings, and to which the stage adds.
- Each field of the named tuples returned by the earlier stages that its rule depends on. A
  complex's stage gets its stocks' values as dicts by stock, such as `sample_by_stock`.

A job gets only the part of the config that concerns it. Each earlier job's values were pickled
separately, so objects from different stages must not be compared by identity.

A breakdown is an unexpected exception in fit_models or a later stage: a bug in lbar. That stage and
each later one then return only the reason, under the key BREAKDOWN. The stock gets no status, and
the other stocks go on.
"""

import importlib
import inspect
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from lbar.config.project import Config
from lbar.core.messages import Notes
from lbar.data.confidentiality import with_rule_settled
from lbar.data.observations import Sources
from lbar.errors import InputError, lacking
from lbar.results import Tables, graph
from lbar.results.columns import BREAKDOWN
from lbar.stages import Load
from lbar.stages.summarise_stock import add_breakdown

Values = dict[str, Any]
_MODULES = {rule: importlib.import_module(f"lbar.stages.{rule}") for rule in graph.TABLES_OF}


def call_by_name(function: Callable[..., Any], values: Values) -> Any:
    """Call a function with those of the values that it has parameters for."""
    names = inspect.signature(function).parameters
    return function(**{name: values[name] for name in names if name in values})


def values_for(key: str, config: Config, earlier: Mapping[tuple[str, str], Values]) -> Values:
    """Return the values for a job. `earlier` has those of the jobs it reads, by rule and key."""
    values: Values = {
        "key": key,
        "config": config,
        "settings": config.stocks.get(key),
        "seed": config.seed,
    }
    for (rule, earlier_key), outputs in earlier.items():
        if earlier_key != key and rule in graph.rules_of("stock"):
            for name, value in outputs.items():
                values.setdefault(f"{name}_by_stock", {})[earlier_key] = value
        else:
            values |= outputs
    return values


def run_stage(rule: str, values: Values, load: Load) -> tuple[Tables, Values]:
    """Return a stage's tables, and the values that it leaves for later stages."""
    tables = Tables(rule)
    reason = values.get(BREAKDOWN)
    if not reason:
        notes = Notes(values.get("notes", ()))
        try:
            stage = getattr(_MODULES[rule], rule)
            result = call_by_name(stage, values | {"load": load, "tables": tables, "notes": notes})
            return tables, {"notes": notes} | (result._asdict() if result else {})
        except Exception as error:
            # Bad input, and a lack of disk or memory, stop the run, since they can be put right.
            is_mendable = isinstance(error, InputError | OSError) or lacking(error)
            if is_mendable or "fit_models" not in graph.upstream(rule):
                raise
            logging.getLogger("lbar").exception("%s failed for %s.", rule, values["key"])
            # Only the log has the error's text, which could quote confidential data.
            reason = (
                f"lbar itself failed in {rule} ({type(error).__name__}). That is a fault in lbar,"
                " not in the data; please report it, with the traceback in the log."
            )
        # No row from before the fault can be trusted.
        tables = Tables(rule)
        if rule == "vary_choices":
            tables.add("what_if", is_base=True, reason=reason)
    if rule == "summarise_stock":
        add_breakdown(reason, values["key"], values["config"], tables)
    return tables, {BREAKDOWN: reason}


class InMemory:
    """Runs the stages without writing files. Each job is run when it is first asked for.

    `results` holds each job's tables and values, by rule and key. A caller may put an entry there
    in advance, and that job is then not run.
    """

    def __init__(self, config: Config, sources: Sources) -> None:
        self.config = with_rule_settled(config, sources)
        self.sources = sources
        self.results: dict[tuple[str, str], tuple[Tables, Values]] = {}

    def _load(self, names: Iterable[str]) -> Sources:
        return {name: self.sources[name] for name in names if name in self.sources}

    def inputs(self, rule: str, key: str) -> Values:
        """Return the values for a job, first running any earlier jobs that it depends on."""
        behind = graph.jobs_behind(self.config, rule, key)
        earlier = {job: self.run(*job)[1] for job in behind if job[0] != "ingest_source"}
        return values_for(key, self.config, earlier)

    def run(self, rule: str, key: str, **more: Any) -> tuple[Tables, Values]:
        """Return a job's tables and values, running it only once. `more` adds to its inputs."""
        if (rule, key) not in self.results:
            self.results[rule, key] = run_stage(rule, self.inputs(rule, key) | more, self._load)
        return self.results[rule, key]
