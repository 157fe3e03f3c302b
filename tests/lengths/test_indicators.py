import pandas as pd
import pytest

from lbar.lengths import length_indicators


def test_the_ices_lc_follows_a_new_size_limit():
    before = pd.DataFrame({"length": [30, 40, 50, 60], "count": [60, 100, 50, 20]})
    years = [before.assign(year=year) for year in range(2000, 2010)]
    lengths = pd.concat([*years, before.query("length >= 50").assign(year=2010)])
    indicators = length_indicators(lengths, linf=90, l_mat=45, bin_width=10)
    value = indicators.set_index(["indicator", "year"])["value"]
    assert value["Lc/Lmat"][[2009, 2010]].tolist() == pytest.approx([30 / 45, 50 / 45])
    assert value["Lmean/LF=M", 2010] == pytest.approx((50 * 50 + 60 * 20) / 70 / (37.5 + 22.5))
