"""Growth from simulated samples of aged fish, which lbar is told nothing about."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measuring import say
from lbar.biology.sample_fits import LEAST_REACHED, fit_samples
from lbar.errors import InputError

LINF, T0, CV, CLASS_WIDTH, QUOTA, AT_RANDOM = 100.0, -0.5, 0.1, 2.0, 12, 420
YEARS = 4
DESIGNS = {
    "At random": {},
    "At random, all year round": {"is_year_round": True},
    "At random, from young fish only": {"how": "young"},
    "A gear that misses small fish": {"how": "gear"},
    "A size limit": {"has_limit": True},
    "A size limit, and a quota by class": {"has_limit": True, "how": "quota"},
    "The same, from a quarter as many fish": {"has_limit": True, "how": "quota", "pool": 2000},
    "The same, from five times as many": {"has_limit": True, "how": "quota", "pool": 40_000},
    "The same, with variable year classes": {
        "has_limit": True,
        "how": "quota",
        "recruitment_sd": 0.5,
    },
    "That, with the unaged fish in the file": {
        "has_limit": True,
        "how": "with unaged",
        "recruitment_sd": 0.5,
    },
    "A quota by class, all year round": {"how": "quota", "is_year_round": True},
    "A quota in each of four years": {"how": "yearly quota"},
    "A size limit, and even classes with no quota": {"has_limit": True, "how": "even"},
}


def sampled(
    seed, has_limit=False, how="random", recruitment_sd=0, pool=8000, *, is_year_round=False
):
    """Return the fish and their true K. Maturity is 50% at 55 and 95% at 65, and b is 3.1."""
    rng = np.random.default_rng([5, seed])
    k, limit = rng.uniform(0.1, 0.35), rng.uniform(30, 50)
    z = k * rng.uniform(1, 2.5)
    ages = np.arange(1, 12 / z)
    numbers = np.exp(-z * ages + recruitment_sd * rng.standard_normal(len(ages)))
    age = rng.choice(ages, pool, p=numbers / numbers.sum())
    if is_year_round:
        age = (age + rng.random(pool)).round(2)
    length = (LINF * -np.expm1(-k * (age - T0)) * rng.normal(1, CV, pool)).round(1)
    columns = {
        "length": length,
        "age": age,
        "mature": 1.0 * (rng.random(pool) < 1 / (1 + 19 ** ((55 - length) / 10))),
        "weight": (1e-5 * length**3.1 * rng.lognormal(0, 0.1, pool)).round(4),
    }
    fish = pd.DataFrame(columns)
    if has_limit:
        fish = fish[length >= limit]
    if how == "gear":
        # It takes half of the fish at 45 to 65, and 95% of those 10 longer.
        fish = fish[rng.random(pool) < 1 / (1 + 19 ** ((limit + 15 - length) / 10))]
    if how == "young":
        fish = fish[age <= max(1.2 / k, 4)]
    fish = fish.reset_index(drop=True)
    classes = fish["length"] // CLASS_WIDTH
    if how == "even":
        is_aged = rng.random(len(fish)) < QUOTA / classes.groupby(classes).transform("size")
    elif how == "yearly quota":
        is_aged = fish.groupby([classes, fish.index % YEARS]).cumcount() < QUOTA / YEARS
        # One otolith in ten cannot be read, so no quota shows.
        is_aged &= rng.random(len(fish)) < 0.9
    elif how in ("quota", "with unaged"):
        is_aged = fish.groupby(classes).cumcount() < QUOTA
    else:
        is_aged = fish.index < (pool if how == "all" else AT_RANDOM)
    fish = fish.assign(age=fish["age"].where(is_aged)) if how == "with unaged" else fish[is_aged]
    return fish.assign(sex="", line=fish.index + 2, count=1.0, is_plus=False), k


def scored(seed, design):
    """Score one sample. Where lbar asks how the fish were chosen, it is told the truth."""
    fish, k = sampled(seed, **DESIGNS[design])
    is_random = DESIGNS[design].get("how", "random") in ("random", "young", "gear")
    try:
        fits, is_asked = fit_samples(fish, None, None), False
    except InputError:
        fits, is_asked = fit_samples(fish, "random" if is_random else "by_length", None), True
    curve = fits.growth
    if curve is None or fits.reached < LEAST_REACHED:
        return {"fitted": 0}
    errors = np.log([curve.linf / LINF, curve.k / k])
    covers = np.abs(errors) < 1.645 * curve.sds[:2]
    plain = np.log(np.divide(fits.least_squares[:2], [LINF, k]))
    return {
        "fitted": 1,
        "asked": is_asked,
        "by length": fits.design == "by_length" and not is_asked,
        "bias Linf": errors[0],
        "bias K": errors[1],
        "cover Linf": covers[0],
        "cover K": covers[1],
        "error K": abs(errors[1]),
        "nls K": plain[1],
    }


def growth_from_samples(each, samples):
    scores = {name: each(partial(scored, design=name), range(samples)) for name in DESIGNS}
    means = pd.DataFrame({name: rows.astype(float).mean() for name, rows in scores.items()}).T
    say(f"Means of {samples} samples. Errors are in logs, and the intervals are 90% ones.")
    say(means.map("{:.1%}".format).to_string())
