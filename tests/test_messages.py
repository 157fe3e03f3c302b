"""Every message that the source can give has a sentence, and is given the fields that it needs."""

import ast
import pickle
import re
import string
import tomllib

import pytest
from support import ROOT

from lbar.core.messages import Message, Notes, catalogue, flag, say
from lbar.errors import InputError, Problems

NODES = [
    node
    for path in (ROOT / "src/lbar").rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
]


def fields_of(code):
    templates = (catalogue().get(code + end, ("", ""))[1] for end in ("", "-plain", "-remedy"))
    names = {part[1] for one in templates for part in string.Formatter().parse(one)}
    return {name for name in names if name and not name.startswith("--")}


def test_each_call_gives_the_fields_of_its_sentence():
    calls = [
        (one.value, node.keywords)
        for node in NODES
        if isinstance(node, ast.Call)
        and node.args
        and re.fullmatch(
            r"(problems\.)?say|check|notes\.(note|warn)|\w+Error\.of", ast.unparse(node.func)
        )
        for one in [getattr(node.args[0], name, node.args[0]) for name in ("body", "orelse")]
        if isinstance(one, ast.Constant)
    ]
    assert len(calls) > 380
    assert [code for code, _ in calls if code not in catalogue()] == []
    given = [(code, {one.arg for one in named} - {"fatal", "is_warning"}) for code, named in calls]
    assert [code for code, names in given if None not in names and names != fields_of(code)] == []


def test_no_sentence_is_unused_and_every_topic_has_plain_words():
    written = {node.value for node in NODES if isinstance(node, ast.Constant)}
    noted = tomllib.loads((ROOT / "src/lbar/core/messages/notes.toml").read_text(encoding="utf-8"))
    in_own_files = ("fit", "samples", "series", "confidentiality")
    topics = {topic.replace(" ", "_") for topic in (*noted, *in_own_files)} - {"first_page"}
    codes = {code.partition("-")[0] for code in catalogue()}
    # The report makes these codes from a kind of reason, or of step.
    made = {code for code in codes if code.startswith(("meaning_", "remedy_", "because_"))}
    assert codes - written - made == {f"any_{topic}" for topic in topics}


def test_a_reworded_warning_keeps_its_plain_words(monkeypatch):
    monkeypatch.setitem(catalogue(), "much_screened", ("data", "{name} lost rows."))
    (notes := Notes()).warn("much_screened", share=0.314, name="a", reason="b")
    plain = "In one file, 31% of the stock's records were set aside."
    assert notes == [("warning", "data", "a lost rows.", "much_screened", plain)]


def test_only_lbar_offers_flags_and_a_users_text_stays_text():
    asked = say("counts_are_weights", name="{0} --labels lower")
    assert asked.flags == (("values", ""),)
    assert asked.startswith("Column '{0} --labels lower' seems")


@pytest.mark.parametrize(
    "stored",
    [
        lambda error: pickle.loads(pickle.dumps(error)).problems[0],
        lambda error: Message.decoded(error.problems[0].encoded()),
    ],
)
def test_a_question_keeps_its_code_file_and_flags_when_passed_on(stored):
    with (problems := Problems()).gather("a, b.csv"):
        raise InputError(say("keep_one", fix=flag("where", "sea area=VALUE")))
    asked = stored(InputError(*problems.messages))
    assert asked == 'a, b.csv: To keep one, set --where "sea area=VALUE".'
    assert (asked.code, asked.places) == ("keep_one", ("a, b.csv",))
    assert asked.flags == (("where", "sea area=VALUE"),)
