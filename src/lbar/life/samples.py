"""All that a sample of fish can say of their life history, with what to doubt about it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lbar.errors import CannotFitError
from lbar.life import growth, sampling
from lbar.life.growth import GrowthCurve
from lbar.life.maturity import LengthWeight, Ogive, fit_length_weight, fit_ogive
from lbar.messages.notes import Notes

SEXES = ("female", "male")
# The sexes are kept apart when each has so many fish and so sure a Linf, and that gains this much
# in log-likelihood: a test at about 0.1%, for their four or five further parameters.
FEWEST_OF_A_SEX, LOOSEST_LINF, GAIN_BY_SEX = 30, 0.15, 10.0
# The oldest fish should be this near Linf, and the smallest no nearer than this.
PLATEAU, SMALL_FISH = 0.9, 0.45
# A sudden start is a size limit only if it would have kept out this many fish.
FEWEST_MISSING = 5.0
# An oldest fish this many times the age of the next may be mistyped.
LONE_OLDEST = 1.75
PLAUSIBLE_B = (2.0, 4.0)
_DESIGNS = {"random": "aged_at_random", "raised": "aged_and_raised", "by_length": "aged_by_length"}


@dataclass
class SampleFits:
    """`design` is "random", "raised" or "by_length". `fish` are those behind each fit."""

    growth: GrowthCurve | None = None
    by_sex: dict[str, GrowthCurve] = field(default_factory=dict)
    least_squares: tuple[float, float, float] | None = None
    design: str = "random"
    size_limit: float = 0.0
    ogive: Ogive | None = None
    length_weight: LengthWeight | None = None
    max_age: float = math.nan
    fish: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)

    @contextlib.contextmanager
    def attempting(self, what: str) -> Iterator[None]:
        try:
            yield
        except CannotFitError as error:
            self.notes.warn("sample_not_fitted", what=what, why=error)

    def grown(self, aged: pd.DataFrame) -> GrowthCurve:
        aged = aged[aged["length"] >= self.size_limit]
        weights = None if self.design == "by_length" else aged["raised"].to_numpy()
        ages, lengths = aged[["age", "length"]].to_numpy().T
        return growth.fit_growth(ages, lengths, weights, self.size_limit)


def _design(fits: SampleFits, fish: pd.DataFrame, asked: str | None) -> pd.DataFrame:
    """The aged fish, each with how many it stands for."""
    aged = fish[is_aged := fish["age"].notna()].assign(raised=1.0)
    factors = sampling.raising_factors(fish["length"].to_numpy(), is_aged.to_numpy())
    if factors is not None and asked != "random":
        fits.design, aged["raised"] = "raised", factors
    elif asked or sampling.is_by_length_class(aged["length"].to_numpy()):
        fits.design = asked or "by_length"
    return aged


def _size_limit(fits: SampleFits, aged: pd.DataFrame) -> float:
    from scipy.special import ndtr

    fits.size_limit = limit = sampling.size_limit_in(aged["length"].to_numpy()) or 0
    with contextlib.suppress(CannotFitError):
        if limit and fits.design != "by_length":
            mean = (curve := fits.grown(aged)).length_at(aged["age"].to_numpy())
            kept = ndtr((1 - limit / mean) / curve.cv_length)
            return limit * bool(np.sum(1 / np.maximum(kept, 1e-9) - 1) >= FEWEST_MISSING)
    return 0


def _by_sex(fits: SampleFits, aged: pd.DataFrame) -> None:
    parts = {sex: aged[aged["sex"] == sex] for sex in SEXES}
    if min(map(len, parts.values())) < FEWEST_OF_A_SEX:
        return
    # In a fish that changes sex, one sex has no young and the other no old.
    young, old = aged["age"].quantile([0.25, 0.75])
    if all(one["age"].min() <= young and one["age"].max() >= old for one in parts.values()):
        with contextlib.suppress(CannotFitError):
            apart = {sex: fits.grown(one) for sex, one in parts.items()}
            gain = fits.grown(aged[aged["sex"].isin(SEXES)]).nll - sum(
                one.nll for one in apart.values()
            )
            if gain > GAIN_BY_SEX and all(one.sds[0] < LOOSEST_LINF for one in apart.values()):
                fits.by_sex = apart
    fits.notes.note("sexes_apart" if fits.by_sex else "sexes_pooled")


def _fit_growth(
    fits: SampleFits, fish: pd.DataFrame, asked: str | None, limit: float | None
) -> None:
    aged, notes = _design(fits, fish, asked), fits.notes
    if (is_off := growth.far_off(*aged[["age", "length"]].to_numpy().T)).any():
        notes.warn("aged_far_off", count=is_off.sum(), lines=aged["line"][is_off].astype(str))
    aged = aged[~is_off]
    fits.max_age = float(aged["age"].max())
    if fits.max_age > LONE_OLDEST * (second := aged["age"].nlargest(2).min()):
        line = aged["line"][aged["age"].idxmax()]
        notes.warn("oldest_alone", age=fits.max_age, second=second, line=line)
    fits.size_limit = _size_limit(fits, aged) if limit is None else limit
    fits.growth, fits.fish["growth"] = (curve := fits.grown(aged)), aged
    fits.least_squares = growth.least_squares_growth(*aged[["age", "length"]].to_numpy().T)
    notes.note(_DESIGNS[fits.design], fish=len(aged))
    if fits.size_limit:
        under = (aged["length"] < fits.size_limit).sum()
        notes.note("aged_size_limit", limit=fits.size_limit, under=under)
    elif fits.design != "by_length" and aged["length"].quantile(0.01) > SMALL_FISH * curve.linf:
        notes.warn("no_small_fish", share=aged["length"].quantile(0.01) / curve.linf)
    reached = float(curve.length_at(aged["age"].nlargest(3).min()) / curve.linf)
    if reached < PLATEAU or curve.sds[0] > LOOSEST_LINF:
        notes.warn("no_plateau", reached=reached, cv=curve.sds[0])
    _by_sex(fits, aged)


def _fit_maturity(fits: SampleFits, staged: pd.DataFrame) -> None:
    """Spawning biomass is the females', but a young fish may be too small to sex."""
    is_female = staged["sex"] == "female"
    if of_females := is_female.sum() >= FEWEST_OF_A_SEX:
        staged = staged[is_female | ((staged["sex"] == "") & (staged["mature"] == 0))]
    fits.ogive = ogive = fit_ogive(staged["length"].to_numpy(), staged["mature"].to_numpy() == 1)
    fits.fish["maturity"] = staged
    whose = "females, with any unsexed immature fish" if of_females else "fish of either sex"
    fits.notes.note("ogive_of", count=len(staged), whose=whose)
    if math.isnan(ogive.l95):
        fits.notes.warn("ogive_is_a_step")
    if not staged["length"].min() < ogive.l50 < staged["length"].max():
        fits.notes.warn("ogive_beyond_sample")


def _fit_weight(fits: SampleFits, weighed: pd.DataFrame) -> None:
    line = fit_length_weight(*weighed[["length", "weight"]].to_numpy().T)
    if not PLAUSIBLE_B[0] < line.b < PLAUSIBLE_B[1]:
        raise CannotFitError.of("b_implausible", b=line.b)
    fits.length_weight, fits.fish["weight"] = line, weighed[line.is_used]
    if len(off := weighed["line"][~line.is_used]):
        fits.notes.warn("weights_far_off", count=len(off), lines=off.astype(str))


def fit_samples(fish: pd.DataFrame, design: str | None, size_limit: float | None) -> SampleFits:
    """`fish` has line, length and sex, and age, weight and mature, which may be NaN.

    A `design` or `size_limit` of None is looked for in the lengths.
    """
    fits = SampleFits()
    if fish["age"].notna().any():
        with fits.attempting("Growth"):
            _fit_growth(fits, fish, design, size_limit)
    if len(staged := fish.dropna(subset="mature")):
        with fits.attempting("Maturity"):
            _fit_maturity(fits, staged)
    if len(weighed := fish.dropna(subset="weight")):
        with fits.attempting("Length-weight"):
            _fit_weight(fits, weighed)
    return fits
