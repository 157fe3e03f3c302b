"""A small file that stands for a vast one is refused before it is laid out."""

import gzip
import re
import zipfile

import openpyxl
import pytest
from support.means import means_of
from support.projects import run
from support.refusals import problem_in

from lbar.core import limits
from lbar.ingest.containers import sheet

ROWS = b"".join(b"%d,%d\n" % (2000 + n % 7, 300 + n * n % 997) for n in range(5000))


def workbook(path, stray, edit=bytes):
    book = openpyxl.Workbook()
    for row in (["year", "length"], [2000, 310], [2000, 330]):
        book.active.append(row)
    book.active[stray] = "x"
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, edit(content) if "sheet1" in name else content)
    return path


@pytest.mark.parametrize(
    "edit",
    [
        bytes,
        lambda xml: xml.replace(b"A1:CQ1048576", b"A1:B3"),
        lambda xml: xml.replace(b'<c r="A2"', b"<c"),
    ],
)
def test_a_stray_cell_is_refused(tmp_path, edit):
    problem = problem_in(workbook(tmp_path / "fish.xlsx", "CQ1048576", edit))
    assert problem.code == "sheet_too_sparse"


def test_a_far_cell_that_is_only_formatted_does_no_harm(tmp_path):
    def empty(xml):
        return re.sub(rb'<c r="CQ1048576".*?</c>', b'<c r="CQ1048576" s="0"/>', xml)

    path = workbook(tmp_path / "fish.xlsx", "CQ1048576", empty)
    assert means_of(path)[0].tolist() == [[2000, 320, 2]]


@pytest.mark.parametrize("packing", [lambda content: gzip.compress(content, 1), bytes])
@pytest.mark.parametrize(
    ("row", "times"), [(ROWS, 14), (b"2000,310" + b" " * 99_999 + b"\n", 70)], ids=["long", "wide"]
)
def test_a_table_too_large_for_memory_is_refused(tmp_path, monkeypatch, packing, row, times):
    monkeypatch.setattr(sheet, "free_bytes", lambda: 10**7)
    (path := tmp_path / "fish").write_bytes(packing(b"year,length\n" + row * times))
    problem = problem_in(path)
    assert (problem.code, problem.fields["free"]) == ("too_little_memory", 0.01)


def test_a_packed_table_has_a_limit_of_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 4000)
    (path := tmp_path / "fish.gz").write_bytes(gzip.compress(ROWS.replace(b"\n", b"\r")))
    assert problem_in(path).code == "unpacks_too_long"


@pytest.mark.slow
def test_a_cap_on_memory_is_heeded(tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "fish.gz").write_bytes(
        gzip.compress(b"year,length\n") + gzip.compress(ROWS * 20) * 150
    )

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)

    done = run(tmp_path, "inspect", "fish.gz", preexec_fn=cap)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "needs more memory" in done.stderr
