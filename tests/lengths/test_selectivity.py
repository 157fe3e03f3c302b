import numpy as np
import pandas as pd
import pytest
from support.truth import logistic, perfect_catch

from lbar.errors import CannotFitError
from lbar.lengths import estimate_selectivity

approx = pytest.approx
LIFE = {"linf": 100, "k": 0.2, "m": 0.25}


def classes(selected, times_f30=1.0):
    table, _ = perfect_catch(selected, lambda length: 0.25, times_f30=times_f30)
    return table.assign(length=table["length_cm"] + 0.5, width=1.0)


@pytest.mark.parametrize(("l50", "l95", "times_f30"), [(30, 38, 0.4), (45, 58, 2), (40.4, 40.5, 1)])
def test_the_rising_limb_is_recovered(l50, l95, times_f30):
    curve = estimate_selectivity(classes(lambda x: logistic(x, l50, l95), times_f30), **LIFE)
    assert (curve.l50, curve.l95) == approx((l50, l95), rel=0.02)


def test_only_the_latest_years_count():
    old, new = (classes(lambda x, l50=l50: logistic(x, l50, l50 + 5)) for l50 in (30, 45))
    lengths = pd.concat([old.query("year < 2007"), new.query("year >= 2007")])
    assert estimate_selectivity(lengths, **LIFE).l50 == approx(45, rel=0.02)


def test_a_few_mistyped_lengths_do_not_move_it():
    lengths = classes(lambda x: logistic(x, 40, 46))
    strays = pd.DataFrame({"year": 2011, "length": [4.5, 5.5, 450.5], "count": 30, "width": 1.0})
    assert estimate_selectivity(pd.concat([lengths, strays]), **LIFE).l50 == approx(40, rel=0.02)


def test_the_interval_on_l50_covers_in_small_samples():
    year = classes(lambda x: logistic(x, 40, 50)).query("year == 2000")
    rng, scores = np.random.default_rng(1), []
    for _ in range(30):
        caught = rng.choice(year["length"], 400, p=year["count"] / year["count"].sum())
        sample = pd.DataFrame({"year": 2000 + np.arange(400) % 5, "length": caught, "width": 1.0})
        curve = estimate_selectivity(sample, **LIFE)
        scores.append(np.log(curve.l50 / 40) / np.sqrt(curve.covariance[0, 0]))
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_too_few_fish_are_refused():
    with pytest.raises(CannotFitError) as refusal:
        estimate_selectivity(pd.DataFrame({"year": 2000, "length": np.arange(30.0, 50)}), **LIFE)
    assert refusal.value.problems[0].code == "too_few_for_limb"
