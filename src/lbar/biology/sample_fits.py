"""Fit growth, maturity and the length-weight relation to a sample of fish.

"Slips" are left out first. They are probable recording errors: fish whose length is implausible for
their age or maturity. A "staged" fish is one whose maturity was recorded. L50 and L95 in this file
are the lengths at 50% and 95% maturity. The fit of growth depends on the sampling design:

- "random": the aged fish are a random sample, perhaps from a size limit up.
- "raised": they were chosen by length, and are weighted up to the measured fish in the same file.
- "by_length": they were chosen by length, from an unknown number of fish.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.biology import growth, sampling_signs
from lbar.biology.growth import GrowthCurve, number_of, quantile_of
from lbar.biology.life_history import LONGEVITY_LOG_SD, M_TIMES_LONGEVITY
from lbar.biology.stock import rounded_cv
from lbar.core.arrays import Bools, Floats
from lbar.core.curves import LOG_19, logistic
from lbar.core.messages import Notes, say
from lbar.errors import CannotFitError, InputError

SEXES = ("female", "male")
# The sexes get separate growth curves only if each has this many fish, and a CV of Linf under this.
FEWEST_OF_A_SEX = 30
LOOSEST_LINF = 0.15
# Separate curves must also raise the log-likelihood by this much, which is a likelihood-ratio test
# at about the 0.1% level for 4 or 5 extra parameters.
GAIN_BY_SEX = 10.0
# The oldest fish should have reached this share of Linf, and the smallest no more than this.
PLATEAU = 0.9
SMALL_FISH = 0.4
# If the oldest fish have not reached this share of Linf, Linf is more uncertain than its CV says.
LEAST_REACHED = 0.5
# An abrupt lower end to the lengths counts as a size limit only if the growth curve implies that at
# least this many smaller fish are missing.
FEWEST_MISSING = 5.0
# Two growth fits agree if log Linf and log K each differ by less than these amounts, or by less
# than half the width of the first fit's 90% interval.
SAME_GROWTH = (0.05, 0.12)
# The SD added to log K when the gear seems to miss small fish. It comes from simulated samples.
GEAR_ERROR = 0.25
# A weight is wrong if it differs by about this factor from the usual weight at its length. So is a
# mature fish this many times shorter, or an immature fish this many times longer, than about L50.
FAR_OFF = 3.0
# If more than this share of the fish look like slips, the data are refused, since the error could
# as well be in the other fish.
MOST_FAR_OFF = 0.1
# With fewer aged fish than this, a note cautions against the oldest age as a measure of longevity.
FEWEST_FOR_LONGEVITY = 200
# The ogive needs this many mature fish, and this many immature fish.
FEWEST_OF_A_STAGE = 3
FEWEST_WEIGHTS = 10
# For each sampling design, the code of the message in core/messages that describes it.
_DESIGN_NOTES = {
    "random": "aged_at_random",
    "raised": "aged_and_raised",
    "by_length": "aged_by_length",
}


class SampleEstimate(NamedTuple):
    """A life-history value. `cv` is its standard error divided by its value, or None if unknown."""

    value: float
    cv: float | None
    source: str


@dataclass
class SampleFits:
    """The results of the fits to one sample. The `_fit_...` functions fill it in place.

    `fish`, `left_out` and `curves` are keyed by the name of a fit: "growth", "maturity" or
    "weight". `fish` has the rows that the fit used, and `left_out` counts the other fish by reason.
    `curves` has maturity and weight as functions of length.

    `estimates` has the values other than growth, by names such as "l_mat" and "b". `least_squares`
    is (Linf, K, t0) with no allowance for the sampling design. `size_limit` is 0 if there is none.
    `pools_seasons` says that fish chosen by length were chosen from all times of year at once.
    `reached` is the fitted length at the age of the third oldest fish, divided by Linf.
    """

    growth: GrowthCurve | None = None
    by_sex: dict[str, GrowthCurve] = field(default_factory=dict)
    least_squares: tuple[float, float, float] | None = None
    design: str = "random"
    size_limit: float = 0.0
    pools_seasons: bool = False
    estimates: dict[str, SampleEstimate] = field(default_factory=dict)
    curves: dict[str, Callable[[Floats], Floats]] = field(default_factory=dict)
    max_age: float = math.nan
    reached: float = math.nan
    fish: dict[str, pd.DataFrame] = field(default_factory=dict)
    left_out: dict[str, dict[str, int]] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)

    def leave_out(self, fit: str, reason: str, rows: pd.DataFrame, is_out: Bools) -> pd.DataFrame:
        """Return the rows where `is_out` is false, and count the other fish in `left_out`."""
        if count := number_of(rows[is_out]):
            self.left_out[fit][reason] = count
        return rows[~is_out]

    def fit_curve(self, aged: pd.DataFrame) -> GrowthCurve:
        """Fit growth to `aged`, using this object's sampling design and size limit."""
        by_length = self.design == "by_length"
        return growth.fit_growth(aged, by_length, self.size_limit, self.pools_seasons)


