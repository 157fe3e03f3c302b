"""Growth from simulated samples of aged fish, which lbar is told nothing about."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measuring import say
from lbar.life.samples import fit_samples

LINF, T0, CV, CLASS_WIDTH, QUOTA, AT_RANDOM = 100.0, -0.5, 0.1, 2.0, 12, 420
# Whether there is a size limit, how fish are chosen, the log SD of year classes, and the pool.
DESIGNS = {
    "At random": (False, "random", 0, 8000),
    "A size limit": (True, "random", 0, 8000),
    "A size limit, and a quota by class": (True, "quota", 0, 8000),
    "The same, from a quarter as many fish": (True, "quota", 0, 2000),
    "The same, from five times as many": (True, "quota", 0, 40_000),
    "The same, with variable year classes": (True, "quota", 0.5, 8000),
    "That, with the unaged fish in the file": (True, "with unaged", 0.5, 8000),
    "A size limit, and even classes with no quota": (True, "even", 0, 8000),
}


def sampled(seed, has_limit, how, recruitment_sd=0, pool=8000):
    """The fish, and their true K. Maturity is 50% at 55 and 95% at 65, and b is 3.1."""
    rng = np.random.default_rng([5, seed])
    k, limit = rng.uniform(0.1, 0.35), rng.uniform(30, 50) * has_limit
    z = k * rng.uniform(1, 2.5)
    ages = np.arange(1, 12 / z)
    numbers = np.exp(-z * ages + recruitment_sd * rng.standard_normal(len(ages)))
    age = rng.choice(ages, pool, p=numbers / numbers.sum())
    length = (LINF * -np.expm1(-k * (age - T0)) * rng.normal(1, CV, pool)).round(1)
    columns = {
        "length": length,
        "age": age,
        "mature": 1.0 * (rng.random(pool) < 1 / (1 + 19 ** ((55 - length) / 10))),
        "weight": (1e-5 * length**3.1 * rng.lognormal(0, 0.1, pool)).round(4),
    }
    fish = pd.DataFrame(columns)[length >= limit].reset_index(drop=True)
    classes = fish.groupby(fish["length"] // CLASS_WIDTH)["length"]
    is_aged = {
        "random": fish.index < AT_RANDOM,
        "even": rng.random(len(fish)) < QUOTA / classes.transform("size"),
    }.get(how, classes.cumcount() < QUOTA)
    fish = fish.assign(age=fish["age"].where(is_aged)) if how == "with unaged" else fish[is_aged]
    return fish.assign(sex="", line=fish.index + 2), k


def scored(seed, design):
    fish, k = sampled(seed, *DESIGNS[design])
    if not (curve := (fits := fit_samples(fish, None, None)).growth):
        return {"fitted": 0}
    errors = np.log([curve.linf / LINF, curve.k / k])
    covers = np.abs(errors) < 1.645 * curve.sds[:2]
    plain = np.log(np.divide(fits.least_squares[:2], [LINF, k]))
    names = "fitted", "bias Linf", "bias K", "cover Linf", "cover K", "error K", "nls Linf", "nls K"
    return dict(zip(names, [1, *errors, *covers, abs(errors[1]), *plain], strict=True))


def growth_from_samples(each, samples):
    rows = {name: each(partial(scored, design=name), range(samples)) for name in DESIGNS}
    means = pd.DataFrame({name: one.astype(float).mean() for name, one in rows.items()}).T
    say(f"Means of {samples} samples. Errors are in logs, and the intervals are 90% ones.")
    say(means.map("{:.1%}".format).to_string())
