import numpy as np
import pandas as pd
import pytest
from support import ROOT, truth

from benchmarks import example_data as example
from lbar.biology.stock import Biology, ChosenSelectivity, Life
from lbar.config.stock import Simulation
from lbar.core.messages import Notes
from lbar.models import fit_ml
from lbar.models.families import Family
from lbar.simulation import operating_model as om
from lbar.simulation import study
from lbar.simulation.own_stock import simulate_stock
from lbar.status import LifeHistory, Uncertainty
from lbar.status.model import StatusModel

approx = pytest.approx


def test_monthly_cohorts_match_the_closed_form():
    fishery, months = om.make_fishery(100, 0.2, 0.2, 40), np.arange(240)
    cohorts = om.project(fishery, 0.1, np.where(months < 78, 0.1, 0.7), months[::12])
    expected = truth.mean_length(np.arange(20.0), [0.3, 0.9], [6.5], 100, 0.2, 40)
    assert cohorts.mean_length(np.ones((1, cohorts.year_classes))) == approx(expected, rel=5e-4)


def test_the_simulator_has_the_known_f30():
    fishery = om.make_fishery(143.6, 0.18, 0.28, 77.5)
    assert om.true_f_at_spr(fishery, 90, 2.63, 0.3) == approx(0.2734, rel=3e-3)


def test_the_shipped_example_is_what_the_generator_writes(tmp_path):
    example.write_example(tmp_path)
    written = list(tmp_path.iterdir())
    assert len(written) == 6
    for path in written:
        assert path.read_text() == (ROOT / "data" / path.name).read_text(), path.name


@pytest.mark.slow
def test_a_small_study_shows_the_papers_patterns():
    replicates = pd.concat(
        [study.run_replicates("A", sd, range(300), "annual") for sd in (0.0, 1.0)]
    )
    steady = (
        study.performance(replicates).query("recruitment_sd == 0").set_index(["model", "parameter"])
    )
    means = study.residual_patterns(replicates).set_index(["statistic", "recruitment_sd"])["mean"]
    assert steady["percent_bias"].abs().max() < 10
    assert steady["percent_rmse"]["mlcr", "z2"] < steady["percent_rmse"]["ml", "z2"]
    assert means["mlcr_correlation"].tolist() == approx([-0.05, -0.6], abs=0.12)
    assert means["true_length_run", 0] == approx(4.6, abs=0.3)


def test_broken_assumptions_bias_status_in_the_known_directions():
    fit = fit_ml(truth.known_stock([0.3, 0.6], [2000], sigma=2), 1)
    life = Life(LifeHistory(linf=100, k=0.2, m=0.2, l_mat=50), Uncertainty(), {}, [], {})
    biology = Biology(fit.stocks[0].name, life, ChosenSelectivity("knife_edge"), 0.3)
    options = Simulation(replicates=30, dome=0.4, recruitment_trend=0.05, growth_cv=0.15)
    rows = simulate_stock(StatusModel(fit, Family("ml"), biology), options, 0, Notes())
    met, dome, rising, _, _, growth = rows
    assert met["relative_f"] == approx(met["true_relative_f"], rel=0.02)
    # Recruitment growing at rate r looks exactly like Z + r.
    assert rising["z"] - rising["true_z"] == approx(0.05, abs=0.01)
    assert dome["relative_f"] > 1.1 * dome["true_relative_f"]
    assert growth["z"] - growth["true_z"] < -0.01
