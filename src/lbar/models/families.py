"""Make an estimator's fits to one stock or complex, and select among them.

A family is all those fits: for example the mean-length model (ML) with no change in total mortality
Z, with one change, and with two. MLCR is ML with a catch rate. A complex is a group of species that
are fitted jointly, by the multispecies models MSM1 to MSM3 among others.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from lbar.config.models import SearchSettings
from lbar.config.stock import ComplexSettings
from lbar.core.messages import Message, Notes, as_message, say
from lbar.errors import CannotFitError, InputError
from lbar.models import Fit, Search, Stock, fit_complex, select
from lbar.models.mean_length.ml import label_of
from lbar.models.mean_length.profile import LikelihoodDetail, examine
from lbar.models.mean_length.resampling import ChangeTest, change_test
from lbar.models.result import Criterion

# Maps each fit's label to the function that makes the fit.
Attempts = Mapping[str, Callable[[], Fit]]


class NestedTest(NamedTuple):
    """A test of the `larger` fit against the `null` fit, which has one change in Z fewer."""

    null: Fit
    larger: Fit
    test: ChangeTest


@dataclass
class Family:
    """All of one estimator's fits to one stock or complex.

    `shown` are the fits whose stock status is reported. `skipped` maps the label of each fit that
    could not be made to the reason. `criterion` is None unless the fits competed by AIC or AICc.
    """

    name: str
    fits: list[Fit] = field(default_factory=list)
    shown: list[Fit] = field(default_factory=list)
    skipped: dict[str, Message] = field(default_factory=dict)
    criterion: Criterion | None = None
    details: dict[Fit, LikelihoodDetail] = field(default_factory=dict)

    @property
    def selected(self) -> Fit | None:
        return self.shown[0] if self.shown else None

    def best_of_each_model(self) -> list[Fit]:
        """Return one fit per model: the selected fit for its own model, else that of least AICc."""
        ranked = sorted(self.fits, key=lambda fit: (fit is not self.selected, fit.aicc))
        models = dict.fromkeys(fit.model for fit in self.fits)
        return [next(fit for fit in ranked if fit.model == model) for model in models]

    def examine(self) -> None:
        """Fill in each fit's `details`: its checks, profiles and rival optima."""
        for fit in self.fits:
            # Profiles are cheap up to two changes, and show what a rejected change looked like.
            is_cheap = fit.model in ("ml", "mlcr", "msm1") and fit.n_changes in (1, 2)
            self.details[fit] = examine(fit, in_depth=is_cheap or fit in self.shown)

    def add_notes(self, notes: Notes, *, is_warning: bool = False) -> None:
        """Add a message to `notes` for each skipped fit, and for any steps found in selectivity."""
        for label, reason in self.skipped.items():
            notes.note("model_not_fitted", is_warning=is_warning, label=label, reason=reason)
        for fit in self.fits:
            if fit.selectivity_steps:
                notes.note("selectivity_step", years=map(str, fit.selectivity_steps))

    def test_changes(self, replicates: int, seed: int) -> list[NestedTest]:
        """Test each added change in Z, up to the number in the selected fit.

        If the selected fit has no change, the first change is still tested. The list is empty if
        `replicates` is 0 or the estimator has no change points.
        """
        selected = self.selected
        if not replicates or not selected or selected.n_changes is None:
            return []
        model = selected.model if selected.n_changes else self.fits[-1].model
        nested = [fit for fit in self.fits if fit.model == model or fit.n_changes == 0]
        nested.sort(key=lambda fit: fit.n_changes or 0)
        return [
            NestedTest(null, larger, change_test(null, larger, replicates, seed))
            for null, larger in itertools.pairwise(nested)
            if not null.n_changes or null.n_changes < selected.n_changes
        ]


def search_of(settings: SearchSettings) -> Search:
    limits = settings.model_dump(include={"z_min", "z_max", "at_least_m", "min_gap"})
    return Search(known=tuple(settings.known_changes), **limits)


def attempt_all(name: str, attempts: Attempts) -> Family:
    """Try each fit, and mark all that succeed as shown. A failure is recorded in `skipped`."""
    family = Family(name)
    for label, attempt in attempts.items():
        try:
            family.fits.append(attempt())
        except (CannotFitError, InputError) as error:
            family.skipped[label] = as_message(error)
    family.shown = family.fits
    return family


def compete(name: str, attempts: Attempts, settings: SearchSettings) -> Family:
    """Try each fit, and show only the one that the information criterion selects."""
    family = attempt_all(name, attempts)
    family.criterion = settings.criterion
    if family.fits:
        family.shown = [select(family.fits, settings.criterion, settings.threshold)]
    return family


def fit_complex_family(
    stocks: Sequence[Stock], settings: ComplexSettings, fit: Callable[..., Fit] = fit_complex
) -> Family:
    """Fit each of a complex's models with each number of changes."""
    if len(stocks) < 2:
        return Family("complex", skipped={"The complex": say("complex_too_small")})
    search = search_of(settings.search)
    names = {stock.name for stock in stocks}
    own_changes = {name: count for name, count in settings.own_changes.items() if name in names}
    attempts = {}
    for count in settings.change_points:
        # With no change in Z all the models are the same, and with one change MSM2 is the same as
        # MSM1. Such duplicates are fitted only once.
        models = settings.models if count else settings.models[:1]
        for model in models:
            if not (count == 1 and model == "msm2" and "msm1" in models):
                attempts[label_of(model, count)] = partial(fit, stocks, model, count, search)
        if any(own_changes.values()):
            attempts[f"Mixed, {count} shared"] = partial(
                fit, stocks, "mixed", count, search, own_changes=own_changes
            )
    if not attempts:
        return Family("complex", skipped={"Mixed": say("no_own_changes")})
    return compete("complex", attempts, settings.search)
