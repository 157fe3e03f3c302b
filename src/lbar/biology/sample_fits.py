"""All that a sample of fish can say of their life history, with what to doubt about it.

Signs, in the lengths of aged fish, that they are no random sample of their ages.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.biology import growth, maturity
from lbar.biology.growth import GrowthCurve, number_of, quantile, quantile_of, tally
from lbar.biology.maturity import LengthWeight, Ogive
from lbar.core.arrays import Bools, Floats, round_step
from lbar.core.messages import Notes, say
from lbar.errors import CannotFitError, InputError

# A size limit leaves at most this share of the fish under it, and at least so many just over it.
UNDERSIZED, FEWEST_AT_A_LIMIT = 0.01, 10
# The width of that class, as a share of the median length, and how many times the one below it has.
EDGE_WIDTH, EDGE_RATIO = 0.05, 6
# As a share of the longest fish. Under it, a sudden start is that of the youngest year class.
SMALLEST_LIMIT = 0.25
FEWEST_CLASSES, FEWEST_IN_A_CLASS = 8, 4
RAISED_CLASSES, CHANCE = 25, 0.001
# Lengths are even when the numbers in six equal classes have a CV under this.
EVEN = 0.17
# Shares are steady when their SD is under this part of what chance gives, or under this outright.
STEADY_SHARE, LEAST_SHARE_SD = 0.75, 0.04


def _frequencies(fish: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return the distinct lengths in order, and the number of fish at each."""
    counts = fish.groupby("length")["count"].sum()
    return counts.index.to_numpy(), counts.to_numpy()


def size_limit_in(fish: pd.DataFrame) -> float | None:
    """Return the length at which the fish start all at once, if they do."""
    lengths, counts = _frequencies(fish)
    shorter = np.r_[0, np.cumsum(counts)]
    edges = lengths[shorter[:-1] <= UNDERSIZED * counts.sum()]
    step = np.diff(lengths).min(initial=np.inf)
    width = max(EDGE_WIDTH * quantile(lengths, counts, 0.5), step)
    ends = np.add.outer(width * np.arange(-1, 3), edges) - 1e-9
    below, above, beyond = np.diff(shorter[np.searchsorted(lengths, ends)], axis=0)
    # A year class rises gently from its smallest fish, so its next class has many more.
    is_edge = (above >= FEWEST_AT_A_LIMIT) & (above > EDGE_RATIO * below) & (2 * above > beyond)
    is_edge &= edges > SMALLEST_LIMIT * quantile(lengths, counts, 0.98)
    if not is_edge.any():
        return None
    # Lengths are taken to be rounded to the nearest step.
    return float(edges[np.argmax(np.where(is_edge, above - EDGE_RATIO * below, 0))] - step / 2)


def raising_factors(fish: pd.DataFrame, is_aged: Bools) -> Floats | None:
    """Return, for each row, the fish measured in its class over those aged, if these differ."""
    from scipy.stats import chi2_contingency

    lengths, counts = fish[["length", "count"]].to_numpy().T
    if is_aged.all() or not np.ptp(lengths[is_aged]):
        return None
    width = round_step(float(np.ptp(lengths[is_aged])), RAISED_CLASSES)
    classes = pd.factorize(np.floor(lengths / width))[0]
    measured, aged = np.bincount(classes, counts), np.bincount(classes, counts * is_aged)
    if chi2_contingency([aged, measured - aged]).pvalue > CHANCE:
        return None
    return measured[classes] / np.maximum(aged[classes], 1e-9)


def _is_quota(filled: Floats) -> bool:
    """Whether more classes are filled to one number than chance would leave so."""
    from scipy.stats import binom, poisson

    quota, full = filled.max(), np.sum(filled == filled.max())
    if quota < FEWEST_IN_A_CLASS or full < max(4, len(filled) / 3):
        return False
    # At random, the classes that are at least half full would vary as Poisson counts do.
    rivals = filled[filled >= quota / 2]
    tie = poisson.pmf(round(quota), rivals.mean())
    none_fuller = poisson.cdf(quota, rivals.mean()) ** (len(rivals) - full)
    return bool(binom.sf(full - 1, len(rivals), tie) * none_fuller < CHANCE / 10)


