"""The commands of each release's manual give the answers that the release itself gave.

commands.jsonl has what it printed. It is never made again with later code.
"""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from support import ROOT

from lbar.audit.manifest import flatten

HERE = Path(__file__).parent
CASES = [
    pytest.param(*case.values(), id=f"{path.parent.name} {case['command'][:50]}")
    for path in sorted(HERE.glob("*/commands.jsonl"))
    for case in map(json.loads, path.read_text(encoding="utf-8").splitlines())
]


@pytest.mark.parametrize(("command", "answer"), CASES)
def test_a_command_gives_its_releases_answer(request, tmp_path, lbar, command, answer):
    if "mlz/" in command:
        (tmp_path / "mlz").symlink_to(request.getfixturevalue("reference") / "mlz")
    request.getfixturevalue("here")
    shutil.copytree(ROOT / "data", "data")
    shutil.copy(HERE / "fleets.csv", ".")
    status, out, said = lbar(*shlex.split(command))
    assert status == 0, said
    if "integrated" in command:
        # That release's single model is gone. The ensemble must still print every key.
        assert answer.keys() <= json.loads(out).keys()
        return
    if isinstance(answer, list):
        now = [line for line in out.splitlines() if not line.startswith("#")]
        assert now == [line for line in answer if not line.startswith("#")]
        return
    found = flatten(json.loads(out))
    for key, then in flatten(answer).items():
        # Earlier releases' standard errors for LBSPR changed with the machine's rounding.
        if "lbspr" in command and then and key.endswith((".se", ".lower", ".upper")):
            assert found[key] == pytest.approx(then, rel=0.02), key
            continue
        is_number = isinstance(then, float) or (isinstance(then, list) and float in map(type, then))
        assert found[key] == (pytest.approx(then, rel=1e-3, abs=1e-5) if is_number else then), key