def _contradicts_maturity(staged: pd.DataFrame) -> Bools:
    """Return True for mature fish that are far too short, and immature fish far too long.

    Both are judged against `cut`, the length that best separates immature from mature fish.
    """
    immature_less_mature = staged["count"] * (1 - 2 * staged["mature"])
    cut = immature_less_mature.groupby(staged["length"]).sum().cumsum().idxmax()
    n_under = np.sum(staged["length"] <= cut)
    # A cut near either end of the lengths is meaningless. That happens when nearly all the fish are
    # mature, or nearly all are immature.
    if min(n_under, len(staged) - n_under) < FEWEST_OF_A_STAGE:
        cut = staged["length"].median()
    ratios = staged["length"] / cut
    return np.where(staged["mature"] == 1, ratios < 1 / FAR_OFF, ratios > FAR_OFF)


def _find_slips(measured: pd.DataFrame, notes: Notes) -> pd.Series:
    """Return True for each fish whose length is implausible for its age or maturity.

    A few such fish add a warning to `notes`, and many raise an InputError.
    """
    is_slip = pd.Series(False, measured.index)
    aged = measured[measured["age"].notna() & ~measured["is_plus"]]
    with contextlib.suppress(CannotFitError):
        is_off_curve = growth.is_far_off(aged)
        is_slip[aged.index] = is_off_curve
        # A fish without a usable age is a slip if it is several times as long as every aged fish.
        is_slip |= measured["length"] > growth.FAR_OFF_RATIO * aged["length"][~is_off_curve].max()
    staged = measured[measured["mature"].notna() & ~is_slip]
    medians = staged.groupby("mature")["length"].median()
    # If mature fish are the shorter, the codes may be reversed. `_fit_ogive` reports that.
    if len(medians) == 2 and medians.is_monotonic_increasing:
        is_slip[staged.index] = _contradicts_maturity(staged)
    slips = measured[is_slip]
    count = number_of(slips)
    lines = slips["line"].astype(str)
    judged = measured[measured["age"].notna() | measured["mature"].notna() | is_slip]
    if count > max(MOST_FAR_OFF * number_of(judged), 5):
        raise InputError.of("many_far_off", count=count, lines=lines)
    if len(slips):
        notes.warn("aged_far_off", count=count, lines=lines)
    return is_slip


def _apparent_size_limit(fits: SampleFits, aged: pd.DataFrame) -> float:
    """Return the size limit that the lengths suggest, or 0 if they suggest none.

    The lengths must start abruptly, and the growth curve must imply that smaller fish are missing.
    """
    from scipy.special import ndtr

    limit = sampling_signs.size_limit_in(aged)
    if limit and fits.design != "by_length":
        with contextlib.suppress(CannotFitError):
            curve = replace(fits, size_limit=limit).fit_curve(aged)
            share_kept = ndtr((1 - limit / curve.length_at(aged["age"])) / curve.cv_length)
            if aged["count"] @ (1 / share_kept.clip(1e-9) - 1) >= FEWEST_MISSING:
                return limit
    return 0


