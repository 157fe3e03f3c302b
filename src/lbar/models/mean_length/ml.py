"""Z from mean lengths alone (Gedamke and Hoenig 2006).

Z from mean lengths and catch rates (Huynh et al. 2017, the catch-rate paper).

Z for species caught together (Huynh et al. 2017, the multispecies paper).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np

from lbar.core import limits
from lbar.core.messages import joined
from lbar.core.wording import describe_changes
from lbar.errors import InputError, suggest
from lbar.models.data import Search, Stock
from lbar.models.mean_length.fitting import fit_structure, require_enough_data, shared_changes
from lbar.models.mean_length.structure import Change, Structure
from lbar.models.result import Check, Fit


def fit_ml(stock: Stock, change_points: int = 0, search: Search | None = None) -> Fit:
    """Fit a step history of Z. With no change this is the Beverton-Holt estimate."""
    search = search or Search()
    structure = Structure(1, shared_changes(1, change_points, search), search)
    return fit_structure("ml", f"ML, {describe_changes(change_points)}", structure, stock)


def fit_mlcr(stock: Stock, change_points: int = 0, search: Search | None = None) -> Fit:
    """Fit a step history of Z to the mean lengths and `stock.index` together."""
    if stock.index is None:
        raise InputError("The MLCR model needs an index. Add a column or a file with one.")
    search = search or Search()
    structure = Structure(1, shared_changes(1, change_points, search), search, uses_index=True)
    return fit_structure("mlcr", f"MLCR, {describe_changes(change_points)}", structure, stock)


_LINKS: dict[str, Literal["free", "separable", "proportional"]] = {
    "msm1": "free",
    "msm2": "separable",
    "msm3": "proportional",
    "mixed": "free",
}


def _worst_checks(fits: Sequence[Fit]) -> tuple[Check, ...]:
    merged = []
    for name in dict.fromkeys(one.name for fit in fits for one in fit.checks):
        group = [(fit, one) for fit in fits for one in fit.checks if one.name == name]
        bad = [(fit, one) for fit, one in group if one.outcome != "pass"]
        message = joined(one.message.after(f"{fit.stocks[0].name}: ") for fit, one in bad)
        first = min((one for _, one in bad or group), key=lambda one: one.outcome != "fail")
        merged.append(Check(first.name, first.outcome, message, first.remedy))
    return tuple(merged)


def _fit_separately(stocks: Sequence[Stock], change_points: int, search: Search) -> Fit:
    changes = shared_changes(len(stocks), change_points, search)
    require_enough_data(Structure(len(stocks), changes, search), stocks)
    fits = [fit_ml(stock, change_points, search) for stock in stocks]
    edges = np.cumsum([0, *(len(fit.estimates) for fit in fits)])
    covariance = np.zeros((edges[-1], edges[-1]))
    for fit, start, stop in zip(fits, edges, edges[1:], strict=False):
        covariance[start:stop, start:stop] = fit.covariance
    return Fit(
        model="ssm",
        label=f"SSM, {describe_changes(change_points)}",
        stocks=tuple(stocks),
        estimates=tuple(estimate for fit in fits for estimate in fit.estimates),
        covariance=covariance,
        histories=tuple(fit.histories[0] for fit in fits),
        fitted=tuple(fit.fitted[0] for fit in fits),
        n_parameters=sum(fit.n_parameters for fit in fits),
        checks=_worst_checks(fits),
        n_changes=change_points,
        exhaustive=all(fit.exhaustive for fit in fits),
        _refit=partial(_fit_separately, change_points=change_points, search=search),
        _landscapes=tuple(fit._landscapes[0] for fit in fits),
    )


def fit_complex(
    stocks: Sequence[Stock],
    model: str = "msm1",
    change_points: int = 1,
    search: Search | None = None,
    *,
    own_changes: Mapping[str, int] | None = None,
) -> Fit:
    """Fit several stocks, which need distinct names, as one complex.

    ssm shares nothing; msm1 shares the change points; msm2 also scales each F by a factor
    for the change times one for the species; msm3 scales every F alike. mixed is msm1 plus
    `own_changes`, the number of further changes that belong to each named stock.
    """
    search, names, model = search or Search(), [stock.name for stock in stocks], model.lower()
    if len(set(names)) != len(names) or len(names) < 2:
        raise InputError("A complex needs two or more stocks, each with its own name.")
    if model != "ssm" and model not in _LINKS:
        raise InputError(f"There is no model {model!r}. {suggest(model, ['ssm', *_LINKS])}")
    if (model == "mixed") != bool(own_changes):
        raise InputError("own_changes goes with the mixed model, and the mixed model needs it.")
    if model == "ssm":
        return _fit_separately(stocks, change_points, search)

    changes = shared_changes(len(stocks), change_points, search)
    label = f"{model.upper()}, {describe_changes(change_points)}"
    for name, count in (own_changes or {}).items():
        if name not in names:
            raise InputError(f"own_changes names {name!r}. {suggest(name, names)}")
        if not 0 <= count <= limits.MAX_CHANGES - len(changes):
            raise InputError(f"A model may have at most {limits.MAX_CHANGES} changes in all.")
        changes += (Change((names.index(name),)),) * count
        label = f"Mixed, {change_points} shared + {len(changes) - change_points} own"
    structure = Structure(len(stocks), changes, search, _LINKS[model])
    return fit_structure(model, label, structure, stocks)
