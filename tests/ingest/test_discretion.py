"""No message, and nothing that `inspect` prints, names a captain or a vessel."""

import itertools

import pytest
from support.means import means_of
from support.refusals import problem_in

CELLS = {
    "year": lambda n: str(2000 + n % 3),
    "length_cm": lambda n: str(40 + n * 7 % 23),
    "species": lambda n: "cod",
    "captain": lambda n: f"Jo Secret{'abcd'[n % 4]}",
    "vessel": lambda n: f"SECRET {'WXYZ'[n % 4]}",
    "gear": lambda n: ("line", "trap")[n % 2],
    "length type": lambda n: "fork",
    "area": lambda n: "north",
}


def write(path, rows):
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    return path


def table(order=tuple(CELLS)):
    return [list(order), *([CELLS[name](n) for name in order] for n in range(24))]


@pytest.fixture
def said_of(lbar):
    """Return all that `inspect` prints, and the refusal of filters that match nothing."""

    def run(path, *flags):
        inspected = lbar("inspect", path, *flags)
        filtered = lbar("means", path, "--lc", 45, "--where", "gear=none", "--where", "area=none")
        return "".join([*inspected[1:], *filtered[1:]])

    return run


@pytest.mark.parametrize(("at", "step"), [*itertools.product((0, 2, 3, 5), (-1, 1))])
def test_a_shifted_row_shows_no_name(tmp_path, said_of, at, step):
    rows = table()
    # Neither name is on any other row.
    row = rows[5] = [cell + "q" * ("secret" in cell.lower()) for cell in rows[5]]
    rows[5] = [*row[:at], *row[at + 1 :], ""] if step < 0 else [*row[:at], "", *row[at:-1]]
    said = said_of(write(tmp_path / "fish.csv", rows))
    assert said
    assert "secret" not in said.lower()


@pytest.mark.parametrize("name", ["year", "length_cm", "species", "gear", "length type"])
def test_a_name_in_the_wrong_column_is_not_shown(tmp_path, said_of, name):
    rows = table()
    rows[5][rows[0].index(name)] = rows[6][3]
    said = said_of(write(tmp_path / "fish.csv", rows))
    assert "secret" not in said.lower()
    assert name == "year" or "not shown" in said


@pytest.mark.parametrize(
    ("first", "flags"),
    [
        ([], []),
        ([["Mar 3rd", "45cm", "cod", "Al Secret", "SECRET", "net", "total", "south"]], []),
        ([["NA", "none", "ling", "Al Secret", "SECRET", "net", "total", "south"]], []),
        ([["Vessel:", "SECRET", "Captain:", "Al Secret"]], []),
        ([["Vessel", "SECRET"]], []),
        ([], ["--column", "year=2000", "--column", "length=40"]),
    ],
)
def test_a_file_with_no_header_shows_no_name(tmp_path, said_of, first, flags):
    path = write(tmp_path / "fish.csv", first + table()[1:])
    assert problem_in(path).code == "no_header"
    assert "secret" not in said_of(path, *flags).lower()


def test_a_rare_value_that_is_hidden_still_serves_as_a_filter(tmp_path, said_of):
    rows = table()
    rows[5][1], rows[5][3], rows[5][5] = "77", "", "spear"
    path = write(tmp_path / "fish.csv", rows)
    assert "spear" not in said_of(path)
    assert means_of(path, 45, where=["gear=Spear"])[0].tolist() == [[2001, 77, 1]]


@pytest.mark.parametrize("cell", ["Infinity", "4o.5", "45 cm"])
def test_what_can_be_no_name_is_still_quoted(tmp_path, said_of, cell):
    rows = table()
    rows[5][1] = cell
    assert cell in said_of(write(tmp_path / "fish.csv", rows))
