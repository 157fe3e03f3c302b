"""Read and validate a config, reporting all its problems at once."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from lbar.config.base import Location, describe
from lbar.config.project import Config
from lbar.core import files
from lbar.errors import InputError, Problems, suggest

MAX_CONFIG_BYTES = 2**22
# In measuring a config's size, each YAML node counts as this many bytes plus its text.
_BYTES_A_NODE = 8
# These sections hold entries by the names that the user gives them.
_NAMED = ("sources", "stocks", "complexes")


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses repeated keys, and keeps NO, 0168 and dates as text."""

    def construct_scalar(self, node: Any) -> Any:
        text = super().construct_scalar(node)
        if "\0" in text:
            problem = "\\0 in double quotes is a null character"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        return text

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != "tag:yaml.org,2002:merge":
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _expanded_size(node: yaml.Node, sizes: dict[yaml.Node, float]) -> float:
    """Return roughly how many bytes a node would take with every YAML alias (*name) written out.

    Nested aliases can expand to gigabytes. `sizes` caches the results. A node is entered there as
    infinite while it is being measured, so one that contains itself has an infinite size.
    """
    if isinstance(node, yaml.ScalarNode):
        return _BYTES_A_NODE + len(node.value)
    if node not in sizes:
        sizes[node] = math.inf
        parts = node.value if isinstance(node, yaml.SequenceNode) else chain(*node.value)
        sizes[node] = _BYTES_A_NODE + sum(_expanded_size(part, sizes) for part in parts)
    return sizes[node]


def _plain_scalar(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> Any:
    """Convert only true, false and plain decimal integers, and return anything else as text."""
    if node.value.casefold() in ("true", "false"):
        return node.value.casefold() == "true"
    return int(node.value) if re.fullmatch(r"[-+]?(0|[1-9]\d{0,30})", node.value) else node.value


for _tag in ("bool", "int", "timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _plain_scalar)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_CONFIG_BYTES:
            raise InputError(f"{path} is too large to be a config. Give the YAML file.")
        loader = _Loader(files.read_own_text(path))
        node = loader.get_single_node()
        if node and _expanded_size(node, {}) > MAX_CONFIG_BYTES:
            raise InputError(
                f"{path} is over {MAX_CONFIG_BYTES:,} bytes once its aliases (*name) are written "
                "out. Nest fewer of them, and let none refer to itself."
            )
        content = node and loader.construct_document(node)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Run lbar in a project folder, give --config, or start a "
            "project with `lbar init`."
        ) from None
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{line}: {error.problem}. Indent with spaces, and put single quotes around "
            "text that holds : # { [ or a backslash."
        ) from None
    except (yaml.YAMLError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path} is not a YAML file.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. It needs at least `sources:` and `stocks:`.")
    return content


def merge(base: Any, override: Any) -> Any:
    """Merge two configs key by key, with `override` winning, and return the result.

    Where `override` gives a `value` or a `rule`, as for a life-history value or Lc, the base's
    value, rule, source and `assumed` and `borrowed` labels are dropped. Its other keys, such as
    `cv` and `unit`, are kept.
    """
    if not (isinstance(base, Mapping) and isinstance(override, Mapping)):
        return override
    merged = {**base}
    if "value" in override or "rule" in override:
        for stale in ("value", "rule", "source", "assumed", "borrowed"):
            merged.pop(stale, None)
    return merged | {key: merge(base.get(key), override[key]) for key in override}


def _has(content: Any, location: Location) -> bool:
    """Return whether the config has this path of keys, as far as the path runs through mappings."""
    for part in location:
        if isinstance(content, Mapping) and part not in content:
            return False
        content = content[part] if isinstance(content, Mapping) else None
    return True


def _with_defaults(content: dict[str, Any]) -> dict[str, Any]:
    """Return the config with its `defaults` section merged into each stock."""
    stocks, defaults = content.get("stocks"), content.get("defaults") or {}
    if not isinstance(stocks, dict) or not isinstance(defaults, dict):
        return content
    merged = {key: merge(defaults, {} if stock is None else stock) for key, stock in stocks.items()}
    return content | {"stocks": merged, "defaults": defaults}


