"""The invented files in cases/, against the values stated beside them."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_case(case, lbar):
    status, out, notes = lbar("means", FOLDER / case["file"], *case["args"])
    if "means" not in case or (status and "refusal_names" in case):
        assert (status, out) == (2, "")
        assert case["refusal_names"] in notes
        return
    assert status == 0, notes
    means = pd.read_csv(io.StringIO(out), dtype={"year": str}).set_index("year")
    assert means["mean_length"].to_dict() == pytest.approx(case["means"], abs=1e-4)
    if "n" in case:
        assert means["n"].to_dict() == pytest.approx(case["n"], abs=0.01)
