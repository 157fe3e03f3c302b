"""The other values of M, Linf, Lc and the target to try, each as the config keys that set it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from lbar.config.life_history import Value
from lbar.config.stock import StockSettings, WhatIf
from lbar.core.arrays import round_numbers
from lbar.data.observations import given_values, values_of
from lbar.diagnostics.refit import depends_on_m
from lbar.models.estimators import estimator_of
from lbar.stages.assess_status import StockStatus

# Steps either side of the base case. Slow fits get the same range in fewer steps.
FINE, COARSE = (-2, -1, 1, 2), (-2, 2)
M_STEP, LINF_STEP, LC_STEP = 0.2, 0.05, 0.04
# Work is counted, not timed, so that every machine has the same grid. A unit takes about 1 us.
QUICK_WORK, MOST_WORK = 1.5e6, 3e7


class Choice(NamedTuple):
    """`keys` maps paths under the stock to their settings. The base case has none."""

    value: float
    keys: Mapping[tuple[str, ...], Any]


def _work(status: StockStatus, settings: StockSettings) -> float:
    """What the coarse grid would take, with the model that gives the status."""
    name = status.answer.model.family.name if status.answer else settings.preferred[0]
    fits = family.fits if (family := status.fits.families.get(name)) else []
    once = sum(
        math.comb(len(fit.histories[0].years), fit.n_changes or 0) * fit.n_observations
        for fit in fits
    )
    return 3 ** (2 + depends_on_m(name, settings)) * (estimator_of(name).work or once)


def _round(value: float, within: float) -> float:
    """To a step of 1 or 5 times a power of ten, the largest that is within the given size."""
    step = max(round_numbers(within / 10, within * 1.0002, (1, 5)))
    return round(step * round(value / step), 9)


def _setting(value: float, old: Value, unit: str | None) -> Any:
    """The CV stays, as the integrated model's prior needs it. The old value's source does not."""
    kept = old.model_dump(include={"cv", "borrowed", "correlation"}, exclude_defaults=True)
    return {"value": value, **({"unit": unit} if old.unit else {}), **kept} if kept else value


def _life_keys(name: str, value: float, status: StockStatus, *, is_given: bool) -> dict[Any, Any]:
    """The sexes' own values move in proportion, or the integrated model would not notice."""
    life, observed = status.biology.life, status.fits.means.sample.observed
    old, unit = life.values[name], observed.unit if name == "linf" else "1/year"
    if not is_given:
        old = old.model_copy(update={"cv": round(life.cv.m, 2)})
    # The values that were fitted or borrowed are held, as giving one would move the others.
    derived = values_of(observed.derived, None)
    held = {n: one for n, one in life.values.items() if derived.get(n) == one}
    keys: dict[Any, Any] = {
        ("life_history", n): _setting(one.value, one, unit) for n, one in held.items()
    }
    if observed.derived.sexes and life.sexes and name == "linf":
        for sex, values in life.sexes.items():
            keys |= {
                ("life_history", "sexes", sex, n): _setting(one.value, one, unit)
                for n, one in values.items()
                if one == getattr(getattr(observed.derived.sexes, sex), n)
            }
    keys["life_history", name] = _setting(value, old, unit)
    for sex, values in life.sexes.items():
        if own := values.get(name):
            scaled = float(f"{own.value * value / old.value:.4g}")
            keys["life_history", "sexes", sex, name] = _setting(scaled, own, unit)
    return keys


def _lc_keys(value: float, settings: StockSettings) -> dict[Any, Any]:
    rest = settings.lc.model_dump(exclude_defaults=True, exclude={"rule", "value"})
    return {("lc",): {"rule": "fixed", "value": value, **rest} if rest else value}


def _target_keys(value: float, settings: StockSettings) -> dict[Any, Any]:
    """With the rest of its section, which a YAML anchor may have supplied."""
    rest = settings.status.model_dump(exclude_defaults=True)
    return {("status",): rest | {"target_spr": value}}


def _other_lc(status: StockStatus, settings: StockSettings, steps: Iterable[int]) -> list[float]:
    sample = status.fits.means.sample
    if sample.observed.lengths is None:
        return []
    lc, width, values = sample.lc.value, sample.lc.bin_width, settings.what_if.lc
    if values is None:
        step = width * max(round(LC_STEP * lc / width), 1)
        nearby = (round(lc + count * step, 9) for count in steps)
        values = [one for one in nearby if one >= (settings.lc.size_limit or width)]
    # At the Lc that a file states, a run would use the file's own means instead.
    stated = sample.observed.constants.get("lc", math.nan)
    return [one for one in values if not math.isclose(one, stated, rel_tol=1e-4)]


def _other_targets(settings: StockSettings) -> list[float]:
    """The default list makes room for a base case that is not in it, as the figure must."""
    targets, base = settings.what_if.target_spr, settings.status.target_spr
    if targets != WhatIf().target_spr or base in targets:
        return targets
    return sorted(targets, key=lambda one: abs(one - base))[:-1]


def choices_of(status: StockStatus, settings: StockSettings) -> dict[str, list[Choice]]:
    """Each slider's values in rising order, the base case among them."""
    asked, life, sample = settings.what_if, status.biology.life.history, status.fits.means.sample
    work, given = _work(status, settings), given_values(settings, sample.observed)
    steps = FINE if 3 * work < QUICK_WORK else COARSE
    slow_steps = steps if work < MOST_WORK else ()
    m = [float(f"{life.m * (1 + n * M_STEP):.2g}") for n in steps]
    linf = [_round(life.linf * (1 + n * LINF_STEP), life.linf * LINF_STEP) for n in slow_steps]
    sliders = {
        "m": (life.m, m if asked.m is None else asked.m),
        "linf": (life.linf, linf if asked.linf is None else asked.linf),
        "lc": (sample.lc.value, _other_lc(status, settings, slow_steps)),
        "target_spr": (settings.status.target_spr, _other_targets(settings) if life.l_mat else []),
    }

    def keys(name: str, value: float) -> dict[Any, Any]:
        if name in ("m", "linf"):
            return _life_keys(name, value, status, is_given=name in given)
        return (_lc_keys if name == "lc" else _target_keys)(value, settings)

    found = {}
    for name, (base, values) in sliders.items():
        others = [Choice(v, keys(name, v)) for v in {*values} if not math.isclose(v, base)]
        found[name] = sorted([Choice(base, {}), *others], key=lambda one: one.value)
    return found