def _full_classes(fish: pd.DataFrame) -> pd.Series:
    """Return the class of each length whose class is filled to a quota. It is empty with none."""
    lengths, counts = _frequencies(fish)
    span = float(np.ptp(lengths))
    widths = np.outer(10.0 ** np.arange(-2, 3), [1, 2, 2.5, 2.54, 3, 4, 5]).ravel()
    for width in widths[(span / widths >= FEWEST_CLASSES) & (span / widths <= 100)]:
        for start in (0, lengths[0]):
            classes = pd.factorize(np.floor((lengths - start) / width + 1e-9))[0]
            filled = np.bincount(classes, counts).astype(float)
            if _is_quota(filled):
                return pd.Series(classes, lengths)[filled[classes] == filled.max()]
    return pd.Series(dtype=int)


def has_quota(fish: pd.DataFrame) -> bool:
    return not _full_classes(fish).empty


def has_quota_for_all_seasons(aged: pd.DataFrame) -> bool:
    """Whether the fish were chosen from the whole year at once, and not season by season.

    A quota for each season gives every full class the same share of fish from each half of the
    year. One quota for the year lets that share vary at least as much as chance does.
    """
    classes = aged["length"].map(_full_classes(aged))
    quota = aged["count"].groupby(classes).sum()
    if quota.empty:
        return False
    for start in np.arange(12) / 24:
        is_in_half = (aged["age"] - start + 1e-6) % 1 < 0.5
        shares = aged["count"].where(is_in_half, 0).groupby(classes).sum() / quota
        by_chance = math.sqrt(shares.mean() * (1 - shares.mean()) / quota.max())
        if shares.std() < max(STEADY_SHARE * by_chance, LEAST_SHARE_SD):
            return False
    return True


def are_even(fish: pd.DataFrame) -> bool:
    """Whether the lengths are spread as evenly as sampling by length class would leave them."""
    lengths, counts = _frequencies(fish)
    # Each fish is spread over its rounding step, or rounded lengths would fall unevenly.
    shares = (np.cumsum(counts) - counts / 2) / counts.sum()
    low, high = np.interp([0.05, 0.95], shares, lengths)
    in_classes = np.diff(np.interp(np.linspace(low, high, 7), lengths, shares))
    return bool(in_classes.std() < EVEN * in_classes.mean())


SEXES = ("female", "male")
# The sexes are kept apart when each has so many fish and so sure a Linf, and that gains this much
# in log-likelihood: a test at about 0.1%, for their four or five further parameters.
FEWEST_OF_A_SEX, LOOSEST_LINF, GAIN_BY_SEX = 30, 0.15, 10.0
# The oldest fish should be this near Linf, and the smallest no nearer than this.
PLATEAU, SMALL_FISH = 0.9, 0.4
# Short of this, Linf is a guess that its CV does not cover.
LEAST_REACHED = 0.5
# A sudden start is a size limit only if it would have kept out this many fish.
FEWEST_MISSING = 5.0
# Two fits are much the same when their log Linf and log K differ by less than these, or
# when the second lies in the first's 90% intervals.
SAME_GROWTH = (0.05, 0.12)
# The error in log K from a gear that misses small fish, as the simulated samples show it.
GEAR_ERROR = 0.25
# With more of the fish than this far off, they are no slips, and the rest may be the wrong ones.
MOST_FAR_OFF = 0.1
FEWEST_FOR_LONGEVITY = 200
PLAUSIBLE_B = (2.0, 4.0)
_DESIGNS = {"random": "aged_at_random", "raised": "aged_and_raised", "by_length": "aged_by_length"}


