"""Choose the values on a report's sliders, and find the status at each combination of them.

There is a slider each for M, Linf, Lc (the length from which fish count in the mean lengths) and
the target spawning potential ratio (SPR). The base case is the stock as it was assessed. Every
other value is applied through the config keys that would set it, so the keys that the report shows
are exactly those that gave the result. A family is one estimator's fits to the stock.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import ValidationError

from lbar.config.base import describe
from lbar.config.life_history import Value
from lbar.config.loading import merge
from lbar.config.project import Confidentiality
from lbar.config.stock import StockSettings, WhatIf
from lbar.core.arrays import round_numbers
from lbar.core.messages import Notes, joined, say
from lbar.data.confidentiality import Withholding
from lbar.data.observations import Sources, known_values, values_of
from lbar.data.sample import Sample, sample_of, take_means
from lbar.diagnostics.refit import Reruns, basis_of, depends_on_m
from lbar.errors import InputError
from lbar.models.families import Family
from lbar.status.model import StatusModel, StockStatus

# Steps either side of the base case. Slow fits get the same range in fewer steps.
FINE, COARSE = (-2, -1, 1, 2), (-2, 2)
# The size of a step, as a share of the base case.
M_STEP, LINF_STEP, LC_STEP = 0.2, 0.05, 0.04
# Computing work is estimated and not timed, so that every machine gets the same grid. A unit is
# about a microsecond. The FINE grid is used if it takes under QUICK_WORK. If even the COARSE grid
# takes MOST_WORK, Linf and Lc get no values by default besides the base case.
QUICK_WORK, MOST_WORK = 1.5e6, 3e7
WORK_OF_A_REFIT = {"effort": 2e4, "integrated": 1e5}

# Settings by their dotted path under the stock, as in "life_history.m".
Keys = dict[str, Any]


class SliderValue(NamedTuple):
    """A value, and the config keys that set it. The base case has none."""

    value: float
    keys: Keys


class SliderCase(NamedTuple):
    """The run at one M, Linf and Lc. `caution` says when a real run might differ.

    `lc` is the Lc that was used. If the values are refused, `verdict` is "refused" and `lc` is NaN.
    """

    verdict: str
    reason: str
    caution: str
    lc: float
    model: StatusModel | None


def _round(value: float, within: float) -> float:
    """Round to the largest step of 1 or 5 times a power of ten that is no more than `within`."""
    step = max(round_numbers(within / 10, within * 1.0002, (1, 5)))
    return round(step * round(value / step), 9)


def _with_values(settings: StockSettings, values: Iterable[SliderValue]) -> StockSettings:
    """Return the settings with the values' keys merged in, validated as a config file would be."""
    content = settings.model_dump(mode="json")
    for value in values:
        for path, setting in value.keys.items():
            for name in reversed(path.split(".")):
                setting = {name: setting}
            content = merge(content, setting)
    try:
        return StockSettings.model_validate(content)
    except ValidationError as error:
        problems = describe(error, StockSettings)
        raise InputError(*(f"{'.'.join(map(str, at))}: {why}" for at, why in problems)) from None


