"""The fits to sampled fish against R's, and against simulated truths."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.scorecard.aged import sampled, scored
from lbar.biology.sample_fits import fit_samples
from lbar.biology.sampled_fish import values_of_fits
from lbar.core.messages import Notes
from lbar.errors import InputError

approx = pytest.approx


def codes(fits):
    return {note.code for note in fits.notes}


def test_the_fits_are_those_of_r():
    """From nls, optim with optimHess, glm and lm, on the same simulated fish."""
    fits = fit_samples(sampled(1, False, "random")[0], None, None)
    curve = fits.growth
    assert fits.least_squares == approx((100.7308, 0.28489, -0.518382), rel=1e-4)
    found = curve.linf, curve.k, curve.t0, curve.cv_length
    assert found == approx((99.78553, 0.291892, -0.4977336, 0.1015198), rel=1e-3)
    assert curve.sds == approx([0.04059025, 0.09308128, 0.07396372, 0.0448136], rel=5e-3)
    assert fits.estimates["l_mat"][:2] == approx((54.42282, 0.01424811), rel=1e-4)
    assert fits.estimates["l_mat95"][:2] == approx((66.56235, 0.0244858), rel=1e-4)
    assert fits.estimates["b"][:2] == approx((3.098549, 0.00464437), rel=1e-5)
    assert (fits.design, fits.size_limit, fits.notes.warnings) == ("random", 0, [])


@pytest.mark.parametrize(
    "design",
    [
        "A size limit",
        pytest.param("A size limit, and a quota by class", marks=pytest.mark.slow),
        "That, with the unaged fish in the file",
    ],
)
def test_the_sampling_is_found_and_allowed_for(design):
    found = pd.DataFrame([scored(seed, design) for seed in range(30)]).astype(float).mean()
    assert found["nls K"] < -0.1
    assert (found["bias Linf"], found["bias K"]) == approx((0, 0), abs=0.05)
    assert min(found["cover Linf"], found["cover K"]) > 0.75


def test_the_sampling_can_be_stated():
    fish = sampled(0, True, "quota")[0]
    assert fit_samples(fish, None, None).design == "by_length"
    stated = fit_samples(fish, "random", 0)
    assert (stated.design, stated.size_limit) == ("random", 0)
    assert fit_samples(sampled(0, False, "random")[0], "by_length", None).design == "by_length"


def test_even_lengths_are_asked_about_unless_both_fits_agree():
    outcomes = set()
    for seed in range(4):
        fish, k = sampled(seed, how="yearly quota")
        try:
            fits = fit_samples(fish, None, None)
        except InputError as error:
            outcomes.add(error.problems[0].code)
        else:
            assert abs(np.log(fits.growth.k / k)) < 2.5 * fits.growth.sds[1]
    assert outcomes == {"sampling_unclear"}


def test_fractional_ages_do_not_bias_the_fit_by_length():
    """A short-lived fish, of which 150 in each class are aged in two seasons."""
    rng = np.random.default_rng(1)
    ages = np.arange(0.3, 3, 0.5)
    age = rng.choice(ages, 200_000, p=np.exp(-2.5 * ages) / np.exp(-2.5 * ages).sum())
    length = (22 * -np.expm1(-0.9 * (age + 0.1)) * rng.normal(1, 0.08, len(age))).round(1)
    fish = pd.DataFrame({"age": age, "length": length}).groupby(length // 1).head(150)
    fish = fish.assign(sex="", line=2, count=1.0, is_plus=False, mature=np.nan, weight=np.nan)
    fits = fit_samples(fish, None, None)
    assert fits.design == "by_length"
    assert (fits.growth.linf, fits.growth.k) == approx((22, 0.9), rel=0.1)


def test_counts_give_the_fits_of_the_fish_that_they_count():
    fish = sampled(1)[0].assign(weight=np.nan)
    counts = 1 + fish.index % 3
    counted = fit_samples(fish.assign(count=counts), None, None)
    listed = fit_samples(fish.loc[fish.index.repeat(counts)], None, None)
    assert counted.growth.covariance == approx(listed.growth.covariance, rel=1e-4)
    for name in ("l_mat", "l_mat95"):
        assert counted.estimates[name] == approx(listed.estimates[name])


def test_many_fish_in_fine_classes_give_the_truth():
    fish, k = sampled(1, how="all", pool=30_000, is_year_round=True)
    curve = fit_samples(fish, None, None).growth
    assert (curve.linf, curve.k, curve.cv_length) == approx((100, k, 0.1), rel=0.02)


def test_lengths_in_another_unit_leave_the_ogive_or_are_asked_about():
    fish = sampled(1)[0].assign(age=np.nan, weight=np.nan)
    few = fish.assign(length=fish["length"] * np.where(fish.index < 8, 10, 1))
    clean = fit_samples(fish[8:], None, None).estimates["l_mat95"].value
    assert fit_samples(few, None, None).estimates["l_mat95"].value == approx(clean, rel=0.01)
    for half in (fish, sampled(1)[0]):
        with pytest.raises(InputError) as asked:
            fit_samples(half.assign(length=half["length"] * 10 ** (half.index % 2)), None, None)
        assert asked.value.problems[0].code == "many_far_off"


def sexed(males):
    """The males are this share of the females' length, and mature earlier."""
    fish = pd.concat([sampled(3, False, "random")[0].assign(sex=sex) for sex in ("female", "male")])
    is_male = fish["sex"] == "male"
    return fish.assign(
        length=fish["length"] * np.where(is_male, males, 1), mature=np.fmax(fish["mature"], is_male)
    ).reset_index()