@dataclass
class SampleFits:
    """`design` is "random", "raised" or "by_length".

    `fish` has the rows behind each fit, and `left_out` the number of other fish, by reason.
    """

    growth: GrowthCurve | None = None
    by_sex: dict[str, GrowthCurve] = field(default_factory=dict)
    least_squares: tuple[float, float, float] | None = None
    design: str = "random"
    size_limit: float = 0.0
    pools_seasons: bool = False
    ogive: Ogive | None = None
    length_weight: LengthWeight | None = None
    max_age: float = math.nan
    # The share of Linf that the curve has reached at the third oldest fish.
    reached: float = math.nan
    fish: dict[str, pd.DataFrame] = field(default_factory=dict)
    left_out: dict[str, dict[str, int]] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)

    @contextlib.contextmanager
    def attempting(self, what: str) -> Iterator[None]:
        try:
            yield
        except CannotFitError as error:
            self.notes.warn("sample_not_fitted", what=what, why=error)

    def without(self, fit: str, rows: pd.DataFrame, reasons: dict[str, Any]) -> pd.DataFrame:
        """Drop rows from a fit, and count each under the first reason that applies to it."""
        is_kept, counts = np.ones(len(rows), dtype=bool), self.left_out.setdefault(fit, {})
        for reason, applies in reasons.items():
            if dropped := round(rows["count"].to_numpy()[is_kept & np.asarray(applies)].sum()):
                counts[reason] = counts.get(reason, 0) + dropped
            is_kept &= ~np.asarray(applies)
        return rows[is_kept]

    def fit_curve(self, aged: pd.DataFrame) -> GrowthCurve:
        """Fit growth to some of the fish, as sampled by this design."""
        cells = tally(aged[aged["length"] >= self.size_limit])
        by_length = self.design == "by_length"
        return growth.fit_growth(
            cells, by_length=by_length, size_limit=self.size_limit, pools_seasons=self.pools_seasons
        )


def _mark_far_off(fish: pd.DataFrame, notes: Notes) -> pd.Series:
    """Mark the fish whose length does not go with their age or maturity. No fit uses them."""
    is_off = pd.Series(False, fish.index)
    measured = fish[fish["length"] > 0]
    aged = measured[measured["age"].notna() & ~measured["is_plus"]]
    with contextlib.suppress(CannotFitError):
        is_off[aged.index] = growth.far_off(aged)
        # No curve can judge the other fish, but none is several times as long as every aged one.
        longest = aged["length"][~is_off[aged.index]].max()
        is_off |= fish["length"] > growth.FAR_OFF_RATIO * longest
    staged = measured[measured["mature"].notna() & ~is_off[measured.index]]
    if staged["mature"].nunique() == 2:
        is_contrary = maturity.far_off(staged)
        # Codes that are the wrong way round are left for the ogive to name.
        if staged.groupby("mature")["length"].median().is_monotonic_increasing:
            is_off[staged.index] = is_contrary
    off = fish[is_off]
    judged = measured[measured["age"].notna() | measured["mature"].notna() | is_off[measured.index]]
    if number_of(off) > max(MOST_FAR_OFF * number_of(judged), 5):
        raise InputError.of("many_far_off", count=number_of(off), lines=off["line"].astype(str))
    if len(off):
        notes.warn("aged_far_off", count=number_of(off), lines=off["line"].astype(str))
    return is_off


def _require_single_fish(aged: pd.DataFrame) -> None:
    """A table with one length for each age holds means, whose spread is not that of fish."""
    ages = np.unique(aged["age"])
    is_yearly = len(ages) >= growth.FEWEST_AGES and np.median(np.diff(ages)) > 0.9
    if is_yearly and not aged.duplicated(["age", "sex"]).any():
        raise CannotFitError.of("lengths_are_means")


def _size_limit(fits: SampleFits, aged: pd.DataFrame) -> float:
    from scipy.special import ndtr

    limit = size_limit_in(aged)
    if not limit or fits.design == "by_length":
        return 0
    try:
        curve = replace(fits, size_limit=limit).fit_curve(aged)
    except CannotFitError:
        return 0
    kept = ndtr((1 - limit / curve.length_at(aged["age"].to_numpy())) / curve.cv_length)
    missing = aged["count"] @ (1 / np.maximum(kept, 1e-9) - 1)
    return limit if missing >= FEWEST_MISSING else 0


