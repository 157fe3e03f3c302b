"""The OFL and ABC against closed forms, the Pacific Council's buffers and a known stock."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from support.fisheries import Truth, ogive, refused, rise_and_fall

from lbar.advice.futures import BiomassRandomWalk, Forecast, final_state, limit_catch
from lbar.advice.limits import Limit, from_projection, from_recent_catch
from lbar.advice.result import NoAdviceError
from lbar.lengths import Selectivity
from lbar.models import fit_integrated
from lbar.status import LifeHistory, integrated_status
from lbar.status.overfishing import Status
from lbar.status.uncertainty import StatusDraws

approx = pytest.approx
YEARS = np.arange(2010.0, 2020)
CATCH = dict.fromkeys(range(2010, 2020), 100.0)


def recent(f, catch=CATCH, drawn=None, year=2020):
    """M and the limit are 0.2."""
    f = np.broadcast_to(f, 10).astype(float)
    life = LifeHistory(linf=100, k=0.2, m=0.2, l_mat=50)
    status = Status(life, Selectivity(40, 40), 40, f + 0.2, f, 0.2, 0.2)
    by_year = np.broadcast_to(f if drawn is None else drawn[:, None], (4000, 10))
    values = dict.fromkeys(("m", "f_target"), np.full(4000, 0.2))
    draws = StatusDraws(values, by_year + 0.2, [], 0, by_year / 0.2, by_year)
    options = {"target": 0.3, "year": year, "recent_years": 3, "rng": np.random.default_rng(0)}
    return from_recent_catch(catch, status, YEARS, draws, **options)


@pytest.mark.parametrize(("f", "right"), [(0.4, 54.80), (0.1, 190.80)])
def test_the_ofl_from_recent_catch_and_f(f, right):
    limit = recent(f)
    assert limit.steps[-1].value == approx(right, abs=0.005)
    assert limit.ofl().catch == approx(right, rel=0.015)


def test_a_catch_is_set_beside_the_f_of_its_own_years():
    limit = recent([0.1] * 7 + [0.3, 0.4, 0.5], CATCH | {2020: 900, 2021: 900}, year=2022)
    assert limit.steps[-1].value == approx(54.80, abs=0.005)
    # The year whose Z is below M has no F.
    assert recent([0.4] * 7 + [np.nan, 0.4, 0.4], CATCH | {2017: 1}).steps[0].value == 100


@pytest.mark.parametrize(
    ("sigma", "p_star", "buffer"),
    [
        (0.5, 0.45, 0.9391),
        (0.5, 0.4, 0.8810),
        (1, 0.45, 0.8819),
        (1, 0.4, 0.7762),
        (2, 0.45, 0.7778),
        (2, 0.4, 0.6025),
    ],
)
def test_the_buffers_of_a_least_sigma_or_of_draws_that_are_wider(sigma, p_star, buffer):
    deviates = norm.ppf((np.arange(100_001) + 0.5) / 100_001)
    for drawn, least in ((0.1, sigma), (sigma, 0), (sigma, 0.2)):
        limit = Limit(
            2020, BiomassRandomWalk(80 * np.exp(drawn * deviates), [0]), least_sigma=least
        )
        abc = limit.abc(p_star).catch
        assert (limit.ofl().catch, abc / 80) == approx((80, buffer), abs=1e-4)
        assert limit.risk(abc) == approx(p_star, abs=1e-4)
        assert limit.risk(80**2 / abc) == approx(1 - p_star, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "code", "fields"),
    [
        ({"f": 0.02}, "limit_diverges", {"share": 1}),
        (
            {"f": 0.15, "drawn": np.repeat([0, 0.15], [1400, 2600])},
            "limit_diverges",
            {"share": 0.35},
        ),
        ({"f": 0.4, "catch": {2010: 100}}, "no_catch_beside_f", {}),
    ],
)
def test_refusals(options, code, fields):
    with refused(NoAdviceError, code) as refusal:
        recent(**options)
    assert fields.items() <= refusal.value.problems[0].fields.items()


def forecast_of(mode, surprises):
    """Draws of the estimate itself, which differ only in their year classes to come."""
    logs = {
        name: np.tile(part.values, (len(surprises), 1)) for name, part in final_state(mode).items()
    }
    return Forecast.start(mode, logs, lambda year: surprises[:, year - 2021])


def carried_on(truth, later, power):
    """The truth's catch in some more years. Their Fs are multiples of the last year's."""
    f = [np.append(one, one[-1] * np.array(later)) for one in truth.f]
    longer = replace(truth, f=f)
    return sum(longer.catch(n, power) for n in range(len(f)))[-len(later) :]


@pytest.mark.parametrize(
    ("design", "kind", "between"),
    [
        ({"f": [rise_and_fall(0.5, 0.5)]}, "weight", []),
        ({"f": [rise_and_fall(0.5, 0.1)]}, "numbers", [4, 0]),
        (
            {
                "f": [rise_and_fall(0.2, 0.1), rise_and_fall(0.1, 0.3)],
                "curves": [ogive(30, 38), ogive(55, 65)],
            },
            "weight",
            [0.3],
        ),
    ],
)
def test_perfect_data_are_projected_to_the_true_catch_at_f30(design, kind, between):
    truth = Truth(**design)
    *interim, right = carried_on(truth, [*between, 1 / truth.relative_f], 3 * (kind == "weight"))
    mode = fit_integrated(truth.fishery(lambda catch: 1000 * catch, kind)).modes[0]
    stock = forecast_of(mode, np.zeros((1, 3))).with_f_limit(0.3)
    for catch in interim:
        stock = stock.after(1000 * catch)
    assert stock.limit == approx(1000 * right, rel=0.08)
    if len(interim) < 2:
        ofl, _ = limit_catch(mode, 2021 + len(interim), 1000 * sum(interim), 0.3)
        assert ofl == approx(1000 * right, rel=0.08)


@pytest.fixture(scope="module")
def status():
    truth, rng = Truth([rise_and_fall(0.5, 0.3)]), np.random.default_rng(1)
    fishery = truth.fishery(cvs={})
    fleet = replace(fishery.fleets[0], compositions=rng.multinomial(200, truth.compositions()))
    return integrated_status(fit_integrated(replace(fishery, fleets=[fleet])))


def test_the_projection_has_the_spread_of_finite_differences(status):
    mode, rng = status.fit.modes[0], np.random.default_rng(0)
    ahead = 2022, mode.design.fishery.fleets[0].catch[2020], 0.3
    # With no year classes to come, all the spread is the fit's.
    fishery = mode.design.fishery
    fishery = replace(fishery, assumptions=replace(fishery.assumptions, recruitment_sd=0))
    mode = replace(mode, design=replace(mode.design, fishery=fishery))
    base, _ = limit_catch(mode, *ahead)
    for deviation in mode.draw(3, rng):
        along = replace(mode, covariance=np.outer(deviation, deviation))
        moved, _ = limit_catch(replace(mode, theta=mode.theta + 1e-3 * deviation), *ahead)
        slope = np.log(moved / base) / 1e-3
        assert limit_catch(along, *ahead)[1] == approx(abs(slope), rel=0.02, abs=0.003)


def test_the_projection_grows_less_sure_and_refuses_a_catch_that_cannot_be_had(status):
    catch = status.fit.stocks[0].fleets[0].catch[2020]

    def spread(year, interim=catch, error=0):
        options = {"year": year, "model_error": error, "count": 4000}
        limit = from_projection(status, interim, **options, rng=np.random.default_rng(0))
        return np.log(limit.future.limit).std()

    assert spread(2021) < 0.8 * spread(2026)
    assert spread(2021, error=0.6) > np.hypot(spread(2021), 0.6)
    with refused(NoAdviceError, "interim_catch_too_high"):
        spread(2023, 50 * catch)


def test_year_classes_to_come_add_the_spread_of_their_draws(status):
    mode, rng = status.fit.modes[0], np.random.default_rng(0)
    mode = replace(mode, covariance=0 * mode.covariance)
    # With no fishing until the last year, its catch at a fixed F follows the year classes alone.
    stock = forecast_of(mode, rng.standard_normal((150, 8))).with_f_limit(0.3).until(2028, 0)
    assert limit_catch(mode, 2028, 0, 0.3)[1] == approx(np.log(stock.limit).std(), rel=0.2)


def test_the_forecast_continues_the_fitted_population(status):
    """A fit's last year, forecast from the year before it at the fitted F and year class."""
    mode = status.fit.modes[0]
    design, params = mode.design, mode.population.params
    by_year = ("f", "l50", "rise", "dome", "recruit_deviations")

    def but_last_year(table):
        return table._replace(**{name: getattr(table, name)[:-1] for name in by_year})

    shorter = replace(
        design,
        dims=replace(design.dims, years=design.dims.years[:-1]),
        start=but_last_year(design.start),
        positions=but_last_year(design.positions),
    )
    logs = {
        name: part.values[None] for name, part in final_state(replace(mode, design=shorter)).items()
    }
    logs |= {name: getattr(params, name)[-1:] for name in ("l50", "rise", "dome")}
    before, last = params.recruit_deviations[-2:]
    surprise = np.array([last - 0.4 * before]) / (0.6 * np.sqrt(1 - 0.4**2))
    stock = Forecast.start(replace(mode, design=shorter), logs, lambda _: surprise)
    stock = stock.at_f(np.exp(mode.f(design.status_year).values))
    assert stock.catch == approx(status.fit.fitted[1].predicted[-1], rel=1e-9)
    assert stock.numbers.ravel() == approx(np.exp(mode.population.last_numbers().values), rel=1e-9)
