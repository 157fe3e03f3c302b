"""Decide, from the data, whether the confidentiality rule is on where the config does not say."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from lbar import files, resources
from lbar.config.project import Config
from lbar.errors import InputError


def _names_businesses(config: Config, name: str) -> bool | None:
    """Read a source, and return None if that fails. The check of the project will say why."""
    # These are slow to import, and a run leaves that to its workers.
    from lbar.ingest.businesses import are_named_in
    from lbar.ingest.sources import load_sources

    try:
        return are_named_in(load_sources(config, [name])[name])
    except InputError:
        return None


def _answer_file(config: Config, name: str) -> Path:
    source = config.sources[name]
    hashes = [files.remembered_sha256(Path(path)) for path in source.path]
    key = files.digest([source.model_dump(mode="json"), hashes, resources.code_sha256()])
    return files.WORK_FOLDER / "confidential" / f"{key[:16]}.json"


def settle_confidentiality(config: Config, each: Callable[..., Iterable[Any]] = map) -> Config:
    """Return the config with the rule on or off. `each` maps a function over the unread sources.

    The answers are cached, so that a run with nothing to do reads no data.
    """
    paths = {name: _answer_file(config, name) for name in config.sources_to_screen()}
    answers = {name: files.read_json(path) for name, path in paths.items() if path.is_file()}
    unread = [name for name in paths if name not in answers]
    for name, answer in zip(unread, each(partial(_names_businesses, config), unread), strict=True):
        if answer is not None:
            files.write_json(paths[name], answer)
        answers[name] = answer
    # A source that cannot be read now may be read later in the run, so it is taken as confidential.
    return config.with_confidential_sources(name for name in paths if answers[name] is not False)