def _under_either_design(fits: SampleFits, aged: pd.DataFrame, curve: GrowthCurve) -> GrowthCurve:
    """Ask how the fish were chosen, unless a fit by length agrees. Then take its wider errors."""
    try:
        other = replace(fits, design="by_length").fit_curve(aged)
    except CannotFitError:
        raise InputError.of("sampling_unclear", fits="") from None
    differences = np.log([other.linf / curve.linf, other.k / curve.k])
    if (np.abs(differences) > np.maximum(SAME_GROWTH, 1.645 * curve.sds[:2])).any():
        both = {"linf": curve.linf, "k": curve.k, "other_linf": other.linf, "other_k": other.k}
        raise InputError.of("sampling_unclear", fits=say("sampling_fits_differ", **both))
    fits.notes.note("sampling_immaterial")
    curve = replace(curve, covariance=other.covariance)
    return curve.widened(np.r_[differences, other.t0 - curve.t0, 0])


def _fit_by_sex(fits: SampleFits, aged: pd.DataFrame) -> None:
    parts = {sex: aged[aged["sex"] == sex] for sex in SEXES}
    if min(map(number_of, parts.values())) < FEWEST_OF_A_SEX:
        return
    # In a fish that changes sex, one sex has no young and the other no old.
    young, old = (quantile_of(aged, "age", share) for share in (0.25, 0.75))
    if all(part["age"].min() <= young and part["age"].max() >= old for part in parts.values()):
        with contextlib.suppress(CannotFitError):
            curves = {sex: fits.fit_curve(part) for sex, part in parts.items()}
            pooled = fits.fit_curve(aged[aged["sex"].isin(SEXES)])
            gain = pooled.nll - sum(curve.nll for curve in curves.values())
            if gain > GAIN_BY_SEX and all(curve.sds[0] < LOOSEST_LINF for curve in curves.values()):
                fits.by_sex = curves
    fits.notes.note("sexes_apart" if fits.by_sex else "sexes_pooled")


def _design(fish: pd.DataFrame, stated: str | None) -> tuple[str, pd.DataFrame]:
    """Return how the aged fish were chosen, and the fish with any raising factors."""
    if stated == "random":
        return stated, fish
    factors = raising_factors(fish, fish["age"].notna().to_numpy())
    # Fish that were measured to a quota cannot raise the aged ones, even if some went unread.
    if not _is_mostly_unaged(fish) and has_quota(fish):
        return "by_length", fish
    if factors is None:
        return stated or "random", fish
    return "raised", fish.assign(raised=factors)


def _is_mostly_unaged(fish: pd.DataFrame) -> bool:
    return 2 * number_of(fish[fish["age"].notna()]) < number_of(fish)


