import collections
import graphlib
import importlib
import inspect
import re
import typing

import grimp
import pytest
from support import ROOT, plain_style

from lbar.results.graph import RULES, TABLES_OF


def test_no_files_import_each_other_in_a_circle():
    """Imports for type checking count too."""
    graph = grimp.build_graph("lbar", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(graph.modules)


def test_no_two_classes_share_a_name():
    source = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    names = collections.Counter(re.findall(r"^class _?(\w+)", source, re.MULTILINE))
    assert names["Fit"] == 1
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("rule", TABLES_OF)
def test_each_parameter_of_a_stage_is_given_by_one_that_it_reads(rule):
    """One with a default would otherwise be left at it, and nothing would say so."""
    available = {"key", "config", "settings", "seed", "load", "tables", "notes", "stored_taxon"}
    for earlier in RULES[rule].reads:
        fields = getattr(typing.get_type_hints(stage_of(earlier))["return"], "_fields", ())
        is_of_members = (RULES[rule].scope, RULES[earlier].scope) == ("complex", "stock")
        available |= {f"{name}_by_stock" if is_of_members else name for name in fields}
    assert {*inspect.signature(stage_of(rule)).parameters} <= available


def stage_of(rule):
    return getattr(importlib.import_module(f"lbar.stages.{rule}"), rule)


def test_the_source_is_plain():
    assert plain_style.faults_under(ROOT / "src") == []


@pytest.mark.parametrize(
    "line", ["for one in rows: pass", "keys += [key] * is_label", "rows = [(x := f()), x]"]
)
def test_each_rule_of_plain_style_finds_its_fault(line):
    assert len({*plain_style.faults_in(line)}) == 1
