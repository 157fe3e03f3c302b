"""Life-history values, each with its unit, CV and source."""

from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from lbar.config.base import (
    NotNegative,
    Number,
    Section,
    Shorthand,
)
from lbar.core.units import KILOGRAMS, MILLIMETRES

LENGTHS = ("linf", "l_mat", "l_mat95")
WEIGHTS = ("w_inf", "wet_weight", "dry_weight")
FIXED_UNITS = {
    "k": "1/year",
    "m": "1/year",
    "b": "",
    "cv_length": "",
    "temperature": "C",
    "t0": "year",
    "max_age": "year",
    "age_at_maturity": "year",
}
# A value outside these ranges is refused, as a typing error or a wrong unit.
_RANGES = {
    "k": (0.005, 20),
    "m": (0.005, 20),
    "b": (1, 5),
    "cv_length": (0.001, 0.45),
    "t0": (-50, 20),
    "temperature": (-3, 45),
    "max_age": (0.1, 500),
}


class Value(Shorthand):
    bare_keys = ["value"]

    value: Number
    """The value. A bare number stands for this whole section."""
    unit: str | None = None
    """mm, cm, m or in for a length (default: the stock's unit); g, kg or lb for a weight."""
    cv: Annotated[NotNegative, Field(le=3)] | None = None
    """Its CV, as a fraction. Used for linf, k, m, l_mat, b and cv_length; 0 fixes the value."""
    source: str = ""
    """Where it came from."""
    assumed: bool = False
    """Labels it as assumed wherever it shows."""
    borrowed: bool = False
    """It is of another stock or species. That labels it, and widens its default CV."""
    # The correlation between log K and log Linf. Only `k` may have one.
    correlation: Annotated[Number, Field(ge=-1, le=1)] | None = None
    """For k: that of its log with log Linf. By default `status.growth_correlation`."""


# The base of the sections of life-history values. It checks each value's range and unit.
class _Values(Section):
    @field_validator("*")
    @classmethod
    def _is_plausible(cls, quantity: Any, info: ValidationInfo) -> Any:
        name = info.field_name or ""
        if not isinstance(quantity, Value):
            return quantity
        if name in _RANGES:
            lowest, highest = _RANGES[name]
            if not lowest <= quantity.value <= highest:
                raise ValueError(f"{quantity.value:g} is outside {lowest} to {highest}")
        elif quantity.value <= 0:
            raise ValueError(f"{quantity.value:g} must be above 0")
        if quantity.correlation is not None and name != "k":
            raise ValueError("only k takes a `correlation`, which is with Linf")
        units = [FIXED_UNITS[name]] if name in FIXED_UNITS else [*MILLIMETRES]
        if name in WEIGHTS:
            units = [*KILOGRAMS]
        if quantity.unit not in units and (quantity.unit is not None or name in WEIGHTS):
            raise ValueError(
                f"the unit must be {' or '.join(map(repr, units))}, not {quantity.unit!r}"
            )
        return quantity


class SexValues(_Values):
    linf: Value | None = None
    """By default the stock's, as for the others here. The females' CVs apply to both sexes."""
    k: Value | None = None
    """Von Bertalanffy K, per year."""
    t0: Value | None = None
    """Von Bertalanffy t0."""
    m: Value | None = None
    """Natural mortality, per year."""
    cv_length: Value | None = None
    """The CV of length at age."""


class Sexes(Section):
    female: SexValues
    """The females, whose maturity `l_mat` is."""
    male: SexValues
    """The males. The sexes recruit in equal numbers."""


class LifeHistoryValues(_Values):
    linf: Value | None = None
    """Von Bertalanffy asymptotic length. Needed, unless a source or `scientific_name` gives it."""
    k: Value | None = None
    """Von Bertalanffy K, per year. Needed, likewise."""
    m: Value | None = None
    """Natural mortality, per year. Estimated from the other values when not given."""
    l_mat: Value | None = None
    """Length at 50% maturity. Without it there is no F30% and no status."""
    l_mat95: Value | None = None
    """Length at 95% maturity. Makes maturity logistic instead of knife-edge."""
    b: Value | None = None
    """Length-weight exponent. 3 is assumed when not given."""
    t0: Value | None = None
    """Von Bertalanffy t0. With max_age, gives F30% by annual ages as well."""
    max_age: Value | None = None
    """Longevity in years, for M and for the plus group."""
    age_at_maturity: Value | None = None
    """In years, for M. Derived from l_mat and t0 when not given."""
    temperature: Value | None = None
    """Mean water temperature in degrees C, for Pauly's M."""
    wet_weight: Value | None = None
    """A typical adult's weight, for Lorenzen's M. Needs a unit."""
    dry_weight: Value | None = None
    """Its dry weight, for Peterson and Wroblewski's M. Needs a unit."""
    w_inf: Value | None = None
    """The weight at Linf, for Z from mean weight. Needs a unit."""
    cv_length: Value | None = None
    """The CV of length at age, for the integrated model and LBSPR. By default 0.1."""
    sexes: Sexes | None = None
    """Growth and M by sex, for the integrated model. The other models use the values above."""

    @model_validator(mode="after")
    def _has_maturity_for_logistic(self) -> Self:
        if self.l_mat95 and not self.l_mat:
            raise ValueError("l_mat95 needs l_mat")
        return self
