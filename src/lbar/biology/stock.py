"""Choose the life history, selectivity and target SPR that turn a stock's Z into a status.

Z and M are total and natural mortality, and SPR is the spawning potential ratio. M is estimated
from the other values when it is not given. Selectivity is given, or estimated from the latest
lengths, or else is a knife edge at Lc, the length from which fish are fully selected.

A "stated" value comes from the config or a data file. A "borrowed" value comes from another stock
or from FishLife, a database of predictions by species. The "known" values are those that are
stated, borrowed or fitted to sampled fish. Functions that take `notes` append messages to it.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from lbar.biology.life_history import (
    DRAWN,
    LONGEVITY_ESTIMATOR,
    LifeHistory,
    MortalityEstimate,
    Uncertainty,
    combine_m,
    estimate_m,
)
from lbar.config.life_history import Value
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.curves import cv_of_log_sd
from lbar.core.messages import Notes, say
from lbar.data.observations import Observations, known_values, stated_values, values_of
from lbar.data.sample import Sample
from lbar.errors import CannotFitError, InputError
from lbar.lengths.selectivity import AscendingLimb, Selectivity, fit_limb

# The default for b, the exponent in weight = a * length ** b.
ISOMETRIC = Value(value=3, assumed=True, source="Isometric growth, by default")
# No fish is longer, so a larger Linf is in another unit.
LONGEST_LINF_MM = 25_000
# A known M gets a warning if it differs by this factor from the estimate from the other values.
M_FAR_APART = 3
# A given L50 of selectivity gets a warning if its log differs by this much from the estimate's.
L50_FAR_APART = 0.25
# The SDs, in logs, of the differences between FishLife's values and those of accepted assessments.
# `max_age` is given the same SD as M.
REAL_ERRORS = {"linf": 0.30, "k": 0.47, "m": 0.40, "l_mat": 0.24, "max_age": 0.40}


class Life(NamedTuple):
    """A stock's life history, with lengths in the stock's unit and weights in kg.

    `history` has the plain numbers. `values` has each known value with its source and any CV.
    `sexes` has the values that are particular to each sex, and is empty if the sexes are pooled.
    """

    history: LifeHistory
    cv: Uncertainty
    values: dict[str, Value]
    estimates_of_m: list[MortalityEstimate]
    sexes: dict[str, dict[str, Value]]


class ChosenSelectivity(NamedTuple):
    """The selectivity to use. `curve` is None for a knife edge at Lc.

    `limb` is the fit to the ascending limb of the length composition, or None if there is no fit.
    """

    rule: Literal["estimate", "given", "knife_edge"]
    curve: Selectivity | None = None
    limb: AscendingLimb | None = None


@dataclass(frozen=True, eq=False)
class Biology:
    """All the biology that a status needs. `key` is the stock's name in the config."""

    key: str
    life: Life
    selectivity: ChosenSelectivity
    target_spr: float


def rounded_cv(log_sd: float) -> float:
    """Return the CV of a lognormal with this log SD, to four decimals."""
    return round(cv_of_log_sd(log_sd), 4)


def rounded_value(value: float, cv: float | None, source: str, **more: Any) -> Value:
    """Return a Value with 5 significant digits, and a CV that is rounded and capped at 3.

    Rounding here means that the number written to a table is exactly the number that was used.
    """
    cv = cv and min(round(cv, 5), 3)
    return Value(value=float(f"{value:.5g}"), cv=cv, source=source, **more)


def require_growth(values: Mapping[str, Value]) -> None:
    if missing := [name for name in ("linf", "k") if name not in values]:
        raise InputError(*(say("growth_missing", name=name, flag=f"--{name}") for name in missing))


def uncertainty_of(settings: StockSettings, values: Mapping[str, Value]) -> Uncertainty:
    """Return the CVs: each value's own, or else a wide one if it is borrowed, or the default."""
    spread = settings.status.model_dump(
        include={"growth_correlation", "model_error", "unseen_change"}
    )
    for name, value in values.items():
        if name in DRAWN and value.cv is not None:
            spread[name] = value.cv
        elif name in DRAWN and value.borrowed and name in REAL_ERRORS:
            spread[name] = rounded_cv(REAL_ERRORS[name])
        # Only K can have a correlation.
        if value.correlation is not None:
            spread["growth_correlation"] = value.correlation
    return Uncertainty(**spread)


def _estimates_of_m(
    life: LifeHistory, numbers: dict[str, float], unit: str
) -> list[MortalityEstimate]:
    """Return every estimate of M that the values allow. Weights in `numbers` are in kg."""
    age_from_growth = life.age_at(life.l_mat) if life.l_mat and life.t0 is not None else 0
    estimates = estimate_m(
        linf_cm=life.linf * units.length_factor(unit, "cm"),
        k=life.k,
        t0=life.t0,
        max_age=life.max_age,
        age_at_maturity=numbers.get("age_at_maturity", max(age_from_growth, 0)),
        temperature=numbers.get("temperature"),
        wet_weight_g=1000 * numbers.get("wet_weight", 0),
        dry_weight_g=1000 * numbers.get("dry_weight", 0),
    )
    if "age_at_maturity" in numbers:
        return estimates
    # An age at maturity that came from the growth curve is not independent of growth, so its
    # estimate of M counts as one more estimate from growth.
    return [replace(m, kind="growth") if m.kind == "maturity" else m for m in estimates]