@dataclass
class Sliders:
    """A stock's base case, from which the sliders' values and results are computed.

    `sources` has the raw data, which are needed only if confidential years are withheld: another Lc
    may call for more years to be withheld. Making a Sliders puts the base case into `reruns.cache`.
    """

    sample: Sample
    means: pd.DataFrame
    families: Mapping[str, Family]
    status: StockStatus
    settings: StockSettings
    confidentiality: Confidentiality
    sources: Sources
    reruns: Reruns

    def __post_init__(self) -> None:
        cache = self.reruns.cache
        cache[self.settings.lc] = self.sample, self.means
        for name, family in self.families.items():
            # Families that do not depend on M are left out of the cache. Their fits may hold the
            # base M, so they are fitted again without one, to serve every value of M.
            if depends_on_m(name, self.settings):
                cache[basis_of(name, self.sample, self.status.biology.life, self.settings)] = family

    def values(self) -> dict[str, list[SliderValue]]:
        """Return each slider's values in rising order, the base case among them."""
        options = self.settings.what_if
        life = self.status.biology.life.history
        work = self._work()
        steps = FINE if 3 * work < QUICK_WORK else COARSE
        refit_steps = steps if work < MOST_WORK else ()
        m = [float(f"{life.m * (1 + step * M_STEP):.2g}") for step in steps]
        linf = [
            _round(life.linf * (1 + step * LINF_STEP), life.linf * LINF_STEP)
            for step in refit_steps
        ]

        def slider(name: str, base: float, values: Iterable[float]) -> list[SliderValue]:
            others = {value for value in values if not math.isclose(value, base)}
            return sorted(
                [SliderValue(base, {})]
                + [SliderValue(value, self._keys(name, value)) for value in others]
            )

        base_target = self.settings.status.target_spr
        targets = options.target_spr if life.l_mat else []
        if targets == WhatIf().target_spr and base_target not in targets:
            # The figure has room for no more targets than the default list holds.
            targets = sorted(targets, key=lambda target: abs(target - base_target))[:-1]
        return {
            "m": slider("m", life.m, m if options.m is None else options.m),
            "linf": slider("linf", life.linf, linf if options.linf is None else options.linf),
            "lc": slider("lc", self.sample.lc.value, self._other_lcs(refit_steps)),
            "target_spr": slider("target_spr", base_target, targets),
        }

    def _work(self) -> float:
        """Estimate the work of the coarse grid, with the model that gives the status."""
        model = self.status.model
        name = model.family.name if model else self.settings.preferred[0]
        search_work = sum(
            math.comb(len(fit.histories[0].years), fit.n_changes or 0) * fit.n_observations
            for fit in self.families.get(name, Family(name)).fits
        )
        # Three values each of Linf and Lc, and of M too if M changes the fit.
        refits = 27 if depends_on_m(name, self.settings) else 9
        return refits * WORK_OF_A_REFIT.get(name, search_work)

    def _other_lcs(self, steps: Iterable[int]) -> list[float]:
        observed = self.sample.observed
        if observed.lengths is None:
            return []
        lc = self.sample.lc
        values = self.settings.what_if.lc
        if values is None:
            size = lc.bin_width * max(round(LC_STEP * lc.value / lc.bin_width), 1)
            least = self.settings.lc.size_limit or lc.bin_width
            nearby = (round(lc.value + step * size, 9) for step in steps)
            values = [value for value in nearby if value >= least]
        # At the Lc that a file states, a run would use the file's own means instead.
        stated = observed.constants.get("lc", math.nan)
        return [value for value in values if not math.isclose(value, stated, rel_tol=1e-4)]

    def _keys(self, name: str, value: float) -> Keys:
        """Return the config keys that set a slider's value.

        The `status` and `lc` sections are given whole. A user's config may take them from a YAML
        anchor, and then cannot change one key alone.
        """
        if name == "target_spr":
            return {
                "status": self.settings.status.model_dump(exclude_defaults=True) | {name: value}
            }
        if name == "lc":
            rest = self.settings.lc.model_dump(exclude_defaults=True, exclude={"rule", "value"})
            return {"lc": {"rule": "fixed", "value": value, **rest} if rest else value}
        return self._life_keys(name, value)

    def _life_keys(self, name: str, value: float) -> Keys:
        """Return the keys that set M or Linf, and that hold the other life-history values."""
        life = self.status.biology.life
        observed = self.sample.observed
        keys = {}

        def set_key(path: str, old: Value, new: float) -> None:
            # Keep the CV, which the integrated model's prior needs. Drop the cited source.
            kept = old.model_dump(include={"cv", "borrowed", "correlation"}, exclude_defaults=True)
            unit = {"unit": observed.unit if name == "linf" else "1/year"} if old.unit else {}
            keys[f"life_history.{path}"] = {"value": new, **unit, **kept} if kept else new

        def hold(prefix: str, in_use: Mapping[str, Value], derived: Mapping[str, Value]) -> None:
            for parameter, old in in_use.items():
                if derived.get(parameter) == old:
                    set_key(prefix + parameter, old, old.value)

        # Write out the values that were fitted to samples or borrowed from a database. Otherwise
        # they would be derived again from the new value, and would move with it.
        hold("", life.values, values_of(observed.derived, None))
        if name == "linf":
            for sex, derived in observed.derived.sexes or ():
                hold(f"sexes.{sex}.", life.sexes.get(sex, {}), dict(derived))
        base = life.values[name]
        if name not in known_values(self.settings, observed):
            base = base.model_copy(update={"cv": round(life.cv.m, 2)})
        set_key(name, base, value)
        # The integrated model uses each sex's own value if there is one, so scale those too.
        for sex, values in life.sexes.items():
            if old := values.get(name):
                set_key(f"sexes.{sex}.{name}", old, float(f"{old.value * value / base.value:.4g}"))
        return keys

    def _at_other_lc(self, settings: StockSettings) -> tuple[Sample, pd.DataFrame]:
        withholding = Withholding(self.confidentiality, settings, self.sources)
        sample = sample_of(withholding.at_other_lc(self.sample.observed), settings, Notes())
        return sample, take_means(sample, settings, Notes())

    def case(self, m: SliderValue, linf: SliderValue, lc: SliderValue) -> SliderCase:
        """Rerun the stock at this M, Linf and Lc. A change of target SPR needs no rerun."""
        base = self.sample
        try:
            settings = _with_values(self.settings, (m, linf, lc))
            sample, means = self.reruns.once(settings.lc, self._at_other_lc, settings)
            choice = self.reruns.run(sample, means, settings)
            verdict = choice.verdict(self.status.rule)
        except (ValueError, ArithmeticError) as error:
            # A slider's value is only a trial, so its failure must not stop the real assessment.
            reason = " ".join(str(error).splitlines())
            return SliderCase("refused", reason, self._caution(lc, base), math.nan, None)
        newly_withheld = np.setdiff1d(sample.withheld, base.withheld)
        if len(newly_withheld):
            choice.reasons.insert(0, say("withheld_at_other_lc", years=newly_withheld))
        caution = self._caution(lc, sample)
        return SliderCase(verdict, joined(choice.reasons), caution, sample.lc.value, choice.model)

    def _caution(self, lc: SliderValue, sample: Sample) -> str:
        """Return a caution if a real run at this Lc might withhold other years, or else "".

        Whether the run really would is itself confidential, so the caution says only that it might.
        """
        is_stricter = self.settings.lc.value and lc.value >= self.sample.lc.value
        # Screening by condition factor drops fish in one year according to the other years' fish.
        is_sure = not self.settings.screening.condition_factor and (
            is_stricter or not len(self.sample.withheld)
        )
        if lc.keys and len(sample.withheld) and not is_sure:
            return say("may_withhold_others", years=sample.withheld)
        return ""
