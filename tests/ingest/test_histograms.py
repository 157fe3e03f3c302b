"""Rounded and converted lengths, and unequal classes, in a histogram."""

import numpy as np
import pandas as pd
import pytest
from support.projects import one_stock, prepared

from lbar.lengths import classes

approx = pytest.approx


def table(lengths, counts, **columns):
    return classes.complete(
        pd.DataFrame({"year": 2000, "length": lengths, "count": counts, **columns})
    )


@pytest.mark.parametrize(("unit", "scale"), [("cm", 1), ("mm", 10)])
def test_a_conversion_does_not_move_the_mode(here, unit, scale):
    # The peak is at 44 cm total length, which is 40.48 cm fork length. Both 50 and 51 cm fall
    # between 46 and 47 cm fork length, and together outnumber it.
    total = np.arange(25, 70)
    counts = np.round(300 * np.exp(-0.5 * ((total - 44) / 9) ** 2)).astype(int)
    stock = {
        "unit": unit,
        "lc": {"rule": "mode", "bin_width": scale},
        "length_type": "fork",
        "conversions": [{"from": "total", "to": "fork", "b": 0.92}],
        "life_history": {"linf": 100 * scale, "l_mat": 50 * scale},
    }
    one_stock(here, pd.DataFrame({"year": 2000, "TL_cm": np.repeat(total, counts)}), stock)
    data = prepared()
    assert data.sample.observed.lengths["step"].unique() == approx([0.92 * scale])
    assert data.sample.lc.value == 40 * scale


def test_lengths_that_sit_evenly_are_not_spread():
    histogram = classes.histogram(table([40, 41, 42, 43], [1, 2, 4, 8], step=1.0), 2).sum()
    assert histogram.to_dict() == {40: 3, 42: 12}


def test_an_exact_length_is_spread_over_its_step():
    histogram = classes.histogram(table([40.2], [8], step=0.8), 1).sum()
    assert histogram.to_dict() == approx({39: 2, 40: 6})


def test_a_wide_class_is_spread_over_its_width():
    lengths = table([21, 23, 26], [5, 9, 12], width=[2, 2, 4])
    assert classes.histogram(lengths, 2).sum().to_dict() == approx({20: 5, 22: 9, 24: 6, 26: 6})
    assert classes.histogram(lengths, 3, start=22).sum().to_dict() == approx({22: 12, 25: 9})
