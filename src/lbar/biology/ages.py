"""Screen the ages in a file of sampled fish, before growth is fitted to them.

Real ages must be told apart from codes such as 99 for an unread otolith, from ages in months or
days, and from plus groups. A plus group is an age that includes all older fish. A plus group that
the file does not mark shows as a "pile": an age with more fish than the decline in numbers over the
younger ages predicts. Where the ages could mean two things, an InputError asks the user which.

Each row of a table is `count` fish. `age` is in years, and `written_age` is the number in the file.
A table named `aged` holds only fish with a length, and an age that is neither a code nor a plus
group.
"""

import contextlib
import math

import numpy as np
import pandas as pd

from lbar.biology import growth
from lbar.biology.growth import FEWEST_AGES, number_of, quantile_of
from lbar.config.life_history import LifeHistoryValues
from lbar.config.source import Reading
from lbar.core.messages import Notes, flag
from lbar.errors import CannotFitError, InputError

UNREAD_CODES = [99, 99.9, 999, 9999]
# A gap is the ratio of an age to the next younger age in the file. Above these gaps, an old age may
# be a typing error or a code. They apply to an age with under 3 fish, to an age with 3 or more, and
# to an age that is in UNREAD_CODES.
LONE_GAP = 1.75
SHARED_GAP = 1.4
CODE_GAP = 1.1
# One of UNREAD_CODES that is this many times the oldest other age is taken as a code without
# asking.
CERTAIN_CODE_GAP = 1.5
# A pile has at least this many fish, and over this many times the expected number. The excess must
# be significant at this level.
FEWEST_IN_A_PILE = 5
PILE_RATIO = 1.5
PILE_CHANCE = 0.01
# An inner pile is a pile at any age, which need not be the oldest. The test for one needs this many
# fish of that age, and assumes this CV of length at age.
FEWEST_IN_AN_INNER_PILE = 30
LENGTH_CV = 0.1
# A real oldest age seldom holds more than this share of the fish. The share counts as evidence of a
# plus group only if it comes to at least this many fish.
FULL_SHARE = 0.01
FEWEST_WHEN_FULL = 10
# Ages may be in months if the oldest is at least the first number and the fitted K is under the
# second. Each key is the upper limit of Linf, in cm, to which the pair applies.
SLOW_GROWTH = {20.0: (12, 0.25), 35.0: (20, 0.22), math.inf: (30, 0.1)}
# Ages above the first limit may not be in years. Ages above the second are always refused.
OLDEST_LIKELY = 120
OLDEST_POSSIBLE = 300
# No fish of 3 months is longer than both 12 cm and 35% of its Linf. So if the fish of age 3 or less
# are that long, the ages are in years.
INFANT_AGE = 3
INFANT_CM = 12.0
INFANT_SHARE = 0.35
# That test is used only if no age is above this, since a curve with a very negative t0 also makes
# young fish long. It also needs this many young fish.
OLDEST_BY_INFANTS = 60
FEWEST_INFANTS = 5
# If the stated K is this many times the fitted K, the fitted K may be per month or per day.
OTHER_UNIT = 5.0
# M times the oldest age is usually about 5.4. Above this product, the ages may not be in years.
MOST_LIFESPANS = 12.0


def _unread_codes(fish: pd.DataFrame) -> list[float]:
    """Return the written ages that are really codes for a fish whose age was not read.

    One of UNREAD_CODES counts if it is far above all other ages, or far more common than the ages
    near it. An age of 0 counts if too many fish of that age are long.
    """
    from scipy.stats import poisson

    counts = fish.groupby("written_age")["count"].sum()
    real = counts.drop(UNREAD_CODES, errors="ignore")
    codes = []
    for code in counts.index.intersection(UNREAD_CODES):
        usual = (real[abs(real.index - code) <= 5].sum() + 1) / 10
        is_heaped = counts[code] > 3 * usual and poisson.sf(counts[code] - 1, usual) < 0.001
        if is_heaped or not code < CERTAIN_CODE_GAP * real.index.max():
            codes.append(code)
    # If 0 means unread, many fish of "age 0" are longer than typical fish of age 2 or so.
    zeros = fish[fish["written_age"] == 0]
    grown = fish[fish["age"] >= 2]
    if len(zeros) and len(grown):
        youngest = grown[grown["age"] < grown["age"].min() + 1]
        is_long = zeros["length"] > quantile_of(youngest, "length", 0.5)
        if zeros["count"][is_long].sum() > max(0.1 * zeros["count"].sum(), 1):
            codes.append(0)
    return codes


