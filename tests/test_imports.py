import collections
import graphlib
import re

import grimp
from support import ROOT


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


def test_no_stage_knows_which_model_it_has():
    graph = grimp.build_graph("lbar", cache_dir=None)
    helpers = [f"lbar.assessment.{name}" for name in ("refitting", "catch_rules")]
    later = graph.find_children("lbar.stages").union(*map(graph.find_children, helpers))
    known = {one for name in later for one in graph.find_modules_directly_imported_by(name)}
    assert "lbar.status.model" in known
    assert {name for name in known if "integrated" in name} == set()
