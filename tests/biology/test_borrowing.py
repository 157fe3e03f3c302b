"""Conditioning against the normal's closed form, and FishLife's file against R's reading of it."""

import hashlib
import http.server
import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest

from lbar.biology.borrowing import borrowed_values, longest_fish
from lbar.config.life_history import Value
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes
from lbar.data.observations import Observations
from lbar.errors import InputError
from lbar.ingest import fishlife

approx = pytest.approx
pytestmark = pytest.mark.xdist_group("fishlife")
SDS = np.array([0.1, 0.6, 0.2, 0.1, 0.2])
CORRELATIONS = np.eye(5)
CORRELATIONS[0, 1] = CORRELATIONS[1, 0] = -0.5
COVARIANCE = CORRELATIONS * np.outer(SDS, SDS)
TAXON = fishlife.Taxon("Aus bus", "species", np.log([100, 0.2, 0.3, 50, 20]), COVARIANCE)


def cv_of(log_sd):
    return np.sqrt(np.expm1(log_sd**2))


def borrowed(log_sd=0, length_type="total", **known):
    values = {name: Value(value=value, cv=cv_of(log_sd)) for name, value in known.items()}
    settings = StockSettings.model_validate({"sources": "a"})
    return borrowed_values(TAXON, values, settings, Observations("cm"), length_type, Notes())


def test_only_sds_under_the_real_errors_are_widened():
    values = borrowed()
    assert [value.value for value in values.values()] == [100, 0.2, 0.3, 50]
    cvs = [value.cv for value in values.values()]
    assert cvs == approx(cv_of(np.array([0.3, 0.6, 0.4, 0.24])), abs=5e-5)
    assert values["k"].correlation == -0.5


def test_another_type_of_length_scales_and_widens_only_the_lengths():
    values = borrowed(length_type="fork")
    assert [value.value for value in values.values()] == [93, 0.2, 0.3, 46.5]
    assert values["linf"].cv == approx(cv_of(np.hypot(0.3, 0.07)), abs=5e-5)


@pytest.mark.parametrize(("log_sd", "weight"), [(0, 1), (0.3, 0.5)])
def test_a_measurement_moves_what_is_correlated_with_it(log_sd, weight):
    values = borrowed(log_sd, linf=100 * np.exp(0.3))
    assert {name: value.value for name, value in values.items()} == approx(
        {"k": 0.2 * np.exp(-0.3 * weight), "m": 0.3, "l_mat": 50}, rel=5e-5
    )
    assert values["k"].cv == approx(cv_of(0.6 * np.sqrt(1 - 0.25 * weight)), abs=5e-5)


def test_the_fish_mature_before_linf_whichever_is_given():
    assert borrowed(linf=40)["l_mat"].value == 36
    assert borrowed(l_mat=135)["linf"].value == 150


def test_the_longest_fish_are_those_of_the_early_years_and_no_slip():
    tops = [100, 100, 100, *[60] * 7]
    years = [
        pd.DataFrame({"year": n, "length": np.linspace(1, top, 200)}) for n, top in enumerate(tops)
    ]
    lengths = pd.concat(
        [*years, pd.DataFrame({"year": [0, 11], "length": 900.0})], ignore_index=True
    )
    assert longest_fish(lengths.assign(abundance=1.0, count=1.0)) == approx(99, abs=1)


@pytest.mark.parametrize(
    ("name", "family", "right", "linf"),
    [
        ("Lutjanus analis", None, ("Lutjanus analis", "species"), 91.72),
        ("LUTJANUS_ANALIS (Cuvier, 1828)", None, ("Lutjanus analis", "species"), 91.72),
        ("Clupea pallasii pallasii", None, ("Clupea pallasii pallasii", "species"), 29.07),
        ("Lutjanus spp.", None, ("Lutjanus", "genus"), 58.63),
        ("Newname novus", "lutjanidae", ("Lutjanidae", "family"), 61.83),
    ],
)
def test_a_taxon_has_its_own_prediction(reference, name, family, right, linf):
    found = fishlife.find_taxon(name, family, str(reference))
    assert (found[:2], np.exp(found.means[0])) == (right, approx(linf, abs=0.01))


def test_the_file_is_downloaded_once_by_its_hash_and_otherwise_asked_for(here, monkeypatch):
    (here / fishlife.NAME).write_bytes(b"predictions")
    with pytest.raises(InputError) as refusal:
        fishlife.locate(str(here))
    assert refusal.value.problems[0].code == "hash_differs"
    monkeypatch.setenv("LBAR_CACHE", str(here / "cache"))
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=here)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(
            fishlife, "URL", f"http://127.0.0.1:{server.server_port}/{fishlife.NAME}"
        )
        with pytest.raises(InputError) as refusal:
            fishlife.locate(None)
        problem = refusal.value.problems[0]
        assert (problem.code, problem.fields["url"]) == ("fishlife_absent", fishlife.URL)
        monkeypatch.setattr(fishlife, "SHA256", hashlib.sha256(b"predictions").hexdigest())
        path = fishlife.locate(None)
        server.shutdown()
    assert fishlife.locate(None) == path == here / "cache/fishlife" / fishlife.NAME
