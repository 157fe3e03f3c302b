"""A family is one estimator's fits to one stock or complex, and the fit selected from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from lbar.config.models import SearchSettings
from lbar.config.stock import ComplexSettings
from lbar.errors import CannotFitError, InputError
from lbar.models import Fit, Search, Stock, fit_complex, select
from lbar.models.selection import Criterion
from lbar.wording import describe_changes

Attempts = Mapping[str, Callable[[], Fit]]


@dataclass
class Family:
    """`shown` are the fits whose status is reported; `skipped` gives a reason by label."""

    name: str
    fits: list[Fit] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    shown: list[Fit] = field(default_factory=list)
    criterion: Criterion | None = None

    @property
    def selected(self) -> Fit | None:
        return self.shown[0] if self.shown else None


def search_of(settings: SearchSettings) -> Search:
    return Search(
        z_min=settings.z_min,
        z_max=settings.z_max,
        at_least_m=settings.at_least_m,
        min_gap=settings.min_gap,
        known=tuple(settings.known_changes),
    )


def attempt_all(name: str, attempts: Attempts) -> Family:
    """Try each fit. One that cannot be made is recorded, and does not stop the rest."""
    family = Family(name)
    for label, attempt in attempts.items():
        try:
            family.fits.append(attempt())
        except (CannotFitError, InputError) as error:
            family.skipped[label] = str(error)
    family.shown = list(family.fits)
    return family


def compete(name: str, attempts: Attempts, settings: SearchSettings) -> Family:
    family = attempt_all(name, attempts)
    family.criterion = settings.criterion
    if family.fits:
        family.shown = [select(family.fits, settings.criterion, settings.threshold)]
    return family


def by_changes(
    model: str,
    fit: Callable[[Stock, int, Search], Fit],
    stock: Stock,
    counts: Sequence[int],
    settings: SearchSettings,
) -> Family:
    search = search_of(settings)
    attempts = {
        f"{model.upper()}, {describe_changes(n)}": partial(fit, stock, n, search) for n in counts
    }
    return compete(model, attempts, settings)


def complex_family(stocks: Sequence[Stock], settings: ComplexSettings) -> Family:
    """With no change the models coincide, and with one MSM2 is MSM1, so each is listed once."""
    if len(stocks) < 2:
        return Family("complex", skipped={"The complex": "Under two of its stocks can be fitted."})
    fit, search, attempts = partial(fit_complex, stocks), search_of(settings.search), {}
    own = {name: n for name, n in settings.own_changes.items() if name in {s.name for s in stocks}}
    for count in settings.change_points:
        models = settings.models[:1] if count == 0 else settings.models
        for model in models:
            if not (count == 1 and model == "msm2" and "msm1" in models):
                attempts[f"{model.upper()}, {describe_changes(count)}"] = partial(
                    fit, model, count, search
                )
        if any(own.values()):
            attempts[f"Mixed, {count} shared"] = partial(
                fit, "mixed", count, search, own_changes=own
            )
    if not attempts:
        return Family("complex", skipped={"Mixed": "No stock that can be fitted has own_changes."})
    return compete("complex", attempts, settings.search)
