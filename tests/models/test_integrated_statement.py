"""The fast path against model.py, in values and by finite differences, on many designs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest
from scipy.special import softmax, xlogy
from scipy.stats import norm
from support.fisheries import EXACT, LENGTHS, Truth, ogive, rise_and_fall

from lbar.models import Assumptions, Growth, Index, fit_integrated
from lbar.models.integrated import model
from lbar.models.integrated.design import design_of
from lbar.models.integrated.dimensions import Logs
from lbar.models.integrated.ensemble import Posterior
from lbar.models.integrated.members import members_of
from lbar.models.integrated.observations import (
    LognormalData,
    Observation,
    Residuals,
    Weighting,
    observations_of,
)
from lbar.models.integrated.search import Mode

approx = pytest.approx
F = rise_and_fall(0.3, 0.2, 9)
TRUTH = Truth([F, F[::-1] / 2, F / 3], [ogive(45, 55), ogive(25, 32, 3.0), ogive(60, 70)])
FLEETS = TRUTH.fishery().fleets
CATCHES = [
    lambda catch: catch,
    lambda catch: catch | {1994: 0, 1997: np.nan},
    lambda catch: {year: one for year, one in catch.items() if year > 1993},
    lambda catch: {1987: catch[1991], 1988: 0} | catch | {2001: catch[1999]},
]


def random_design(seed, **changes):
    """Each feature is on or off at random, so that 40 designs hold every pair of them."""
    rng = np.random.default_rng(seed)

    def any_of(*options):
        return options[rng.integers(len(options))]

    fleets = [
        replace(
            one.without_years(*any_of((0, 0), (1993, 1995), (1999, 1999))),
            catch=any_of(*CATCHES)(dict(one.catch)),
            pooled_from={1992: 1992, 1993: 1992, 1994: 1992} if seed % 3 == 0 else {},
            catch_cv=any_of({}, {1992: 0.5, 1998: 0.3}),
            discards=any_of(
                {}, {year: catch / 5 for year, catch in one.catch.items() if year > 1995}
            ),
        )
        for one in FLEETS[: any_of(1, 1, 2, 3)]
    ]
    years = TRUTH.years[any_of(slice(None), slice(1, None, 2))]
    kind, cv = any_of("weight", "numbers"), any_of(None, rng.uniform(0.1, 0.4, len(years)))
    index = Index(years, rng.lognormal(3, 0.3, len(years)), cv, kind=kind)
    fishery = TRUTH.fishery(
        fleets=fleets,
        growth=Growth(linf=100, k=any_of(0.2, 0.5), m=0.25, t0=any_of(0, -1), cv_length=0.08),
        males=any_of(None, Growth(linf=80, k=0.3, m=0.35)),
        l_mat95=any_of(None, 65),
        b=any_of(3, 2.8),
        cvs=any_of({}, EXACT, {"linf": 0}, {"k": 0, "cv_length": 0}),
        lorenzen=any_of(False, True),
        catch_kind=any_of("weight", "numbers"),
        index=any_of(None, index),
        indices=any_of([], [replace(index, name=gear, gear=gear) for gear in ("gear 1", "dive")]),
        surveys=any_of([], [replace(FLEETS[1], name="dive", catch={})]),
        assumptions=Assumptions(
            selectivity=any_of("either", "flat", "dome"),
            drift=any_of(0, 0.03),
            size_limits=any_of({}, {1995: 48}),
            start=any_of("either", "unfished"),
            steepness=any_of(0.3, 0.75),
            recruitment_sd=any_of(0, 0.6),
        ),
    )
    fishery = replace(fishery, **changes)
    fishery = any_of(fishery, fishery, fishery, fishery.without_catch())
    fishery = any_of(*members_of(fishery).values())
    design, scale = design_of(fishery, any_of((), (1996,))), any_of(1, 0.3)
    design = design.weighted(
        Weighting(*rng.uniform(0.01, 0.3, 2), scale) for _ in design.observations
    )
    theta = rng.normal(0, 0.1, design.size)
    # L50 may be above its ceiling, and F more than the stock could bear for ever.
    theta[design.positions.l50[:, 0]] += any_of(0, 0.5)
    theta[design.positions.f] += any_of(0, 1.5)
    return design, np.append(0, theta[1:]), rng


def as_stated(design, theta):
    p = design.parameters(theta)
    stock, terms = model.predict(p, design), model.negative_log_posterior(p, design)
    at_length = model.fishing_mortality(p, model.selectivity(p, design.dims))
    years = design.dims.at(design.fishery.years)
    f = at_length[years][:, design.dims.lengths < 1].max(axis=1)
    l95 = design.dims.unit * (np.exp(p.l50[-1, 0]) + np.exp(p.rise[-1, 0]) + 0.015)
    is_fished = f > 1e-9
    logs = np.log([*f[is_fished], *-np.log(stock.spr[years[is_fished]]), *stock.depletion, l95])
    return terms, np.append(sum(terms.values()), logs), years[is_fished]


@pytest.mark.parametrize("seed", range(40))
def test_the_fast_path_has_the_stated_values_and_their_derivatives(seed):
    design, theta, rng = random_design(seed)
    terms, stated, years = as_stated(design, theta)
    fast, mode = Mode(design, theta), Posterior(design, theta, np.eye(design.size), 1.0, None)
    assert {data.key: found.nll for data, found in fast.residuals.items()} == approx(
        {data.key: terms[data.key] for data in design.observations}, rel=1e-9
    )
    every_year = np.arange(len(design.dims.years))
    logs = mode.f(years), mode.loglog_spr(years), mode.depletion(every_year)
    logs += (mode.rising_limb(0, every_year[-1])[1],)
    assert np.concatenate([[fast.nll], *(one.values for one in logs)]) == approx(
        stated, rel=1e-12, abs=1e-8
    )

    # A random direction tests every parameter at once.
    jacobian = np.vstack([np.append(0, fast.derivatives()[0]), *(one.jacobian for one in logs)])
    for direction in np.pad(rng.standard_normal((2, design.size - 1)), ((0, 0), (1, 0))):
        up, down = (as_stated(design, theta + step * direction)[1] for step in (1e-6, -1e-6))
        assert jacobian @ direction == approx((up - down) / 2e-6, rel=1e-5, abs=1e-5)


def test_the_information_is_the_curvature_where_the_data_are_met_exactly():
    design, theta, rng = random_design(0)
    design = design_of(replace(design.fishery, assumptions=Assumptions(drift=0)))
    theta = np.zeros(design.size)
    # With F on its prior mean too, no term is in its heavy tail.
    theta[design.positions.f] = np.where(design.positions.f, np.log(0.1) - design.start.f, 0)
    found = Mode(design, theta)
    design = replace(
        design,
        observations=tuple(
            replace(d, observed=one.predicted) for d, one in found.residuals.items()
        ),
        level_prior=(found.level.predicted[0], 1e6),
    )
    direction = np.append(0, rng.standard_normal(design.size - 1))
    up, middle, down = (as_stated(design, theta + h * direction)[1][0] for h in (1e-4, 0, -1e-4))
    curvature = direction[1:] @ Mode(design, theta).derivatives()[1] @ direction[1:]
    assert curvature == approx((up - 2 * middle + down) / 1e-8, rel=1e-4)


def test_the_stated_model_gives_the_independent_simulators_stock():
    """At the true F and selectivity. The simulator has 8 steps a year, and the model has one."""
    truth = Truth([rise_and_fall(0.45, 0.2)])
    design = design_of(truth.fishery(assumptions=Assumptions(selectivity="flat", start="unfished")))
    f, same = design.start.f.copy(), np.ones_like(design.start.f)
    f[design.dims.at(truth.years), 0] = np.log(truth.f[0])
    p = design.start._replace(f=f, l50=np.log(0.4) * same, rise=np.log(0.1 - 0.015) * same)
    stock = model.predict(p, design)
    assert (stock.spr[-1], stock.depletion[-1]) == approx((truth.spr(), truth.depletion), abs=0.01)
    assert stock.depletion[0] == approx(1)


def add_observation(monkeypatch, make):
    """`make` is given each design's dimensions and other observations."""

    def with_it(fishery, dims, gears):
        usual = [*observations_of(fishery, dims, gears)]
        return [*usual, make(dims, usual)]

    monkeypatch.setattr("lbar.models.integrated.design.observations_of", with_it)