def _without_lone_oldest(aged: pd.DataFrame) -> pd.DataFrame:
    """Return `aged` without the oldest fish, if their ages are isolated and clearly wrong.

    An isolated age lies far above the next younger age. It is clearly wrong if the fish also lie
    far from the growth curve. Otherwise, raise an InputError that asks whether the age is real.
    """
    counts = aged.groupby("written_age")["count"].sum()
    for position in range(max(len(counts) - 3, FEWEST_AGES), len(counts)):
        younger, age = counts.index[[position - 1, position]]
        gap = SHARED_GAP if counts[age] >= 3 else LONE_GAP
        if age <= (CODE_GAP if age in UNREAD_CODES else gap) * younger or age - younger <= 3:
            continue
        is_beyond = aged["written_age"] >= age
        with contextlib.suppress(CannotFitError):
            if growth.is_far_off(aged)[is_beyond].all():
                return aged[~is_beyond]
        raise InputError.of(
            "oldest_alone",
            line=aged["line"][is_beyond].iloc[0],
            age=age,
            younger=younger,
            if_real=flag("oldest-age", f"{counts.index[-1]:g}"),
            if_not=flag("oldest-age", f"{younger:g}"),
        )
    return aged


def _may_not_be_years(aged: pd.DataFrame, centimetres: float, stated: LifeHistoryValues) -> bool:
    """Return whether growth or M would be more plausible if the ages were months or days.

    `centimetres` is the number of cm in one unit of length. `stated` has the user's own values.
    """
    oldest = aged["age"].max()
    try:
        linf, k, _ = growth.least_squares_growth(growth.AgedCells(aged), is_robust=True)
    except CannotFitError:
        linf = k = math.nan
    if stated.k and math.isfinite(k):
        return oldest >= 12 and stated.k.value > max(OTHER_UNIT * k, 6 / oldest)
    if stated.m:
        return oldest >= 12 and stated.m.value * oldest > MOST_LIFESPANS
    # If growth does not level off in the sample, the fitted Linf can be far too large, so cap it.
    linf = min(linf, 1.3 * aged["length"].quantile(0.98))
    infants = aged[aged["age"] <= INFANT_AGE]
    longest_infant = max(INFANT_CM / centimetres, INFANT_SHARE * linf)
    can_judge_infants = oldest <= OLDEST_BY_INFANTS and number_of(infants) >= FEWEST_INFANTS
    if can_judge_infants and quantile_of(infants, "length", 0.75) > longest_infant:
        return False
    old, slow = SLOW_GROWTH[min(size for size in SLOW_GROWTH if not size <= linf * centimetres)]
    return oldest > OLDEST_LIKELY or (oldest >= old and k < slow)


def _piled_age(aged: pd.DataFrame) -> float | None:
    """Return the oldest age in whole years if it looks like an unmarked plus group, else None."""
    from scipy.stats import binom

    years = (aged["age"] + 1e-9) // 1
    counts = np.bincount((years - years.min()).astype(int), aged["count"])
    last = counts[-1]
    if len(counts) < FEWEST_AGES or last < FEWEST_IN_A_PILE:
        return None
    # A catch curve through the 3 to 7 ages before the last, from the mode on, gives the survival.
    limb = counts[np.clip(counts[:-1].argmax(), len(counts) - 8, len(counts) - 4) : -1] + 0.5
    slope = np.polyfit(range(len(limb)), np.log(limb), 1, w=np.sqrt(limb))[0]
    survival = min(math.exp(slope), 1)
    three_before = counts[-4:-1].sum()
    expected = three_before / sum(survival ** -np.arange(1.0, 4))
    chance = binom.sf(last - 1, round(last + three_before), expected / (expected + three_before))
    is_heaped = last > max(PILE_RATIO * expected, counts[-2]) and chance < PILE_CHANCE
    # When mortality is high, a plus group need not outnumber the age before it. It shows instead as
    # a well-filled last age, where a real age would be followed by some older fish.
    dying = max(1 - survival, 0.2)
    is_full = last > max(expected / math.sqrt(dying), FULL_SHARE * counts.sum())
    ends_abruptly = is_full and last >= FEWEST_WHEN_FULL and dying**last < PILE_CHANCE
    return years.max() if is_heaped or ends_abruptly else None


