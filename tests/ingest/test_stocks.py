"""From sources and a config to one stock's fish."""

import functools
import http.server
import threading

import pandas as pd
import pytest
from support.projects import assessed, edit_config, fish, one_stock, prepared, problems_in

from lbar.core import files
from lbar.errors import InputError
from lbar.ingest import sources
from lbar.ingest.sources import download

approx = pytest.approx


def ledger(data):
    return pd.concat(data.sample.observed.ledgers).groupby("reason")["rows"].sum().to_dict()


def first_problem():
    with pytest.raises(InputError) as raised:
        prepared()
    return raised.value.problems[0]


def test_every_row_is_counted_once_and_traced(here):
    columns = [
        "YEAR",
        "ID",
        "OBS_ID",
        "OBS_STANDARD_SPECIES_CODE",
        "LAND_STANDARD_GEAR_NAME",
        "STANDARDGEARNAME_1",
        "LENGTH1_MM",
        "LENGTH_TYPE1",
        "QUANTITY",
    ]
    rows = [
        (2000, 1, 1, "168861", "POTS AND TRAPS; FISH", "", 500, "FORK LENGTH", 2),
        (2000, 1, 2, "0168861", "NOT CODED", "pots and traps, fish ", 500, "FORK LENGTH", 1),
        (2000, 1, 3, "168861", "POTS AND TRAPS, FISH", "", 1200, "TOTAL LENGTH", 1),
        (2000, 1, 4, "168852", "POTS AND TRAPS, FISH", "", "", "FORK LENGTH", 1),
        (2000, 1, 1, "168861", "POTS AND TRAPS, FISH", "", 500, "FORK LENGTH", 2),
        (2000, 1, 5, "168861", "POTS AND TRAPS, FISH", "", -9, "FORK LENGTH", 1),
        (200, 1, 6, "168861", "POTS AND TRAPS, FISH", "", 500, "FORK LENGTH", 1),
        (2000, 1, 7, "168861", "POTS AND TRAPS, FISH", "", 500, "STANDARD LENGTH", 1),
        (2000, 1, 8, "168861", "POTS AND TRAPS, FISH", "", 5000, "FORK LENGTH", 1),
    ]
    conversion = {"from": "TL", "to": "fork", "a": 20, "b": 0.9, "unit": "mm"}
    stock = {
        "filters": {"species": 168861, "gear": "Pots and traps, fish"},
        "length_type": "fork",
        "conversions": [conversion],
        "screening": {"length_range": [10, 150]},
    }
    one_stock(here, pd.DataFrame(rows, columns=columns), stock)
    data = prepared()
    reasons = [
        "duplicate record id",
        "no length",
        "impossible date",
        "length type with no conversion",
        "outside the length range",
    ]
    assert ledger(data) == {"used": 3, "outside the filters": 1} | dict.fromkeys(reasons, 1)
    assert data.sample.observed.rejected[0][["line", "reason"]].to_numpy().tolist() == [
        [line, why] for line, why in enumerate(reasons, 6)
    ]
    assert data.table.to_numpy().tolist() == [[2000, (3 * 50 + 110) / 4, 4]]
    assert "many_beyond_linf" in {note.code for note in data.notes}


def test_condition_factor_drops_a_fish_whose_weight_belies_its_length(here):
    table = fish(1).assign(weight_g=lambda t: 0.01 * t["length_cm"] ** 3 * (1 + t.index % 5 / 100))
    table.loc[7, "weight_g"] *= 3
    one_stock(here, table, {"screening": {"condition_factor": True}})
    assert prepared().sample.observed.rejected[0].to_dict("records") == [
        {"source": "a", "file": "a.csv", "line": 9, "reason": "outlying condition factor"}
    ]


def test_sources_in_other_units_and_files_with_other_headers_are_pooled(here):
    (here / "b.csv").write_text("YR;FL_in;Sex\n2000;20,5;F\n2000;30,0;M\n")
    (here / "c.csv").write_text("date,fork_length_mm,sex\n2000-05-01,600,f\n")
    stock = {
        "sources": ["a", {"source": "b", "filters": {"sex": "F"}}],
        "means": {"sample_size": "fish"},
    }
    one_stock(
        here,
        pd.DataFrame({"year": [2000, 1990], "length_cm": 45}),
        stock | {"filters": {"years": [1995, 2005]}},
        sources={"b": {"path": ["b.csv", "c.csv"]}},
    )
    assert prepared().table.to_numpy() == approx(
        pd.DataFrame([[2000, (45 + 20.5 * 2.54 + 60) / 3, 3]]).to_numpy()
    )