def test_a_new_source_of_data_is_one_class(monkeypatch):
    """A survey of absolute biomass, beside which F must be the catch over that biomass."""

    class Survey(LognormalData):
        series = "survey"

        def residuals(self, totals, params, positions):
            totals.jacobian[:, 0, positions.r0] += 1
            logs = Logs(totals.values[:, 0] + params.r0, totals.jacobian[:, 0])
            return Residuals.normal(logs, self.observed, self.sd)

    truth = Truth([rise_and_fall(0.45, 0.2, 15)])
    biomass = 2 * truth.index()[-3:]
    data = {"years": truth.years[-3:], "observed": np.log(biomass), "stated_sd": np.full(3, 1e-3)}
    add_observation(
        monkeypatch, lambda dims, _: Survey(name="", dims=dims, gear=0, power=3, **data)
    )
    flat = Assumptions(selectivity="flat", catch_cv=1e-3)
    fit = fit_integrated(truth.fishery(index=None, assumptions=flat))
    assert [one.series for one in fit.fitted] == ["composition", "catch", "survey"]
    for found in (fit, fit.refit_nearby(fit.stocks[0].without_years(1995, 1995))):
        assert found.estimate("f").value == approx(truth.catch()[-1] / biomass[-1], rel=0.02)


READ_AGES = np.arange(6)