def test_the_sexes_are_apart_only_where_they_differ_and_the_ogive_is_the_females():
    assert fit_samples(sexed(1), None, None).by_sex == {}
    fits = fit_samples(fish := sexed(0.8), None, None)
    assert fits.by_sex["male"].linf / fits.by_sex["female"].linf == approx(0.8, rel=0.01)
    assert fits.estimates["l_mat"].value == approx(55, abs=2)
    # A fish that changes sex has no young males.
    changed = fish[(fish["sex"] == "male") == (fish["age"] > 3)]
    assert fit_samples(changed, None, None).by_sex == {}


def test_young_fish_alone_are_warned_of():
    fish = sampled(1, False, "random")[0]
    assert "no_plateau" in codes(fit_samples(fish[fish["age"] <= 5], None, None))


def test_slips_are_left_out_and_named():
    fish = sampled(1, False, "random")[0]
    clean = fit_samples(fish.drop(index=[3, 4, 5]), None, None)
    fish.loc[3, "length"] *= 10
    fish.loc[4, ["age", "length", "weight"]] = 44, 20, np.nan
    fish.loc[5, "weight"] *= 1000
    fits = fit_samples(fish, None, None)
    assert fits.max_age == clean.max_age
    assert (fits.growth.linf, fits.estimates["b"].value) == approx(
        (clean.growth.linf, clean.estimates["b"].value), rel=0.01
    )
    assert {"aged_far_off", "weights_far_off"} <= codes(fits)
    assert fits.left_out == {
        "growth": {"length far off": 2},
        "maturity": {"length far off": 2},
        "weight": {"length far off": 2, "weight far off": 1},
    }


@pytest.mark.parametrize(
    ("change", "lacking", "code"),
    [
        (lambda fish: fish[:15], "linf", "too_few_aged"),
        (
            lambda fish: fish.assign(length=150 - fish["length"], weight=np.nan),
            "linf",
            "growth_not_found",
        ),
        (lambda fish: fish.assign(mature=1 - fish["mature"]), "l_mat", "maturity_falls"),
        (lambda fish: fish.assign(mature=1.0), "l_mat", "too_few_staged"),
        (lambda fish: fish.assign(weight=fish["length"]), "b", "b_implausible"),
    ],
)
def test_what_cannot_be_fitted_gives_no_number(change, lacking, code, monkeypatch):
    # A note keeps only its own code, so the reason's is read as the warning is given.
    reasons = []
    monkeypatch.setattr(Notes, "add", lambda notes, said, **_: reasons.extend(said.codes))
    fits = fit_samples(change(sampled(1, False, "random")[0]), None, None)
    assert lacking not in values_of_fits(fits)
    assert {"sample_not_fitted", code} <= {*reasons}


def test_maturity_with_no_overlap_is_a_step_in_the_gap():
    fish = sampled(1, False, "random")[0].query("not 50 < length < 60")
    fits = fit_samples(fish.assign(mature=1.0 * (fish["length"] > 55)), None, None)
    assert fits.estimates["l_mat"].value == approx(55, abs=0.5)
    assert "l_mat95" not in fits.estimates