def _fit_growth(
    fits: SampleFits, fish: pd.DataFrame, design: str | None, size_limit: float | None
) -> None:
    fits.design, fish = _design(fish, design)
    is_aged = fish["age"].notna()
    aged = fits.without("growth", fish, {"no age": ~is_aged, "plus group": fish["is_plus"]})
    growth.require_enough(tally(aged))
    _require_single_fish(aged)
    if not fish["is_plus"].any():
        fits.max_age = float(aged["age"].max())
        if number_of(aged) < FEWEST_FOR_LONGEVITY:
            fits.notes.note("few_for_longevity", fish=number_of(aged))
    if fits.design == "by_length":
        fits.pools_seasons = has_quota_for_all_seasons(fish[is_aged])
    fits.size_limit = _size_limit(fits, aged) if size_limit is None else size_limit
    curve = fits.fit_curve(aged)
    fits.least_squares = growth.least_squares_growth(tally(aged))
    if not design and fits.design != "by_length":
        if not _is_mostly_unaged(fish) and are_even(fish):
            curve = _under_either_design(fits, aged, curve)
        lacks_small_fish = quantile_of(aged, "length", 0.01) > SMALL_FISH * curve.linf
        if lacks_small_fish and size_limit is None and not fits.size_limit:
            # An error in K brings one in Linf and t0 with it, as in the fit itself.
            curve = curve.widened(GEAR_ERROR * curve.covariance[1] / curve.covariance[1, 1])
            fits.notes.note("no_small_fish", error=GEAR_ERROR)
    aged = fits.without("growth", aged, {"under the size limit": aged["length"] < fits.size_limit})
    fits.growth, fits.fish["growth"] = curve, aged
    fits.notes.note(_DESIGNS[fits.design], fish=number_of(aged))
    if fits.size_limit:
        under = fits.left_out["growth"].get("under the size limit", 0)
        fits.notes.note("aged_size_limit", limit=fits.size_limit, under=under)
    third_oldest = quantile_of(aged, "age", 1 - 2.5 / number_of(aged))
    fits.reached = reached = float(curve.length_at(third_oldest) / curve.linf)
    if reached < LEAST_REACHED:
        fits.notes.warn("growth_extrapolated", reached=reached)
    elif reached < PLATEAU or curve.sds[0] > LOOSEST_LINF:
        fits.notes.warn("no_plateau", reached=reached, cv=curve.sds[0])
    _fit_by_sex(fits, aged)


def _fit_maturity(fits: SampleFits, fish: pd.DataFrame) -> None:
    """Spawning biomass is the females', but a young fish may be too small to sex."""
    staged = fits.without("maturity", fish, {"not staged": fish["mature"].isna()})
    is_female, whose = staged["sex"] == "female", "fish of either sex"
    if number_of(staged[is_female]) >= FEWEST_OF_A_SEX:
        is_young = (staged["sex"] == "") & (staged["mature"] == 0)
        staged = fits.without("maturity", staged, {"not female": ~(is_female | is_young)})
        whose = "females, with any unsexed immature fish"
    fits.ogive, fits.fish["maturity"] = maturity.fit_ogive(staged), staged
    fits.notes.note("ogive_of", count=number_of(staged), whose=whose)
    if math.isnan(fits.ogive.l95):
        fits.notes.note("ogive_is_a_step")


def _fit_weight(fits: SampleFits, fish: pd.DataFrame) -> None:
    weighed = fits.without("weight", fish, {"not weighed": fish["weight"].isna()})
    line = maturity.fit_length_weight(*weighed[["length", "weight"]].to_numpy().T)
    if not PLAUSIBLE_B[0] < line.b < PLAUSIBLE_B[1]:
        raise CannotFitError.of("b_implausible", b=line.b)
    fits.length_weight = line
    fits.fish["weight"] = fits.without("weight", weighed, {"weight far off": ~line.is_used})
    lines = weighed["line"][~line.is_used]
    if len(lines):
        fits.notes.warn("weights_far_off", count=len(lines), lines=lines.astype(str))


def fit_samples(fish: pd.DataFrame, design: str | None, size_limit: float | None) -> SampleFits:
    """Fit all that the fish allow. Raise InputError for a doubt that would change the result.

    `fish` has line and sex, and length, age, weight and mature, which may be NaN. It may also have
    `count` and `is_plus`. A `design` or `size_limit` of None is looked for in the lengths.
    """
    defaults = {"count": 1.0, "is_plus": False, "raised": 1.0}
    fish = fish.assign(**{name: value for name, value in defaults.items() if name not in fish})
    fish, fits = fish.reset_index(drop=True), SampleFits()
    faults = {"no length": ~(fish["length"] > 0), "length far off": _mark_far_off(fish, fits.notes)}
    if fish["age"].notna().any():
        with fits.attempting("Growth"):
            _fit_growth(fits, fits.without("growth", fish, faults), design, size_limit)
    if fish["mature"].notna().any():
        with fits.attempting("Maturity"):
            _fit_maturity(fits, fits.without("maturity", fish, faults))
    if fish["weight"].notna().any():
        with fits.attempting("Length-weight"):
            _fit_weight(fits, fits.without("weight", fish, faults))
    return fits
