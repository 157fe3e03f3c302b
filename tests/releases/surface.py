"""List lbar's public surface, a name to a line: commands, flags, keys, columns and the API.

python surface.py PROJECT > new.txt     # PROJECT holds finished results
comm -23 e782281/surface.txt new.txt    # what a release had and this code lacks
"""

import dataclasses
import importlib
import inspect
import re
import sys
from pathlib import Path

PACKAGES = ("lbar.lengths", "lbar.models", "lbar.status", "lbar.diagnostics")


def help_of(*command):
    from typer.testing import CliRunner

    from lbar.cli.app import app

    return CliRunner().invoke(app, [*command, "--help"]).stdout


def commands():
    for name in re.findall(r"^\W{2}([a-z][a-z-]+) ", help_of().split("Commands")[-1], re.MULTILINE):
        yield from (
            f"command {name} {flag}" for flag in re.findall(r"--[a-z][a-z0-9-]+", help_of(name))
        )


def keys():
    from lbar.config.schema import json_schema

    schema = json_schema()

    def walk(node, path):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rsplit("/", 1)[1]]
        for name, child in node.get("properties", {}).items():
            yield f"key {path}{name}"
            yield from walk(child, f"{path}{name}.")
        for child in (*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")):
            if isinstance(child, dict):
                yield from walk(child, path)

    return walk(schema, "")


def columns(project):
    for path in (project / "results").rglob("*.csv"):
        header = path.read_text(encoding="utf-8").split("\n", 1)[0]
        yield from (f"column {path.name} {name}" for name in header.split(","))


def api():
    import lbar

    yield from (f"python lbar.assess({name})" for name in inspect.signature(lbar.assess).parameters)
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            yield f"python {package}.{name}"
            for position, parameter in enumerate(inspect.signature(thing).parameters.values()):
                if not parameter.name.startswith("_"):
                    place = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {position}"
                    yield f"python {package}.{name}({parameter.name}){place}"
            if inspect.isclass(thing):
                fields = (
                    [field.name for field in dataclasses.fields(thing)]
                    if dataclasses.is_dataclass(thing)
                    else []
                )
                yield from (
                    f"python {package}.{name}.{one}"
                    for one in (*dir(thing), *fields)
                    if not one.startswith("_")
                )


print("\n".join(sorted({*commands(), *keys(), *columns(Path(sys.argv[1])), *api()})))
