"""Tell real ages from codes for unread ones, from plus groups, and from ages in another unit."""

from __future__ import annotations

import contextlib
import math

import numpy as np
import pandas as pd

from lbar.biology import growth
from lbar.biology.growth import number_of, quantile_of, tally
from lbar.core.messages import Notes, flag
from lbar.errors import CannotFitError, InputError

UNREAD_CODES = (99, 99.9, 999, 9999)
# An age that is this many times the next may be a slip or a code. A smaller gap is enough for one
# that several fish share, and a smaller still for one of the usual codes.
LONE_GAP, SHARED_GAP, CODE_GAP, CERTAIN_CODE_GAP = 1.75, 1.4, 1.1, 1.5
# The last age is a pile when it has this many fish, and so many times what the decline leads to.
FEWEST_IN_A_PILE, PILE_RATIO, PILE_CHANCE = 5, 1.5, 0.01
# An earlier age is tested as a pile with this many fish, at this usual CV of length at age. It is
# set between the two ages before it and the two after.
FEWEST_IN_AN_INNER_PILE, LENGTH_CV = 30, 0.1
_BESIDE = ((-2, -1), (0, 0), (1, 2))
# A true oldest age seldom has this share of the fish. Fewer fish than this can be there by chance.
FULL_SHARE, FEWEST_WHEN_FULL = 0.01, 10
# For a fish under each Linf in cm, ages could be months when they run this high and K is this low.
SLOW_GROWTH = {20.0: (12, 0.25), 35.0: (20, 0.22), math.inf: (30, 0.1)}
OLDEST_LIKELY, OLDEST_POSSIBLE = 120, 300
# At this age in months, no fish has both this length in cm and this share of its Linf. That is
# trusted only for ages up to the last number, as a curve with a low t0 could mimic it.
INFANT_AGE, INFANT_CM, INFANT_SHARE, OLDEST_BY_INFANTS = 3, 12.0, 0.35, 60
FEWEST_INFANTS = 5
# A fitted K this many times under a given one is per month or per day.
OTHER_UNIT = 5.0
# M times the oldest age is usually about 5.4. Over this, the ages are not in years.
MOST_LIFESPANS = 12.0


def _counts_by_age(fish: pd.DataFrame) -> pd.Series:
    return fish.groupby("written_age")["count"].sum()


def _unread_codes(fish: pd.DataFrame) -> list[float]:
    """Return the codes that stand far beyond the other ages, or far above their neighbours."""
    from scipy.stats import poisson

    counts = _counts_by_age(fish)
    others, codes = counts.drop([*UNREAD_CODES], errors="ignore"), []
    for code in counts.index.intersection([*UNREAD_CODES]):
        usual = (others[np.abs(others.index - code) <= 5].sum() + 1) / 10
        is_heaped = counts[code] > 3 * usual and poisson.sf(counts[code] - 1, usual) < 0.001
        if is_heaped or not code < CERTAIN_CODE_GAP * others.index.max():
            codes.append(code)
    # Where 0 stands for unread, fish of that age are of any length.
    zeros, grown = fish[fish["written_age"] == 0], fish[fish["age"] >= 2]
    if len(zeros) and len(grown):
        youngest = grown[grown["age"] < grown["age"].min() + 1]
        is_long = zeros["length"] > quantile_of(youngest, "length", 0.5)
        if zeros["count"][is_long].sum() > max(0.1 * zeros["count"].sum(), 1):
            codes.append(0)
    return codes


def _without_lone_oldest(aged: pd.DataFrame) -> pd.DataFrame:
    """Ask about ages far beyond the rest, unless their lengths already show them to be slips."""
    counts = _counts_by_age(aged)
    for at in range(max(len(counts) - 3, growth.FEWEST_AGES), len(counts)):
        age, younger = counts.index[at], counts.index[at - 1]
        gap = SHARED_GAP if counts[age] >= 3 else LONE_GAP
        if age <= (CODE_GAP if age in UNREAD_CODES else gap) * younger or age - younger <= 3:
            continue
        is_beyond = (aged["written_age"] >= age).to_numpy()
        with contextlib.suppress(CannotFitError):
            if growth.far_off(aged)[is_beyond].all():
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


def _require_years(
    aged: pd.DataFrame, centimetres: float, known_k: float | None, known_m: float | None
) -> None:
    """Ask for the unit of ages that would make a more usual fish as months or days."""
    oldest = aged["age"].max()
    try:
        linf, k = growth.rough_growth(tally(aged))
    except CannotFitError:
        linf = k = math.nan
    # With no plateau, Linf and K say little.
    linf = min(linf, 1.3 * aged["length"].quantile(0.98))
    old, slow = SLOW_GROWTH[min(size for size in SLOW_GROWTH if not size <= linf * centimetres)]
    is_doubtful = oldest > OLDEST_LIKELY or (oldest >= old and k < slow)
    youngest = aged[aged["age"] <= INFANT_AGE]
    if oldest <= OLDEST_BY_INFANTS and number_of(youngest) >= FEWEST_INFANTS:
        longest_infant = max(INFANT_CM / centimetres, INFANT_SHARE * linf)
        is_doubtful &= quantile_of(youngest, "length", 0.75) <= longest_infant
    if known_m:
        is_doubtful = oldest >= 12 and known_m * oldest > MOST_LIFESPANS
    if known_k and math.isfinite(k):
        is_doubtful = oldest >= 12 and known_k > OTHER_UNIT * k and known_k * oldest > 6
    if is_doubtful or oldest > OLDEST_POSSIBLE:
        raise InputError.of("age_unit_unclear", oldest=oldest)