def _refuse_inner_pile(aged: pd.DataFrame) -> None:
    """Raise InputError if an age looks like a plus group in one part of the file.

    The fish of such an age are both too many and too long, compared with the neighbouring ages.
    """
    years = (aged["age"] + 1e-9) // 1
    counts = aged["count"].groupby(years).sum()
    for age, count in counts[counts >= FEWEST_IN_AN_INNER_PILE].items():
        if count < PILE_RATIO * max(counts.get(age - 1, math.inf), 2 * counts.get(age + 1, 0)):
            continue
        # The two ages before it, the age itself, and the two ages after it.
        groups = [aged[years.isin(age + np.array(steps))] for steps in ([-2, -1], [0], [1, 2])]
        sizes = np.array([*map(number_of, groups)])
        if sizes.min() < FEWEST_WHEN_FULL:
            continue
        younger, piled, older = (quantile_of(group, "length", 0.5) for group in groups)
        # A strong year class is common too, but its length lies between those of its neighbours.
        error = LENGTH_CV * piled * math.sqrt(sum([0.25, 1, 0.25] / sizes))
        if piled - (younger + older) / 2 > 3 * error and piled > older - error:
            written = f"{groups[1]['written_age'].min():g}"
            oldest = flag("oldest-age", f"{aged['written_age'].max():g}")
            raise InputError.of(
                "inner_pile", age=written, fix=flag("plus-group", written), other_fix=oldest
            )


def screened(
    fish: pd.DataFrame,
    reading: Reading,
    centimetres: float,
    stated: LifeHistoryValues,
    notes: Notes,
) -> pd.DataFrame:
    """Return the fish with `age` NaN where it was a code, and any plus group marked `is_plus`.

    `fish` come from one source and one species, and `reading` has the user's settings for that
    source. `centimetres` is the number of cm in one unit of length, and `stated` has the life
    history that the user gave. What is found is appended to `notes`.
    """
    oldest_age = reading.oldest_age
    written = fish["written_age"]
    codes = _unread_codes(fish)
    if oldest_age:
        codes = sorted({*codes, *written[written > oldest_age]} - {oldest_age})
    if codes:
        notes.note("ages_unread", codes=[f"{code:g}" for code in codes])
    is_read = written.notna() & ~written.isin(codes)
    is_plus = is_read & (fish["is_plus"] | (written >= (reading.plus_group or math.inf)))
    fish = fish.assign(age=fish["age"].where(is_read), is_plus=is_plus)
    aged = fish[is_read & ~is_plus & (fish["length"] > 0)]
    if aged.empty:
        return fish
    if not oldest_age:
        aged = _without_lone_oldest(aged)
        _refuse_inner_pile(aged)
    oldest = aged["age"].max()
    lacks_unit = not aged["has_age_unit"].all()
    if oldest > OLDEST_POSSIBLE or (lacks_unit and _may_not_be_years(aged, centimetres, stated)):
        raise InputError.of("age_unit_unclear", oldest=oldest)
    pile = None if oldest_age or is_plus.any() else _piled_age(aged)
    if pile:
        is_plus = fish["age"] >= pile - 1e-9
    youngest = written[is_plus].min()
    count = fish["count"][is_plus].sum()
    if pile:
        fix = flag("oldest-age", f"{written[is_plus].max():g}")
        notes.warn("ages_piled", age=youngest, count=count, fix=fix)
    elif is_plus.any():
        notes.warn("ages_plus_group", age=youngest, count=count)
    return fish.assign(is_plus=is_plus)