@dataclass(frozen=True, eq=False, kw_only=True)
class AgeData(Observation):
    """Aged fish, as a multinomial within each length class. With no `edges` there is one class.

    `observed` has counts by year, group and class. A group is an age as it was read, with error
    and a plus group, and a sex too if `is_sexed`.
    """

    series = "ages"
    is_sexed: bool = False

    @cached_property
    def by_age(self):
        sexes, ages = self.dims.ages.shape
        true_ages = (np.arange(ages) + 0.5) / self.dims.steps
        below = norm.cdf(READ_AGES[1:, None], true_ages, 0.1 * true_ages)
        read_as = np.diff(below, axis=0, prepend=0, append=1)
        by_sex = np.eye(sexes) if self.is_sexed else np.ones((1, sexes))
        return np.einsum("gs,ra->grsa", by_sex, read_as).reshape(-1, sexes, ages)

    def residuals(self, totals, params, positions):
        shares = softmax(totals.values.reshape(self.observed.shape), axis=1)
        d_log = totals.jacobian.reshape(*shares.shape, -1)
        d_log -= (shares[..., None] * d_log).sum(axis=1, keepdims=True)
        fish = self.observed.sum(axis=1, keepdims=True)
        expected = fish * (0.99 * shares + 0.01 / shares.shape[1])
        pearson = (expected - self.observed) / np.sqrt(expected)
        jacobian = (0.99 * fish * shares / np.sqrt(expected))[..., None] * d_log
        nll = xlogy(self.observed, self.observed / expected).sum()
        return Residuals(nll, pearson.ravel(), jacobian.reshape(shares.size, -1), expected)

    def summarised(self, values):
        by_group = values.sum(axis=2)
        return by_group @ np.resize(READ_AGES, by_group.shape[1]) / by_group.sum(axis=1)

    def errors(self, residuals, covariance):
        fish = self.observed.sum(axis=(1, 2))
        return {"predicted_se": np.nan * fish, "weight": fish, "sigma": READ_AGES.std()}


def nll_ages(data, totals, p):
    totals = totals.reshape(data.observed.shape) + 1e-200
    shares = 0.99 * totals / totals.sum(axis=1, keepdims=True) + 0.01 / totals.shape[1]
    expected = shares * data.observed.sum(axis=1, keepdims=True)
    return xlogy(data.observed, data.observed / expected).sum()