def test_expansion_weights_move_the_mean_but_not_the_sample_size(here):
    one_stock(
        here,
        pd.DataFrame(
            {"year": 2000, "length_cm": [50, 60], "raising factor": [300, 100], "trip": "A"}
        ),
    )
    assert prepared().table.to_numpy().tolist() == [[2000, 52.5, 2]]
    edit_config(here, {"stocks": {"a": {"means": {"expansion": False, "sample_size": "trips"}}}})
    assert prepared().table.to_numpy().tolist() == [[2000, 55, 1]]


def test_effort_is_derived_from_catch_and_index(here):
    table = pd.DataFrame(
        {
            "year": range(2000, 2006),
            "mean_length_cm": 55,
            "n": 9,
            "catch": 12,
            "cpue": [1, 2, 3, 4, 6, 12],
        }
    )
    one_stock(here, table, {"models": {"effort": True}})
    assert assessed()[1]("series")["effort"].tolist() == [12, 6, 4, 3, 2, 1]


def test_m_from_growth_uses_centimetres_whatever_the_unit(here):
    one_stock(
        here,
        fish(),
        {
            "unit": "mm",
            "lc": 400,
            "life_history": {"linf": {"value": 0.6, "unit": "m"}, "l_mat": 300, "m": None},
        },
    )
    estimates = assessed()[1]("natural_mortality").set_index("estimator")["value"]
    assert estimates["Then 2015, growth"] == approx(0.3293, abs=1e-4)
    assert assessed()[0]["m"] == approx((0.3293 * 0.31 * 0.30) ** (1 / 3), abs=1e-4)


def test_a_source_shared_by_many_stocks_is_parsed_once(here, monkeypatch):
    one_stock(here, fish().assign(bait=lambda t: t.index % 2))
    others = {
        name: {
            "sources": "a",
            "unit": "cm",
            "life_history": {"linf": 100, "k": 0.2},
            "filters": {"where": {"Bait": 1}},
        }
        for name in "bc"
    }
    edit_config(here, {"stocks": others})
    parses = []
    read = sources.read_source
    monkeypatch.setattr(
        sources, "read_source", lambda *arguments: parses.append(1) or read(*arguments)
    )
    assert problems_in()[0] == []
    assert [ledger(prepared(key))["used"] for key in "abc"] == [720, 360, 360]
    assert len(parses) == 1
    fish(3).assign(bait=1).to_csv("a.csv", index=False)
    assert ledger(prepared())["used"] == 180


@pytest.fixture
def server(tmp_path):
    (served := tmp_path / "served").mkdir()
    fish().to_csv(served / "fish.csv", index=False)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as listening:
        threading.Thread(target=listening.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{listening.server_port}", served / "fish.csv"
        listening.shutdown()


def test_a_url_is_downloaded_once_and_held_to_its_hash(here, server):
    address, path = server
    one_stock(here, fish(), source={"path": [], "url": f"{address}/fish.csv", "sha256": "0" * 64})
    problem = first_problem()
    assert (problem.code, problem.fields["actual"]) == ("download_changed", files.sha256(path))
    edit_config(here, {"sources": {"a": {"sha256": files.sha256(path)}}})
    assert ledger(prepared()) == {"used": 720}
    path.unlink()
    assert ledger(prepared()) == {"used": 720}
    edit_config(here, {"sources": {"a": {"sha256": "1" * 64}}})
    assert first_problem().code == "download_failed"


def test_a_url_may_have_an_accent(here, server):
    address, path = server
    source = {"path": [], "sha256": files.sha256(path)}
    path.rename(path.with_name("mérou d'or.csv"))
    one_stock(here, fish(), source=source | {"url": f"{address}/mérou%20d'or.csv?é=1"})
    assert ledger(prepared()) == {"used": 720}


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        (b"Content-Length: 99\r\n\r\n", "download_cut_off"),
        (b"Transfer-Encoding: chunked\r\n\r\n63\r\n", "download_cut_off"),
        (b"\r\n", "download_changed"),
        (b"Content-Length: 5\r\n\r\n", "download_changed"),
    ],
)
def test_a_download_that_is_cut_off_is_not_a_changed_file(here, headers, code):
    class Brief(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.1 200 OK\r\n" + headers + b"year,")

    with http.server.HTTPServer(("127.0.0.1", 0), Brief) as listening:
        threading.Thread(target=listening.handle_request, daemon=True).start()
        with pytest.raises(InputError) as raised:
            download(f"http://127.0.0.1:{listening.server_port}/f", "0" * 64, here / "f")
    assert raised.value.problems[0].code == code
    assert not list(here.iterdir())


def test_a_source_may_be_called_index(here):
    (here / "index.csv").write_text("year,cpue\n2000,3\n2001,2\n")
    stock = {"sources": ["a", "index"]}
    one_stock(here, fish(), stock, sources={"index": {"path": "index.csv"}})
    assert prepared().sample.observed.series["index"].tolist() == [3, 2]
