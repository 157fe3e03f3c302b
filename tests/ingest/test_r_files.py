"""The objects that analysts save from R."""

import numpy as np
import pytest
from support import r_files as r
from support.means import means_of
from support.refusals import problem_in
from support.tables import COUNTS, EDGES, FISH, MEANS

MATRIX = np.array([*COUNTS.values()])
LENGTHS = {"year": r.numbers(FISH["year"]), "length": r.numbers(FISH["mid"])}
# 1 June is day 17,683 after 1970 in 2018, and 18,048 in 2019.
DAYS = np.where(FISH["year"] == 2018, 17683, 18048)
ORIGIN = r.numbers([1, 1, 1960], names=r.texts("month", "day", "year"))
TABLES = {
    "chron with its own origin": r.frame(
        {
            "date": r.numbers(DAYS + 3653, origin=ORIGIN, class_=r.texts("dates", "times")),
            "length": LENGTHS["length"],
        }
    ),
    "a date that has lost its class": r.frame(
        {"date": r.numbers(DAYS), "length": LENGTHS["length"]}
    ),
    "yearmon": r.frame(
        {
            "date": r.numbers(FISH["year"] + 0.25, class_=r.texts("yearmon")),
            "length": LENGTHS["length"],
        }
    ),
    "POSIXlt": r.frame(
        {
            "date": r.named(
                {
                    "mday": r.numbers(np.ones(len(FISH))),
                    "mon": r.numbers(np.zeros(len(FISH))),
                    "year": r.numbers(FISH["year"] - 1900),
                },
                class_=r.texts("POSIXlt", "POSIXt"),
            ),
            "length": LENGTHS["length"],
        }
    ),
    "integer64": r.frame(
        LENGTHS
        | {"year": r.numbers(FISH["year"].to_numpy("i8").view("f8"), class_=r.texts("integer64"))}
    ),
    "POSIXct": r.frame(
        {"date": r.numbers(DAYS * 86400.0, class_=r.texts("POSIXct")), "length": LENGTHS["length"]}
    ),
    "matrix and list columns beside the lengths": r.frame(
        LENGTHS
        | {
            "range": r.numbers(np.ones((len(FISH), 2))),
            "notes": r.listing(*[r.NIL] * len(FISH)),
        }
    ),
    "years as row names": r.frame(
        {f"X{edge}": r.numbers(column) for edge, column in zip(EDGES, MATRIX.T, strict=True)},
        row__names=r.texts(*COUNTS),
    ),
    "a matrix": r.numbers(MATRIX.T, dimnames=r.listing(r.texts(*EDGES), r.texts(*COUNTS))),
    "TropFishR": r.named(
        {
            "dates": r.numbers([17683, 17700, 18048], class_=r.texts("Date")),
            "midLengths": r.numbers(np.add(EDGES, 1)),
            "catch": r.numbers(MATRIX[[0, 0, 1]].T),
        },
        class_=r.texts("lfq"),
    ),
    "LBSPR": r.s4(
        LMids=r.numbers(np.add(EDGES, 1)), LData=r.numbers(MATRIX.T), Years=r.numbers([*COUNTS])
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_among_other_objects(tmp_path, name):
    others = {
        "settings": r.listing(r.NIL, r.texts("abc")),
        "ports": r.frame({"port": r.texts("a", "b")}),
        "fit": r.named({"model": r.frame(LENGTHS)}, class_=r.texts("lm")),
    }
    path = r.save(tmp_path / "work.RData", **others, fish=TABLES[name])
    means, tables = means_of(path, 24)
    assert dict(means[:, :2]) == pytest.approx(MEANS)
    assert "fish, and not ports" in tables["detected"]["value_found"].tolist()


def test_two_tables_of_lengths_need_a_choice(tmp_path):
    path = r.save(tmp_path / "work.RData", matrix=TABLES["a matrix"], fish=r.frame(LENGTHS))
    problem = problem_in(path, 24)
    assert (problem.code, problem.fields["listed"]) == ("which_object", "1: matrix; 2: fish")
    assert dict(means_of(path, 24, {"object": "2"})[0][:, :2]) == pytest.approx(MEANS)


def test_a_matrix_inside_a_data_frame_is_refused_when_it_is_needed(tmp_path):
    table = r.frame(LENGTHS | {"count": r.numbers(np.ones((len(FISH), 2)))})
    assert problem_in(r.save(tmp_path / "work.RData", fish=table)).code == "not_numbers"


def test_a_file_with_no_table_is_not_called_damaged(tmp_path):
    assert problem_in(r.save(tmp_path / "work.RData", name=r.texts("abc"))).code == "no_r_table"


def test_a_workspace_with_raw_bytes_is_refused_by_name(tmp_path):
    path = r.save(tmp_path / "work.RData", bytes=r.raw(b"abc"), fish=r.frame(LENGTHS))
    assert problem_in(path).code == "r_unreadable"
