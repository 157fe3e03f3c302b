"""The least that a manifest must hold to be read. It may be damaged, or a stranger's."""

from __future__ import annotations

from pathlib import PureWindowsPath
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from lbar.config.advice import Evaluation
from lbar.config.project import Config


def _inner(name: str) -> str:
    if (path := PureWindowsPath(name)).anchor or ".." in path.parts:
        raise ValueError("it leads out of its folder")
    return name


Name = Annotated[str, Field(pattern=r"^[^\x00]+$", max_length=1000)]
InnerPath = Annotated[Name, AfterValidator(_inner)]
Sha256 = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True)


class _Software(_Part):
    lbar: str
    code_sha256: Sha256
    commit: str | None
    packages: dict[str, str]


class _Input(_Part):
    name: Name
    path: Name
    sha256: Sha256
    keyed_by: str | None = None
    bytes: Annotated[int, Field(strict=True)] | None


class _Output(_Part):
    path: InnerPath
    sha256: Sha256


class _JobRecord(_Part):
    rule: Annotated[str, Field(pattern=r"^\w+$")]
    key: Annotated[str, Field(pattern=r"^([\w-]*|[\w-]+\.\d+-\d+)$")]
    finished: str
    software: _Software
    renderer: str | None
    settings: Config
    overrides: Evaluation | None = None
    inputs: list[_Input]
    reads: dict[InnerPath, Sha256]
    writes: dict[InnerPath, Sha256]


class Manifest(_Part):
    project: Name
    software: _Software
    renderer: str
    config_files: Annotated[list[_Input], Field(min_length=1)]
    config_overrides: dict[str, Any]
    config: Config
    inputs: list[_Input]
    outputs: list[_Output]
    steps: Annotated[list[_JobRecord], Field(min_length=1)]