def _under_either_design(fits: SampleFits, aged: pd.DataFrame, curve: GrowthCurve) -> GrowthCurve:
    """Return `curve` with errors wide enough for both random sampling and sampling by length.

    The fish are refitted as if chosen by length. If that fit fails or disagrees with `curve`, an
    InputError asks the user how the fish were chosen.
    """
    try:
        rival = replace(fits, design="by_length").fit_curve(aged)
    except CannotFitError:
        raise InputError.of("sampling_unclear", fits="") from None
    differences = np.log([rival.linf / curve.linf, rival.k / curve.k])
    if any(abs(differences) > np.maximum(SAME_GROWTH, 1.645 * curve.sds[:2])):
        both = say(
            "sampling_fits_differ",
            linf=curve.linf,
            k=curve.k,
            other_linf=rival.linf,
            other_k=rival.k,
        )
        raise InputError.of("sampling_unclear", fits=both)
    fits.notes.note("sampling_immaterial")
    curve = curve._replace(covariance=rival.covariance)
    return curve.with_added_error(np.r_[differences, rival.t0 - curve.t0, 0])


def _fit_by_sex(fits: SampleFits, aged: pd.DataFrame) -> None:
    """Set `fits.by_sex` to a growth curve for each sex, if the sexes clearly differ."""
    by_sex = {sex: aged[aged["sex"] == sex] for sex in SEXES}
    if min(map(number_of, by_sex.values())) < FEWEST_OF_A_SEX:
        return
    # Each sex must have both young and old fish, which is not so in a species that changes sex.
    young = quantile_of(aged, "age", 0.25)
    old = quantile_of(aged, "age", 0.75)
    if all(fish["age"].min() <= young and fish["age"].max() >= old for fish in by_sex.values()):
        with contextlib.suppress(CannotFitError):
            curves = {sex: fits.fit_curve(by_sex[sex]) for sex in SEXES}
            female, male = curves.values()
            gain = fits.fit_curve(aged[aged["sex"].isin(SEXES)]).nll - female.nll - male.nll
            if gain > GAIN_BY_SEX and max(female.sds[0], male.sds[0]) < LOOSEST_LINF:
                fits.by_sex = curves
    fits.notes.note("sexes_apart" if fits.by_sex else "sexes_pooled")


def _fit_growth(
    fits: SampleFits, fish: pd.DataFrame, design: str | None, size_limit: float | None
) -> None:
    """Fit growth and store it in `fits`, detecting `design` and `size_limit` if they are None.

    Unless there is a plus group, the oldest age also gives estimates of longevity and M.
    """
    has_age = fish["age"].notna()
    is_mostly_aged = 2 * number_of(fish[has_age]) >= number_of(fish)
    fits.design = design or "random"
    if design != "random":
        factors = sampling_signs.raising_factors(fish)
        # If the measured fish were themselves taken to a quota per length class, they do not
        # represent the catch, so the aged fish cannot be raised to them.
        if is_mostly_aged and sampling_signs.classes_at_quota(fish):
            fits.design = "by_length"
        elif factors is not None:
            fits.design = "raised"
            fish = fish.assign(raised=factors)
    aged = fits.leave_out("growth", "no age", fish, ~has_age)
    aged = fits.leave_out("growth", "plus group", aged, aged["is_plus"])
    cells = growth.AgedCells(aged)
    # One length for each year of age is a table of means, which hides the scatter among fish.
    is_yearly = np.median(np.diff(np.unique(aged["age"]))) > 0.9
    if is_yearly and not aged.duplicated(["age", "sex"]).any():
        raise CannotFitError.of("lengths_are_means")
    # Longevity and M are stored first, so that they are kept even if the growth fit below fails.
    if not fish["is_plus"].any():
        fits.max_age = oldest = float(aged["age"].max())
        fits.estimates["max_age"] = SampleEstimate(oldest, None, "The oldest fish aged")
        fits.estimates["m"] = SampleEstimate(
            M_TIMES_LONGEVITY / oldest,
            rounded_cv(LONGEVITY_LOG_SD),
            f"{M_TIMES_LONGEVITY} over the oldest age",
        )
        if number_of(aged) < FEWEST_FOR_LONGEVITY:
            fits.notes.note("few_for_longevity", fish=number_of(aged))

    if fits.design == "by_length":
        fits.pools_seasons = sampling_signs.has_quota_for_all_seasons(fish[has_age])
    fits.size_limit = _apparent_size_limit(fits, aged) if size_limit is None else size_limit
    curve = fits.fit_curve(aged)
    fits.least_squares = growth.least_squares_growth(cells, is_robust=False)
    if not design and fits.design != "by_length":
        if is_mostly_aged and sampling_signs.has_even_lengths(fish):
            curve = _under_either_design(fits, aged, curve)
        lacks_small_fish = quantile_of(aged, "length", 0.01) > SMALL_FISH * curve.linf
        if lacks_small_fish and size_limit is None and not fits.size_limit:
            # Add error to log K, and to the other parameters by their regression on log K.
            curve = curve.with_added_error(
                GEAR_ERROR * curve.covariance[1] / curve.covariance[1, 1]
            )
            fits.notes.note("no_small_fish", error=GEAR_ERROR)
    fits.growth = curve

    aged = fits.leave_out("growth", "under the size limit", aged, aged["length"] < fits.size_limit)
    fits.fish["growth"] = aged
    fits.notes.note(_DESIGN_NOTES[fits.design], fish=number_of(aged))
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


