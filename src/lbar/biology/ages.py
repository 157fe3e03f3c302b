"""Screen the ages in a file of sampled fish, before growth is fitted to them.

Real ages are told from codes for unread ones, from ages in months or days, and from plus groups.
A plus group is an age that holds all older fish too. One that the file does not mark shows as a
pile: an age with more fish than the decline of the others leads to. Where the ages could mean two
things, an InputError asks the user.

`age` is in years, and `written_age` is as the file has it. The aged fish are those with a length
and an age that is neither a code nor a plus group.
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
# An age that is this many times the next may be a slip or a code. A smaller gap is enough for one
# that several fish share, and a smaller still for one of the usual codes.
LONE_GAP = 1.75
SHARED_GAP = 1.4
CODE_GAP = 1.1
# At this gap, one of the usual codes is taken as a code without asking.
CERTAIN_CODE_GAP = 1.5
# A pile has at least this many fish, and this many times as many as expected, at this chance.
FEWEST_IN_A_PILE = 5
PILE_RATIO = 1.5
PILE_CHANCE = 0.01
# An age before the last is tested as a pile with this many fish, at this usual CV of length at age.
FEWEST_IN_AN_INNER_PILE = 30
LENGTH_CV = 0.1
# A true oldest age seldom has this share of the fish. Fewer fish than this can be there by chance.
FULL_SHARE = 0.01
FEWEST_WHEN_FULL = 10
# For a fish under each Linf in cm, ages could be months when they run this high and K is this low.
SLOW_GROWTH = {20.0: (12, 0.25), 35.0: (20, 0.22), math.inf: (30, 0.1)}
OLDEST_LIKELY = 120
OLDEST_POSSIBLE = 300
# At this age in months, no fish has both this length in cm and this share of its Linf.
INFANT_AGE = 3
INFANT_CM = 12.0
INFANT_SHARE = 0.35
# That is trusted only if no age is over this, as a curve with a low t0 could mimic it.
OLDEST_BY_INFANTS = 60
FEWEST_INFANTS = 5
# A fitted K this many times under a stated one is per month or per day.
OTHER_UNIT = 5.0
# M times the oldest age is usually about 5.4. Over this, the ages are not in years.
MOST_LIFESPANS = 12.0


def _unread_codes(fish: pd.DataFrame) -> list[float]:
    """Return the codes that stand far beyond the other ages, or far above their neighbours."""
    from scipy.stats import poisson

    counts = fish.groupby("written_age")["count"].sum()
    real = counts.drop(UNREAD_CODES, errors="ignore")
    codes = []
    for code in counts.index.intersection(UNREAD_CODES):
        usual = (real[abs(real.index - code) <= 5].sum() + 1) / 10
        is_heaped = counts[code] > 3 * usual and poisson.sf(counts[code] - 1, usual) < 0.001
        if is_heaped or not code < CERTAIN_CODE_GAP * real.index.max():
            codes.append(code)
    # Where 0 stands for unread, fish of that age are of any length.
    zeros = fish[fish["written_age"] == 0]
    grown = fish[fish["age"] >= 2]
    if len(zeros) and len(grown):
        youngest = grown[grown["age"] < grown["age"].min() + 1]
        is_long = zeros["length"] > quantile_of(youngest, "length", 0.5)
        if zeros["count"][is_long].sum() > max(0.1 * zeros["count"].sum(), 1):
            codes.append(0)
    return codes


def _without_lone_oldest(aged: pd.DataFrame) -> pd.DataFrame:
    """Drop ages far beyond the rest if their lengths show them to be slips, and otherwise ask."""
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
    """Say whether the ages would make a more usual fish as months or days."""
    oldest = aged["age"].max()
    try:
        linf, k, _ = growth.least_squares_growth(growth.AgedCells(aged), is_robust=True)
    except CannotFitError:
        linf = k = math.nan
    if stated.k and math.isfinite(k):
        return oldest >= 12 and stated.k.value > max(OTHER_UNIT * k, 6 / oldest)
    if stated.m:
        return oldest >= 12 and stated.m.value * oldest > MOST_LIFESPANS
    # With no plateau, Linf and K say little.
    linf = min(linf, 1.3 * aged["length"].quantile(0.98))
    infants = aged[aged["age"] <= INFANT_AGE]
    longest_infant = max(INFANT_CM / centimetres, INFANT_SHARE * linf)
    can_judge_infants = oldest <= OLDEST_BY_INFANTS and number_of(infants) >= FEWEST_INFANTS
    if can_judge_infants and quantile_of(infants, "length", 0.75) > longest_infant:
        return False
    old, slow = SLOW_GROWTH[min(size for size in SLOW_GROWTH if not size <= linf * centimetres)]
    return oldest > OLDEST_LIKELY or (oldest >= old and k < slow)


def _piled_age(aged: pd.DataFrame) -> float | None:
    """Return the last year of age, if it seems to hold the older fish too."""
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
    # Where few survive a year, a plus group is no heap, but it is full and nothing follows it.
    dying = max(1 - survival, 0.2)
    is_full = last > max(expected / math.sqrt(dying), FULL_SHARE * counts.sum())
    ends_abruptly = is_full and last >= FEWEST_WHEN_FULL and dying**last < PILE_CHANCE
    return years.max() if is_heaped or ends_abruptly else None


def _refuse_inner_pile(aged: pd.DataFrame) -> None:
    """Ask about an age that is both too common and too long, as if it once held all older fish."""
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
    """Return the fish with codes for unread ages blanked, and any plus group marked `is_plus`.

    `fish` are one file's, of one species. `centimetres` is the size of their unit of length.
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
