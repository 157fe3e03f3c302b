"""Read and validate a config, reporting all its problems at once."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping, Sequence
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
# What a key or value counts for beside its text, once aliases are written out.
_BYTES_A_NODE = 8


class _Loader(yaml.SafeLoader):
    """YAML without its traps: repeated keys are refused; NO, 0168 and dates stay text."""

    def construct_scalar(self, node: Any) -> Any:
        if "\0" in (text := super().construct_scalar(node)):
            problem = "\\0 in double quotes is a null character"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        return text

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != "tag:yaml.org,2002:merge":
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _written_out(node: yaml.Node, sizes: dict[int, float]) -> float:
    """A node's size with every alias replaced. A few nested ones can stand for gigabytes."""
    if isinstance(node, yaml.ScalarNode):
        return _BYTES_A_NODE + len(node.value)
    if id(node) not in sizes:
        sizes[id(node)] = math.inf
        parts = node.value if isinstance(node, yaml.SequenceNode) else chain(*node.value)
        sizes[id(node)] = _BYTES_A_NODE + sum(_written_out(part, sizes) for part in parts)
    return sizes[id(node)]


def _plain_scalar(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> Any:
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
        size = _written_out(node, {}) if (node := loader.get_single_node()) else 0
        if size == math.inf:
            raise InputError(f"{path} refers to itself. Remove the circular YAML alias.")
        if size > MAX_CONFIG_BYTES:
            raise InputError(
                f"{path} is over {MAX_CONFIG_BYTES:,} bytes once its aliases (*name) are written "
                "out. Nest fewer of them."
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
    """Deep merge. A life-history value or an Lc replaces its default whole."""
    if not (isinstance(base, Mapping) and isinstance(override, Mapping)):
        return override
    merged = {**base, **{key: merge(base.get(key), value) for key, value in override.items()}}
    if {"value", "rule"} & {*override}:
        stale = {"value", "rule", "source", "assumed", "borrowed"} - {*override}
        return {key: value for key, value in merged.items() if key not in stale}
    return merged


def _has(content: Any, location: Location) -> bool:
    for part in location:
        if isinstance(content, Mapping) and part not in content:
            return False
        content = content[part] if isinstance(content, Mapping) else None
    return True


def _with_defaults(content: dict[str, Any]) -> dict[str, Any]:
    stocks, defaults = content.get("stocks"), content.get("defaults") or {}
    if not isinstance(stocks, dict) or not isinstance(defaults, dict):
        return content
    merged = {key: merge(defaults, {} if stock is None else stock) for key, stock in stocks.items()}
    return content | {"stocks": merged, "defaults": defaults}


def _check_references(config: Config, declared: dict[str, list[str]], problems: Problems) -> None:
    for key, stock in config.stocks.items():
        for source in config.sources_of(key):
            if source not in declared["sources"]:
                hint = suggest(source, declared["sources"])
                problems.add(f"stocks.{key}.sources: there is no source {source!r}. {hint}")
        groups = [name for name, group in config.complexes.items() if key in group.stocks]
        is_whole = len(config.complexes) == len(declared["complexes"])
        if "complex" in stock.status.models and len(groups) != 1 and is_whole:
            problems.add(
                f"stocks.{key}.status.models: `complex` needs the stock to be in exactly one "
                f"complex, and it is in {len(groups)}."
            )
    for key, group in config.complexes.items():
        for member in group.stocks:
            if member not in declared["stocks"]:
                hint = suggest(member, declared["stocks"])
                problems.add(f"complexes.{key}.stocks: there is no stock {member!r}. {hint}")
    for source in config.confidentiality.sources:
        if source not in declared["sources"]:
            hint = suggest(source, declared["sources"])
            problems.add(f"confidentiality.sources: there is no source {source!r}. {hint}")
    for key in config.evaluation.stocks:
        if key not in declared["stocks"]:
            hint = suggest(key, declared["stocks"])
            problems.add(f"evaluation.stocks (--stock): there is no stock {key!r}. {hint}")
        elif key in config.stocks and not config.stocks[key].advice.rules:
            problems.add(f"evaluation.stocks (--stock): {key} has no advice.rules to test.")
    names = [name.casefold() for name in declared["stocks"] + declared["complexes"]]
    for name in {name for name in names if names.count(name) > 1}:
        problems.add(
            f"{name!r} names two stocks or complexes, whose reports would collide. Rename one."
        )


def _without(content: dict[str, Any], locations: list[Location]) -> dict[str, Any]:
    """The config less the entries that have errors, so that the rest can still be checked."""
    kept = dict(content)
    for location in locations:
        top = str(location[0])
        if top in ("sources", "stocks", "complexes") and len(location) > 1 and top in kept:
            kept[top] = {key: v for key, v in kept[top].items() if str(key) != str(location[1])}
        else:
            kept.pop(location[0], None)  # type: ignore[arg-type]
    return kept


def validate(content: dict[str, Any], problems: Problems) -> Config:
    """The parts of a config that are valid. What is wrong with the rest goes to `problems`."""
    merged = _with_defaults(content)
    declared = {
        group: [str(key) for key in merged[group]] if isinstance(merged.get(group), dict) else []
        for group in ("sources", "stocks", "complexes")
    }
    try:
        config = Config.model_validate(merged)
    except ValidationError as error:
        found = dict(describe(error, Config))
        for location, message in found.items():
            is_default = location[0] == "stocks" and not _has(content, location)
            if (
                is_default
                and _has(content, ("defaults", *location[2:]))
                and content.get("defaults")
            ):
                location = ("defaults", *location[2:])
            problems.add(f"{'.'.join(map(str, location))}: {message}")
        try:
            config = Config.model_validate(_without(merged, list(found)))
        except ValidationError:
            return Config()
    _check_references(config, declared, problems)
    return config


def read_config(
    paths: Sequence[Path], problems: Problems, overrides: Mapping[str, Any] | None = None
) -> Config:
    """As `validate`, for config files merged in order. Problems name the last file."""
    content: dict[str, Any] = {}
    own = Problems()
    try:
        for layer in (*map(read_yaml, paths), overrides or {}):
            content = merge(content, layer)
        config = validate(content, own)
    except RecursionError:
        raise InputError(f"{paths[-1]} is nested too deeply to be a config.") from None
    with problems.gather(str(paths[-1])):
        own.raise_any()
    return config


def load_config(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Config:
    problems = Problems()
    config = read_config(paths, problems, overrides)
    problems.raise_any()
    return config
