"""A family is one estimator's fits to one stock or complex, and the fit selected from them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from lbar.config.models import SearchSettings
from lbar.config.stock import ComplexSettings
from lbar.core.messages import Message, Notes, as_message, say
from lbar.core.wording import describe_changes
from lbar.errors import CannotFitError, InputError
from lbar.models import Fit, Search, Stock, fit_complex, select
from lbar.models.mean_length.change_test import ChangeTest, change_test
from lbar.models.mean_length.profile import LikelihoodDetail, examine
from lbar.models.result import Criterion

Attempts = Mapping[str, Callable[[], Fit]]


@dataclass
class Family:
    """`shown` are the fits whose status is reported; `skipped` gives a reason by label."""

    name: str
    fits: list[Fit] = field(default_factory=list)
    skipped: dict[str, Message] = field(default_factory=dict)
    shown: list[Fit] = field(default_factory=list)
    criterion: Criterion | None = None
    remarks: list[Message] = field(default_factory=list)
    details: dict[Fit, LikelihoodDetail] = field(default_factory=dict)

    @property
    def selected(self) -> Fit | None:
        return self.shown[0] if self.shown else None

    def examined(self) -> Family:
        # Profiles are cheap up to two changes, and show what a rejected change looked like.
        for fit in self.fits:
            is_cheap = fit.model in ("ml", "mlcr", "msm1") and fit.n_changes in (1, 2)
            self.details[fit] = examine(fit, in_depth=is_cheap or fit in self.shown)
        return self

    def tell(self, notes: Notes, *, is_warning: bool = False) -> None:
        for label, reason in self.skipped.items():
            notes.note("model_not_fitted", is_warning=is_warning, label=label, reason=reason)
        for remark in self.remarks:
            notes.add(remark)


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
            family.skipped[label] = as_message(error)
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


def complex_family(
    stocks: Sequence[Stock], settings: ComplexSettings, fitter: Callable[..., Fit] = fit_complex
) -> Family:
    """With no change the models coincide, and with one MSM2 is MSM1, so each is listed once."""
    if len(stocks) < 2:
        return Family("complex", skipped={"The complex": say("complex_too_small")})
    fit, search, attempts = partial(fitter, stocks), search_of(settings.search), {}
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
        return Family("complex", skipped={"Mixed": say("no_own_changes")})
    return compete("complex", attempts, settings.search)


class NestedTest(NamedTuple):
    """A change test between two fits."""

    null: Fit
    larger: Fit
    test: ChangeTest


def check_each_change(family: Family, replicates: int, seed: int) -> list[NestedTest]:
    """Test each step up to the selected number of changes, or the first if none was selected."""
    if not replicates or not (selected := family.selected) or selected.n_changes is None:
        return []
    model = selected.model if selected.n_changes else family.fits[-1].model
    ladder = [fit for fit in family.fits if fit.model == model or fit.n_changes == 0]
    return [
        NestedTest(null, larger, change_test(null, larger, replicates, seed))
        for null, larger in itertools.pairwise(sorted(ladder, key=lambda fit: fit.n_changes or 0))
        if not null.n_changes or null.n_changes < selected.n_changes
    ]