def _piled_age(aged: pd.DataFrame) -> float | None:
    """Return the last year of age, if it seems to hold the older fish too."""
    from scipy.stats import binom

    years = (aged["age"] + 1e-9) // 1
    counts = np.bincount((years - years.min()).astype(int), aged["count"])
    if len(counts) < growth.FEWEST_AGES or counts[-1] < FEWEST_IN_A_PILE:
        return None
    last, before = counts[-1], counts[-4:-1]
    limb = counts[max(min(int(counts[:-1].argmax()), len(counts) - 4), len(counts) - 8) : -1] + 0.5
    slope = np.polyfit(np.arange(len(limb)), np.log(limb), 1, w=np.sqrt(limb))[0]
    survival = min(math.exp(slope), 1)
    expected = before.sum() / np.sum(survival ** -np.arange(1.0, 4))
    chance = binom.sf(last - 1, round(last + before.sum()), expected / (expected + before.sum()))
    is_heaped = last > max(PILE_RATIO * expected, before[-1]) and chance < PILE_CHANCE
    # Where few survive a year, a plus group is no heap, but it is full and nothing follows it.
    dying = max(1 - survival, 0.2)
    is_full = last > max(expected / math.sqrt(dying), FULL_SHARE * counts.sum())
    ends_abruptly = is_full and last >= FEWEST_WHEN_FULL and dying**last < PILE_CHANCE
    return float(years.max()) if is_heaped or ends_abruptly else None


def _refuse_inner_pile(aged: pd.DataFrame) -> None:
    """Ask about an age that is both too common and too long, as if it once held all older fish."""
    years = (aged["age"] + 1e-9) // 1
    counts = aged["count"].groupby(years).sum()
    for age, count in counts[counts >= FEWEST_IN_AN_INNER_PILE].items():
        before, after = counts.get(age - 1, math.inf), counts.get(age + 1, 0)
        if count < PILE_RATIO * max(before, 2 * after):
            continue
        groups = [aged[years.between(age + first, age + last)] for first, last in _BESIDE]
        sizes = np.array([*map(number_of, groups)])
        if sizes.min() < FEWEST_WHEN_FULL:
            continue
        younger, piled, older = (quantile_of(group, "length", 0.5) for group in groups)
        # A strong year class is common too, but its length lies between those of its neighbours.
        error = LENGTH_CV * piled * math.sqrt((0.25, 1, 0.25) @ (1 / sizes))
        if piled - (younger + older) / 2 > 3 * error and piled > older - error:
            written = f"{groups[1]['written_age'].min():g}"
            oldest = flag("oldest-age", f"{aged['written_age'].max():g}")
            raise InputError.of(
                "inner_pile", age=written, fix=flag("plus-group", written), other_fix=oldest
            )


def screened(
    fish: pd.DataFrame,
    notes: Notes,
    *,
    oldest_age: float | None = None,
    plus_group: float | None = None,
    centimetres: float = 1.0,
    known_k: float | None = None,
    known_m: float | None = None,
) -> pd.DataFrame:
    """Blank the ages that are codes, and mark a plus group. Raise InputError for a question.

    `fish` are one file's, of one species. `centimetres` is the size of their unit of length, and
    `known_k` and `known_m` any rates that were given. The two ages are as the file writes them.
    """
    written = fish["written_age"]
    codes = _unread_codes(fish)
    if oldest_age:
        codes = [code for code in codes if code != oldest_age]
        codes = sorted({*codes, *written[written > oldest_age]})
    if codes:
        notes.note("ages_unread", codes=[f"{code:g}" for code in codes])
    is_read = written.notna() & ~written.isin(codes)
    is_plus = is_read & (fish["is_plus"] | (written >= (plus_group or math.inf)))
    fish = fish.assign(age=fish["age"].where(is_read), is_plus=is_plus)
    aged = fish[is_read & ~is_plus & (fish["length"] > 0)].assign(raised=1.0)
    if aged.empty:
        return fish
    if not oldest_age:
        aged = _without_lone_oldest(aged)
        _refuse_inner_pile(aged)
    if not aged["has_age_unit"].all() or aged["age"].max() > OLDEST_POSSIBLE:
        _require_years(aged, centimetres, known_k, known_m)
    pile = None if oldest_age or is_plus.any() else _piled_age(aged)
    if pile:
        fish["is_plus"] = fish["age"] >= pile - 1e-9
    if fish["is_plus"].any():
        pooled = fish[fish["is_plus"]]
        age, count = pooled["written_age"].min(), pooled["count"].sum()
        if is_plus.any():
            notes.warn("ages_plus_group", age=age, count=count)
        else:
            notes.warn(
                "ages_piled",
                age=age,
                count=count,
                fix=flag("oldest-age", f"{pooled['written_age'].max():g}"),
            )
    return fish