def _choose_m(
    values: Mapping[str, Value],
    stated: Collection[str],
    estimates: list[MortalityEstimate],
    notes: Notes,
) -> tuple[list[MortalityEstimate], bool]:
    """Return the estimates of M with `used` set, and whether to take M from their combination.

    A stated or borrowed M is kept. Otherwise a stated longevity is used alone, since it predicts M
    far better than growth does. The oldest fish aged is weaker evidence, because fishing and small
    samples both hide old fish. The M from that age is therefore only an upper limit on the M from
    the other estimators.
    """
    if "m" in stated or ("m" in values and values["m"].borrowed):
        return estimates, False
    by_longevity = [
        replace(m, used=m.used and m.estimator == LONGEVITY_ESTIMATOR) for m in estimates
    ]
    if "max_age" in stated:
        return by_longevity, True
    by_the_rest = [replace(m, used=m.used and m.kind != "longevity") for m in estimates]
    # An M that is neither stated nor borrowed came from the oldest fish aged.
    if "m" in values:
        oldest = values["max_age"].value
        ceiling = values["m"].value
        if combine_m(by_the_rest)[0] >= ceiling:
            notes.note("m_from_oldest", age=oldest)
            return by_longevity, False
        notes.note("m_under_ceiling", age=oldest, ceiling=ceiling)
    return by_the_rest, True


def resolve_life(settings: StockSettings, observed: Observations, notes: Notes) -> Life:
    """Check the stock's known life-history values, and fill in M and the weight exponent b."""
    values = known_values(settings, observed)
    require_growth(values)
    stated = stated_values(settings, observed)
    unstated_growth = [values[name] for name in ("linf", "k") if name not in stated]
    if len(unstated_growth) == 1 and not unstated_growth[0].borrowed:
        notes.warn("growth_half_given")
    mlcr = settings.models.mlcr
    if {"l_mat", "w_inf"} & {*values} or (mlcr and mlcr.index == "weight"):
        values.setdefault("b", ISOMETRIC)
    numbers = {name: value.value for name, value in values.items()}
    in_history = numbers.keys() & {"linf", "k", "l_mat", "l_mat95", "b", "t0", "max_age"}
    life = LifeHistory(
        # The 1 is a placeholder for an unknown M, which is estimated below.
        m=numbers.get("m", 1),
        lorenzen=settings.status.lorenzen,
        **{name: numbers[name] for name in in_history},
    )
    unit = observed.unit
    if unit and life.linf * units.MILLIMETRES[unit] > LONGEST_LINF_MM:
        raise InputError.of("linf_too_long", linf=life.linf, unit=unit)
    if not unit and "m" not in values:
        raise InputError.of("m_or_unit_needed")

    estimates = _estimates_of_m(life, numbers, unit or "cm")
    estimates, is_estimated = _choose_m(values, stated, estimates, notes)
    combined, combined_cv = combine_m(estimates)
    cv = uncertainty_of(settings, values)
    if is_estimated:
        values["m"] = Value(value=combined, source="Estimated here from the other values")
        life = replace(life, m=combined)
        cv = replace(cv, m=combined_cv)
        kinds = " and ".join(sorted({m.kind for m in estimates if m.used}))
        notes.warn("m_estimated", kinds=kinds, combined=combined, combined_cv=combined_cv)
    elif not 1 / M_FAR_APART < life.m / combined < M_FAR_APART:
        notes.warn("m_unlike_other_values", m=life.m, combined=combined)
    if "b" not in values:
        cv = replace(cv, b=0.0)

    # Use the growth curves fitted to each sex only if both Linf and K are unstated, and no filter
    # selects by sex.
    is_one_sex = settings.filters.sex or any(use.filters.sex for use in settings.sources)
    fitted_sexes = None if is_one_sex or len(unstated_growth) < 2 else observed.derived.sexes
    sexes = settings.life_history.sexes or fitted_sexes or ()
    return Life(life, cv, values, estimates, {sex: values_of(part, unit) for sex, part in sexes})


def choose_selectivity(
    sample: Sample, life: LifeHistory, settings: StockSettings, notes: Notes
) -> ChosenSelectivity:
    """Return the given selectivity, or else an estimate, or else a knife edge at Lc.

    A given curve is still compared with the estimate, to warn if the two disagree.
    """
    options = settings.status.selectivity
    lengths = sample.observed.lengths
    limb = None
    if options.rule == "estimate" and lengths is None:
        raise InputError.of("selectivity_needs_lengths")
    if lengths is not None and options.rule != "knife_edge":
        try:
            limb = fit_limb(
                lengths,
                linf=life.linf,
                k=life.k,
                m=life.m,
                bin_width=sample.lc.bin_width,
                years=options.years,
            )
            if limb.selectivity.l50 >= life.linf:
                raise CannotFitError.of("rising_at_linf")
        except CannotFitError as error:
            limb = None
            if not options.l50:
                notes.warn("selectivity_not_estimated", obstacle=str(error))
    if l50 := options.l50:
        if not 0.02 * life.linf < l50 < life.linf:
            raise InputError.of("l50_impossible", l50=l50, linf=life.linf)
        if limb and abs(math.log(l50 / limb.selectivity.l50)) > L50_FAR_APART:
            notes.warn("l50_unlike_estimate", l50=l50, estimate=limb.selectivity.l50)
        return ChosenSelectivity("given", Selectivity(l50, options.l95 or l50), limb)
    if not limb:
        return ChosenSelectivity("knife_edge")
    curve = limb.selectivity
    shortest, _ = settings.screening.length_range or (0, 0)
    if shortest > curve.l50 - curve.rise / 2 - sample.lc.bin_width:
        notes.warn("limb_cut", shortest=shortest)
    return ChosenSelectivity("estimate", curve, limb)


def biology_of(key: str, sample: Sample, settings: StockSettings, notes: Notes) -> Biology:
    life = resolve_life(settings, sample.observed, notes)
    selectivity = choose_selectivity(sample, life.history, settings, notes)
    return Biology(key, life, selectivity, settings.status.target_spr)