def _check_references(config: Config, declared: dict[str, list[str]], problems: Problems) -> None:
    """Add a problem for each bad reference to a source, stock or complex, and each clash of names.

    `declared` has the keys under `sources`, `stocks` and `complexes` as the user wrote them,
    including any entries that were left out of `config` as invalid.
    """

    def require(place: str, kind: str, names: list[str]) -> None:
        choices = declared[f"{kind}s"]
        for name in names:
            if name not in choices:
                problems.add(f"{place}: there is no {kind} {name!r}. {suggest(name, choices)}")

    for key, stock in config.stocks.items():
        require(f"stocks.{key}.sources", "source", config.sources_of(key))
        groups = [name for name, group in config.complexes.items() if key in group.stocks]
        # If an invalid complex was left out, the count of this stock's complexes may be wrong.
        is_whole = len(config.complexes) == len(declared["complexes"])
        if "complex" in stock.status.models and len(groups) != 1 and is_whole:
            problems.add(
                f"stocks.{key}.status.models: `complex` needs the stock to be in exactly one "
                f"complex, and it is in {len(groups)}."
            )
        if key in config.evaluation.stocks and not stock.advice.rules:
            problems.add(f"evaluation.stocks (--stock): {key} has no advice.rules to test.")
    for key, group in config.complexes.items():
        require(f"complexes.{key}.stocks", "stock", group.stocks)
    require("confidentiality.sources", "source", config.confidentiality.sources)
    require("evaluation.stocks (--stock)", "stock", config.evaluation.stocks)
    names = [name.casefold() for name in declared["stocks"] + declared["complexes"]]
    for name in names:
        if names.count(name) > 1:
            problems.add(
                f"{name!r} names two stocks or complexes, whose reports would collide. Rename one."
            )


def _without_faulty_entries(content: dict[Any, Any], locations: Iterable[Location]) -> Any:
    """Return the config less the entries with errors, so that the rest can still be checked."""
    kept = {**content}
    for top, *inner in locations:
        if inner and top in _NAMED and top in kept:
            kept[top] = {key: kept[top][key] for key in kept[top] if str(key) != str(inner[0])}
        else:
            kept.pop(top, None)
    return kept


def validate(content: dict[str, Any], problems: Problems) -> Config:
    """Return the valid parts of a config, and add what is wrong with the rest to `problems`."""
    merged = _with_defaults(content)
    declared = {
        group: [str(key) for key in merged[group]] if isinstance(merged.get(group), dict) else []
        for group in _NAMED
    }
    try:
        config = Config.model_validate(merged)
    except ValidationError as error:
        errors = dict(describe(error, Config))
        for location, message in errors.items():
            # If a stock inherited the bad value, report the error under `defaults`.
            in_defaults = ("defaults", *location[2:])
            if (
                location[0] == "stocks"
                and not _has(content, location)
                and _has(content, in_defaults)
                and content["defaults"]
            ):
                location = in_defaults
            problems.add(f"{'.'.join(map(str, location))}: {message}")
        try:
            config = Config.model_validate(_without_faulty_entries(merged, errors))
        except ValidationError:
            return Config()
    _check_references(config, declared, problems)
    return config


def read_config(
    paths: Sequence[Path], problems: Problems, overrides: Mapping[str, Any] | None = None
) -> Config:
    """Merge config files in order, then `overrides`, and return the valid parts of the result.

    Validation errors are added to `problems`, under the name of the last file.
    """
    content: dict[str, Any] = {}
    of_config = Problems()
    try:
        for layer in (*map(read_yaml, paths), overrides or {}):
            content = merge(content, layer)
        config = validate(content, of_config)
    except RecursionError:
        raise InputError(f"{paths[-1]} is nested too deeply to be a config.") from None
    with problems.gather(str(paths[-1])):
        of_config.raise_any()
    return config


def load_config(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Config:
    """Return the config as `read_config` does, but raise InputError if there is any problem."""
    problems = Problems()
    config = read_config(paths, problems, overrides)
    problems.raise_any()
    return config
