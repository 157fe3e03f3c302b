import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.truth import known_stock

from lbar.diagnostics import change_test, leave_one_year_out, outside, retrospective, runs_test
from lbar.models import fit_ml

approx = pytest.approx


def beverton_holt(means):
    return 0.2 * (100 - means.mean()) / (means.mean() - 40)


def test_runs_test_matches_counting_every_order():
    result = runs_test([1, 2, 1, np.nan, 3, -1, -2, -1, 4, -1, -1])
    orders = [[i in up for i in range(10)] for up in itertools.combinations(range(10), 5)]
    runs = [len(list(itertools.groupby(order))) for order in orders]
    assert (result.runs, result.longest) == (4, 4)
    assert result.p_value == approx(np.mean(np.array(runs) <= 4))


def test_mohns_rho_of_a_constant_z():
    stock = known_stock([0.3, 0.9], [2010])
    errors = [
        beverton_holt(stock.mean_length[:-peel]) / beverton_holt(stock.mean_length) - 1
        for peel in (1, 2, 3)
    ]
    assert retrospective(fit_ml(stock), 3).mohns_rho == approx(np.mean(errors), rel=1e-5)


def test_each_year_is_left_out_once():
    stock = known_stock([0.5], years=8)
    stock = replace(stock, mean_length=stock.mean_length + 6 * (stock.years == 1993))
    z_without = {year: fit.z[0] for year, fit in leave_one_year_out(fit_ml(stock)).items()}
    assert z_without == approx(
        {1990 + i: beverton_holt(np.delete(stock.mean_length, i)) for i in range(8)}
    )


def test_a_clear_change_is_found_real():
    stock = known_stock([0.3, 0.7], [2003])
    assert change_test(fit_ml(stock, 0), fit_ml(stock, 1), 99).p_value == approx(0.01)


def test_shares_of_years_with_overfishing():
    years, relative = np.arange(1990.0, 2000), np.array([2, 2, 2, 0.5, 2, 0.5, 2, 0.5, 0.5, 1.5])
    shares = outside.compare(pd.DataFrame({"f": 1.0, "relative_f": relative}, years), 1994).shares
    assert shares == {"Before 1994": 0.75, "From 1994": 0.5, "Last five years": 0.4, "Last year": 1}
    rising = pd.DataFrame({"f": [1.0, 2, 3], "relative_f": np.nan}, years[:3])
    assert outside.compare(rising, 1991).scaled_f == approx([-1, 0, 1])