def _fit_ogive(staged: pd.DataFrame) -> list[tuple[float, float]]:
    """Return [(L50, SE), (L95, SE)] of maturity, from a logistic regression on length.

    If no immature fish is longer than a mature one, maturity is a step, and only L50 is returned.
    """
    from scipy.special import expit

    cells = staged.groupby(["length", "mature"])["count"].sum().reset_index()
    lengths, stages, counts = cells.to_numpy(float).T
    is_mature = stages == 1
    n_mature = number_of(cells[is_mature])
    n_immature = number_of(cells[~is_mature])
    if min(n_mature, n_immature) < FEWEST_OF_A_STAGE:
        raise CannotFitError.of("too_few_staged", mature=n_mature, immature=n_immature)
    mature = lengths[is_mature]
    immature = lengths[~is_mature]
    is_longer = np.cov(lengths, stages, aweights=counts)[0, 1] > 0
    if not is_longer or mature.max() <= immature.min():
        raise CannotFitError.of("maturity_falls")
    gap = mature.min() - immature.max()
    if gap >= 0:
        # L50 is taken as uniform between the longest immature and the shortest mature fish.
        return [(mature.min() - gap / 2, max(gap / math.sqrt(12), 0.01 * mature.min()))]

    # Newton's method gives the slope and the intercept.
    predictors = np.vander(lengths, 2)
    slope_and_intercept = np.zeros(2)
    for _ in range(100):
        share = expit(predictors @ slope_and_intercept)
        covariance = np.linalg.inv(predictors.T * counts * share * (1 - share) @ predictors)
        step = covariance @ predictors.T @ (counts * (stages - share))
        slope_and_intercept += step
        if abs(step).max() < 1e-10:
            break
    slope, intercept = slope_and_intercept
    l50_and_l95 = (np.array([0, LOG_19]) - intercept) / slope
    if not lengths.min() < l50_and_l95[0] < lengths.max():
        raise CannotFitError.of("ogive_beyond_sample")
    gradients = np.vander(l50_and_l95, 2) / slope
    errors = np.sqrt(np.vecdot(gradients @ covariance, gradients))
    return [*zip(l50_and_l95, errors, strict=True)]