@pytest.mark.parametrize("is_given_length", [False, True])
@pytest.mark.parametrize("is_sexed", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_ages_are_one_class_and_one_likelihood(monkeypatch, seed, is_sexed, is_given_length):
    def ages(dims, usual):
        lengths = [data for data in usual if data.series == "composition"][-1]
        edges = lengths.edges[1:-1:2] if is_given_length else ()
        groups = len(READ_AGES) * (len(dims.m) if is_sexed else 1)
        counts = np.random.default_rng(0).poisson(3, (3, groups, len(edges) + 1))
        place = {"dims": dims, "gear": lengths.gear, "years": lengths.years[-3:], "edges": edges}
        return AgeData(name="", observed=counts, is_sexed=is_sexed, **place)

    add_observation(monkeypatch, ages)
    monkeypatch.setitem(model.LIKELIHOODS, AgeData, nll_ages)
    design, theta, rng = random_design(seed, males=Growth(linf=80, k=0.3, m=0.35) if seed else None)
    fast = Mode(design, theta)
    terms, stated, _ = as_stated(design, theta)
    assert fast.residuals[design.observations[-1]].nll == approx(terms["ages", ""], rel=1e-9)
    assert fast.nll == approx(stated[0], rel=1e-9)
    # The ages' own gradient, which the other terms' could otherwise drown.
    _, pearson, jacobian, _ = fast.residuals[design.observations[-1]]
    for direction in np.pad(rng.standard_normal((2, design.size - 1)), ((0, 0), (1, 0))):
        up, down = (as_stated(design, theta + h * direction)[0]["ages", ""] for h in (1e-6, -1e-6))
        assert pearson @ jacobian @ direction == approx((up - down) / 2e-6, rel=1e-5, abs=1e-5)


def test_what_is_counted_by_sex_age_and_length_is_the_fish_of_that_sex_age_and_length():
    design, theta, _ = random_design(1, males=Growth(linf=80, k=0.3, m=0.35))
    dims, lengths = design.dims, design.observations[0]

    class OldMales(AgeData):
        by_age = np.zeros((1, *dims.ages.shape))
        by_age[0, 1, 4:] = 1

    edge = lengths.edges[3]
    data = OldMales(
        name="", dims=dims, gear=0, years=lengths.years[-1:], observed=None, edges=[edge]
    )
    stock = model.predict(design.parameters(theta), design)
    caught = stock.numbers[data.at[0], 1, 4:].sum(axis=0) * stock.selected[data.at[0], 0]
    is_short = dims.lengths * dims.unit < edge
    assert model.counted(data, stock)[0] == approx(
        [caught[is_short].sum(), caught[~is_short].sum()]
    )


def test_the_search_takes_ages_and_they_correct_a_wrong_k(monkeypatch):
    """The ages are those of an equilibrium under M alone, by quadrature, for a K of 0.3."""
    truth = Truth([np.full(6, 1e-3)], [ogive(30, 38)], ({"linf": 100, "k": 0.3, "m": 0.3},))
    true_ages = np.arange(0.005, 40, 0.01)
    means = 100 * -np.expm1(-0.3 * true_ages)
    caught = norm.pdf(LENGTHS[:, None], means, 0.1 * means) * np.exp(-0.3 * true_ages)
    below = norm.cdf(READ_AGES[1:, None], true_ages, 0.1 * true_ages)
    by_age = np.diff(below, axis=0, prepend=0, append=1) @ caught.T * ogive(30, 38)
    counts = np.add.reduceat(by_age, [0, 44, 56, 68], axis=1)
    observed = np.tile(1000 * counts / counts.sum(), (6, 1, 1))
    data = {"gear": 0, "years": truth.years, "observed": observed, "edges": [44, 56, 68]}
    add_observation(monkeypatch, lambda dims, _: AgeData(name="", dims=dims, **data))
    growth = Growth(linf=100, k=0.24, m=0.3)
    fishery = truth.fishery(
        lambda catch: catch[:0], index=None, growth=growth, cvs=EXACT | {"k": 0.3}
    )
    fit = fit_integrated(fishery)
    assert [series.series for series in fit.fitted] == ["composition", "ages"]
    assert fit.estimate("k").value == approx(0.3, rel=0.07)
