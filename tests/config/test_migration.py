"""A config that an earlier release stored is read in today's form."""

import pytest

from lbar.config.loading import validate
from lbar.config.migration import SINGLE_MODEL_CAVEAT
from lbar.config.project import Config
from lbar.errors import Problems


def stock_of(settings, defaults=None):
    problems = Problems()
    content = {"sources": {"a": {"path": "a.csv"}}, "stocks": {"a": {"sources": "a"} | settings}}
    config = validate(content | {"defaults": defaults or {}}, problems)
    problems.raise_any()
    assert Config.model_validate(config.model_dump()).stocks == config.stocks
    return config.stocks["a"]


@pytest.mark.parametrize("switch", [False, "no"])
def test_the_single_model_becomes_the_ensemble_with_a_caveat(switch):
    models = {"integrated": {"ensemble": switch, "steepness": 0.6}, "ml": False}
    stock = stock_of({"models": models, "caveats": "Mine."})
    assert (stock.models.integrated.steepness, stock.models.ml) == (0.6, None)
    assert stock.caveats == ["Mine.", SINGLE_MODEL_CAVEAT]
    assert stock_of({}, defaults={"models": models}).caveats == [SINGLE_MODEL_CAVEAT]


def test_asking_for_the_ensemble_needs_no_caveat():
    stock = stock_of({"models": {"integrated": {"ensemble": True}}})
    assert stock == stock_of({"models": {"integrated": True}})
