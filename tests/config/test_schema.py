"""The JSON Schema agrees with the config that it describes."""

import copy
import json
import re

import pytest
import yaml
from jsonschema import Draft7Validator
from pydantic import ValidationError
from support import ROOT

from lbar.config.base import sections_in
from lbar.config.loading import validate
from lbar.config.project import Config
from lbar.config.schema import json_schema
from lbar.errors import Problems

SCHEMA = json_schema()
BASE = {"sources": {"a": {"path": "a.csv"}}, "stocks": {"a": {"sources": "a"}}}


def faults(content, schema=SCHEMA):
    return [error.message for error in Draft7Validator(schema).iter_errors(content)]


def problems(content):
    validate(content, found := Problems())
    return found.messages


def with_stock(text):
    content = copy.deepcopy(BASE)
    content["stocks"]["a"] |= yaml.safe_load(text)
    return content


def test_it_is_a_schema_with_only_standard_bounds():
    Draft7Validator.check_schema(SCHEMA)
    assert not re.search(r'"(ge|gt|le|lt|prefixItems)":', json.dumps(SCHEMA))


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda p: p.name)
def test_shipped_configs_pass(path):
    assert faults(yaml.safe_load(path.read_text(encoding="utf-8"))) == []


@pytest.mark.parametrize(
    "text",
    [
        "stocks: {a: null}\ndefaults: {sources: a}",
        "stocks: {a: {sources: a, models: {mlcr: {error: normal}}}}\n"
        "defaults: {models: {mlcr: {index: weight}}}",
        "stocks: {a: {sources: a, life_history: {m: {value: 0.2}}}}\n"
        "defaults: {life_history: {m: {cv: 0.3}}}",
        "defaults:",
    ],
)
def test_defaults_may_hold_what_a_stock_needs(text):
    content = BASE | yaml.safe_load(text)
    assert (problems(content), faults(content)) == ([], [])


@pytest.mark.parametrize(
    "content",
    [
        BASE | {"stock": {}},
        BASE | {"defaults": {"life_histroy": {}}},
        BASE | {"sources": {"a": {"path": "a.csv", "columns": {"lenght": "L"}}}},
        BASE | {"complexes": {"b": {"name": "No members"}}},
        *map(
            with_stock,
            [
                "lcc: 30",
                "lc: modal",
                "lc: -3",
                "unit: feet",
                "life_history: {linf: {valeu: 3}}",
                "life_history: {linf: FILL IN}",
                "life_history: {linf: {value: 30, cv: 15}}",
                "models: {integrated: {index: biomass}}",
                "models: {integrated: maybe}",
                "models: {ml: {change_points: [0, 99]}}",
                "filters: {years: [2000]}",
                "filters: {years: [2000, last]}",
                "sources: [{source: a, filter: {}}]",
                "conversions: [{from: total, to: fork}]",
            ],
        ),
    ],
)
def test_a_mistake_is_refused_by_both(content):
    assert problems(content)
    assert faults(content)


def sections(section=Config):
    yield section
    for field in section.model_fields.values():
        for inner in sections_in(field.annotation):
            yield from sections(inner)


@pytest.mark.parametrize("section", dict.fromkeys(sections()), ids=lambda one: one.__name__)
def test_every_key_takes_each_short_form_that_lbar_does(section):
    own = SCHEMA["$defs"].get(section.__name__, SCHEMA)
    own = own.get("anyOf", [own])[0]["properties"]
    words = re.findall(r'"enum": \["(\w+)"', json.dumps(SCHEMA))
    bare = [None, 2, 0.25, 2000, "word", "no", "On", False, *dict.fromkeys(words)]
    taken = 0
    for name, field in section.model_fields.items():
        key = field.alias or name
        for value in (*bare, *([one] for one in bare), [2000, 2010], {}):
            try:
                section.model_validate({key: value})
            except ValidationError as error:
                if any(one["loc"][:1] == (key,) for one in error.errors()):
                    continue
            taken += 1
            refused = faults(value, {"$defs": SCHEMA["$defs"], "allOf": [own[key]]})
            # pydantic takes false for a whole number, which nobody means.
            is_slip = value in (False, [False]) and "integer" in json.dumps(own[key])
            assert not refused or is_slip, (key, value)
    assert taken


def test_the_command_writes_it(here, lbar):
    assert lbar("schema")[0] == 0
    assert json.loads((here / "config/schema.json").read_text(encoding="utf-8")) == SCHEMA


def test_the_checkouts_copy_is_current():
    stored = json.loads((ROOT / "config/schema.json").read_text(encoding="utf-8"))
    assert stored == SCHEMA, "Run `lbar schema` in the checkout."