def _fit_maturity(fits: SampleFits, fish: pd.DataFrame) -> None:
    """Fit the maturity ogive and store it in `fits`.

    Spawning biomass is that of females, so when there are enough females, only they and any
    unsexed immature fish are used.
    """
    staged = fits.leave_out("maturity", "not staged", fish, fish["mature"].isna())
    is_female = staged["sex"] == "female"
    whose = "fish of either sex"
    if number_of(staged[is_female]) >= FEWEST_OF_A_SEX:
        # A young fish may be too small to sex.
        is_young = (staged["sex"] == "") & (staged["mature"] == 0)
        staged = fits.leave_out("maturity", "not female", staged, ~(is_female | is_young))
        whose = "females, with any unsexed immature fish"
    ogive = _fit_ogive(staged)
    count = number_of(staged)
    for name, (length, error) in zip(("l_mat", "l_mat95"), ogive, strict=False):
        fits.estimates[name] = SampleEstimate(
            length, error / length, f"Fitted to {count:,} staged fish"
        )
    l50 = ogive[0][0]
    fits.curves["maturity"] = partial(logistic, l50=l50, rise=max(ogive[-1][0] - l50, 0.01 * l50))
    fits.fish["maturity"] = staged
    fits.notes.note("ogive_of", count=count, whose=whose)
    if len(ogive) == 1:
        fits.notes.note("ogive_is_a_step")


def _fit_weight(fits: SampleFits, fish: pd.DataFrame) -> None:
    """Fit weight = a * length ** b by least squares in logs, and store it in `fits`.

    Weights that are far from the usual weight at their length are left out.
    """
    from scipy.stats import linregress

    weighed = fits.leave_out("weight", "not weighed", fish, fish["weight"].isna())
    log_lengths, log_weights = np.log(weighed[["length", "weight"]].to_numpy().T)
    log_condition = log_weights - 3 * log_lengths
    # The test assumes b = 3. As b may differ by 0.5, allow more away from the median length.
    allowed = math.log(FAR_OFF) + 0.5 * abs(log_lengths - np.median(log_lengths))
    is_used = abs(log_condition - np.median(log_condition)) < allowed
    if is_used.sum() < FEWEST_WEIGHTS or not np.ptp(log_lengths[is_used]):
        raise CannotFitError.of("too_few_weights", fewest=FEWEST_WEIGHTS)
    b, log_a, _, _, b_se = linregress(log_lengths[is_used], log_weights[is_used])
    if not 2 < b < 4:
        raise CannotFitError.of("b_implausible", b=b)
    fits.estimates["b"] = SampleEstimate(b, b_se / b, f"Fitted to {is_used.sum():,} weighed fish")
    fits.curves["weight"] = lambda lengths: math.exp(log_a) * lengths**b
    fits.fish["weight"] = fits.leave_out("weight", "weight far off", weighed, ~is_used)
    lines = weighed["line"][~is_used]
    if len(lines):
        fits.notes.warn("weights_far_off", count=len(lines), lines=lines.astype(str))


def fit_samples(fish: pd.DataFrame, design: str | None, size_limit: float | None) -> SampleFits:
    """Fit whichever of growth, maturity and weight the fish have data for.

    `fish` has the columns `line` (in the file), `sex`, `count` and `is_plus` (in a plus group). It
    also has `length`, `age`, `weight` and `mature` (0 or 1), which may be NaN. A `design` or
    `size_limit` of None is detected from the lengths.

    A fit that fails becomes a warning in the result's `notes`. An ambiguity that would change the
    result raises an InputError.
    """
    fish = fish.reset_index(drop=True)
    fits = SampleFits()
    has_length = fish["length"] > 0
    is_slip = _find_slips(fish[has_length], fits.notes)
    for name, title, column, fit in (
        ("growth", "Growth", "age", partial(_fit_growth, design=design, size_limit=size_limit)),
        ("maturity", "Maturity", "mature", _fit_maturity),
        ("weight", "Length-weight", "weight", _fit_weight),
    ):
        if fish[column].notna().any():
            fits.left_out[name] = {}
            measured = fits.leave_out(name, "no length", fish, ~has_length)
            try:
                fit(fits, fits.leave_out(name, "length far off", measured, is_slip))
            except CannotFitError as error:
                fits.notes.warn("sample_not_fitted", what=title, why=error)
    return fits
