import numpy as np
import pandas as pd
import pytest

from lbar.lengths import choose_lc, length_indicators, mean_lengths
from lbar.lengths.samples import sampling_by_year

approx = pytest.approx


def tally(counts, year=2000, **columns):
    return pd.DataFrame(
        {"year": year, "length": list(counts), "count": list(counts.values()), **columns}
    )


def test_each_rule():
    lengths = pd.concat(
        [tally({21: 4, 26: 60, 31: 100, 36: 50, 41: 9}), tally({36: 10, 41: 30}, 2010)]
    )
    by_rule = {
        rule: choose_lc(lengths, rule, bin_width=5).value
        for rule in ("mode", "recent_mode", "half_mode", 33)
    }
    assert by_rule == {"mode": 30, "recent_mode": 40, "half_mode": 25, 33: 33}
    assert choose_lc(lengths, "half_mode", bin_width=5, size_limit=28).value == 28


@pytest.mark.parametrize(
    ("asked", "limit", "edge"),
    [(30, None, 30), (32.5, None, 30), (32.6, None, 35), (20, 31, 35), (36, None, 35)],
)
def test_classes_give_the_lower_edge_of_the_first_one_kept(asked, limit, edge):
    lengths = tally({27.5: 5, 32.5: 9, 42.5: 2}, width=5.0)
    assert choose_lc(lengths, asked, size_limit=limit).value == edge


def test_warnings_about_the_peak():
    flat = tally({length: 50 + length % 3 for length in range(20, 80)})
    assert choose_lc(flat, bin_width=5).warnings[0].code == "no_clear_peak"
    assert choose_lc(tally({60: 5, 85: 50, 90: 5}), linf=100).warnings[0].code == "mode_near_linf"
    assert not choose_lc(tally({30: 5, 40: 50, 50: 5}), linf=100).warnings


def test_fish_of_exactly_lc_count_unless_told_otherwise():
    lengths = tally({29: 5, 30: 2, 36: 1})
    assert mean_lengths(lengths, 30).to_numpy().tolist() == [[2000, 32, 3]]
    assert mean_lengths(lengths, 30, inclusive=False).to_numpy().tolist() == [[2000, 36, 1]]


def test_means_by_month_day_and_trip():
    lengths = tally(
        {40: 1, 50: 3, 60: 1}, month=[1, 1, 7], time=[2000.01, 2000.05, 2000.5], trip=[1, 1, 2]
    )
    assert mean_lengths(lengths, 30, by="month").to_numpy() == approx(
        np.array([[2000 + 0.5 / 12, 47.5, 4], [2000 + 6.5 / 12, 60, 1]])
    )
    assert mean_lengths(lengths, 30, by="day", sample_size="equal")["n"].tolist() == [1, 1, 1]
    assert mean_lengths(lengths, 30, sample_size="trips").to_numpy().tolist() == [[2000, 50, 2]]


def test_share_of_the_two_largest_trips():
    lengths = tally({20: 9, 40: 6, 50: 3, 60: 1}, trip=[1, 2, 3, 4], width=0.0).assign(
        abundance=[9, 6, 3, 1]
    )
    assert sampling_by_year(lengths, 30).iloc[0].tolist() == approx([2000, 19, 10, 4, 0.9])


def test_indicators_by_hand():
    lengths = tally({30: 10, 40: 50, 60: 30, 80: 8, 90: 2})
    indicators = length_indicators(lengths, linf=90, l_mat=50, bin_width=10).set_index("indicator")
    mean = (40 * 50 + 60 * 30 + 80 * 8 + 90 * 2) / 90
    expected = {
        "Lc/Lmat": 0.8,
        "L25/Lmat": 0.8,
        "Lmax5%/Linf": 84 / 90,
        "Pmega": 0.1,
        "Lmean/Lopt": mean / 60,
        "Lmean/LF=M": mean / 52.5,
    }
    assert indicators["value"].to_dict() == approx(expected)
    assert indicators["good"].tolist() == [False, False, True, False, False, False]
