"""Fill the result tables that only some kinds of fit have: nearly all are the integrated model's.

The integrated model is the age-structured population model. It is fitted in several versions,
called members, which together form the ensemble. Each member has one or more modes: local optima of
its posterior. A result that is not pooled over the ensemble is from the first member's best mode.

Intervals hold 90%. SPR is the spawning potential ratio, and depletion is spawning biomass over its
unfished level. `least_error` is the least log SD that is added to F for wrong assumptions.
"""

import numpy as np
import pandas as pd

from lbar.biology.per_recruit import steepness_of
from lbar.core.arrays import Floats
from lbar.models import Fishery, Fit
from lbar.models.data import log_sd
from lbar.models.integrated import constants, model
from lbar.models.integrated.dimensions import LIFE_HISTORY, Logs
from lbar.models.integrated.ensemble import LARGEST_SD, Ensemble, Posterior
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.observations import LengthData
from lbar.models.integrated.search import prior_table
from lbar.models.lbspr import LbsprFit
from lbar.models.mean_length.equilibrium import CatchCurveFit
from lbar.models.result import NORMAL_90
from lbar.results import Tables
from lbar.status.integrated import IntegratedStatus
from lbar.status.overfishing import Status


def add_of_fit(fit: Fit, tables: Tables) -> None:
    """Add a fit's own tables to those of the stage fit_models."""
    if isinstance(fit, CatchCurveFit):
        intercept, slope = (estimate.value for estimate in fit.estimates[1:])
        predicted = intercept + slope * fit.points[:, 0]
        tables.add_rows("catch_curve", np.column_stack([fit.points, predicted]))
    elif isinstance(fit, LbsprFit):
        columns = {
            "label": fit.label,
            "lower": fit.edges[:-1],
            "upper": fit.edges[1:],
            "observed": fit.observed,
            "predicted": fit.predicted,
        }
        tables.extend("compositions", columns)
    elif isinstance(fit, IntegratedFit):
        _add_terms(fit.modes[0], tables)
        _add_fleets(fit.stocks[0], tables)
        _add_compositions(fit, tables)
        if profile := fit.scale_profile:
            for source, nll in profile.nll.items():
                tables.add_rows(
                    "scale_profile", np.broadcast(*source, profile.scale, profile.spr, nll)
                )


def _add_terms(best: Posterior, tables: Tables) -> None:
    """Add each likelihood and prior term of the negative log posterior.

    The terms come from the plain statement of the model in models/integrated/model.py, and not from
    the faster form that the optimiser uses. "level" is the prior on the level of fishing.
    """
    design = best.design
    nll = model.negative_log_posterior(best.population.params, design)
    for data in design.observations:
        sd = np.median(getattr(data, "sd", np.nan))
        tables.add_rows("model_terms", [(*data.key, len(data.years), np.nan, sd, nll[data.key])])
    tables.add("model_terms", term="level", sd=design.level_prior[1], nll=nll["level"])
    for name, priors in pd.DataFrame(prior_table(design)._asdict()).groupby("name", sort=False):
        # `value` identifies the parameter. If one has several priors, report the narrowest.
        sds = priors.groupby("value")["sd"].min()
        tables.add("model_terms", term=name, parameters=len(sds), sd=sds.median(), nll=nll[name])


def _add_fleets(fishery: Fishery, tables: Tables) -> None:
    """Add each fleet's catches and length counts, so a run can be rebuilt without the raw data."""
    for fleet in fishery.sampled:
        columns = {
            **{
                name: pd.Series(getattr(fleet, name), dtype=float)
                for name in ("catch", "catch_cv", "discards", "pooled_from")
            },
            "fish": pd.Series(fleet.sample_sizes, fleet.years),
            "fleet": fleet.name,
            "is_survey": fleet in fishery.surveys,
            "most_fish": fleet.largest_sample,
        }
        tables.extend("fleets", pd.DataFrame(columns).sort_index().reset_index(names="year"))
        counts = np.broadcast(fleet.name, fleet.years[:, None], fishery.edges, fleet.compositions)
        tables.add_rows("fleet_lengths", counts)


def _add_compositions(fit: IntegratedFit, tables: Tables) -> None:
    """Add each gear's observed and predicted shares. The first and last classes are open."""
    for data, residuals in fit.modes[0].population.residuals().items():
        if isinstance(data, LengthData):
            rows = np.broadcast(
                fit.label,
                data.name,
                data.years[:, None],
                np.append(0, data.edges),
                np.append(data.edges, np.nan),
                data.observed,
                residuals.predicted,
                -residuals.values.reshape(data.observed.shape),
                data.effective_n[:, None],
            )
            tables.add_rows("compositions", rows)


def _with_interval(logs: Floats, sd: Floats) -> Floats:
    """Return three rows, the estimate and its lower and upper ends, from logs and their SDs."""
    return np.exp(logs + np.outer([0, -NORMAL_90, NORMAL_90], np.minimum(sd, LARGEST_SD)))


def _sprs(ensemble: Ensemble, least_error: float) -> Floats:
    """Return three rows of SPR by year: the estimate, and its lower and upper ends."""
    logs = ensemble.loglog_sprs(least_error).about(ensemble.loglog_spr, (0.5, 0.95, 0.05))
    return np.exp(-np.exp(logs))


def _depletions(ensemble: Ensemble, least_error: float) -> Floats:
    """Return three rows of depletion by year: the estimate, and its lower and upper ends."""
    return np.exp(
        ensemble.log_depletions(least_error).about(ensemble.log_depletion, (0.5, 0.05, 0.95))
    )


def add_of_stock(status: Status, least_error: float, tables: Tables) -> None:
    """Add an integrated status's tables to those of the stage assess_status.

    Depletion and SPR are pooled over the ensemble. Nothing is added for another model's status.
    """
    if not isinstance(status, IntegratedStatus):
        return
    ensemble = status.fit.ensemble
    best = ensemble.modes[0]
    at = ensemble.at(best)
    is_estimated = best.design.positions.recruit_deviations > 0
    born = at[is_estimated[at]] if is_estimated.any() else at
    recruits = best.recruits(born)
    for name, years, values in (
        ("depletion", at, _depletions(ensemble, least_error)),
        ("recruits", born, _with_interval(recruits.values, best.sd(recruits))),
        ("spr", at, _sprs(ensemble, least_error)),
    ):
        tables.add_rows("population", np.broadcast(name, best.design.dims.years[years], *values))
    _add_selectivity(best, tables)
    _add_priors(best, tables)
    _add_members(status, least_error, tables)


def _add_selectivity(best: Posterior, tables: Tables) -> None:
    """Add each gear's selectivity curve in its last year with lengths, scaled to a peak of 1.

    A fishing gear also gets curves for its first such year, and for the years before and after each
    step in selectivity or new size limit.
    """
    design = best.design
    dims = design.dims
    steps = np.array([*design.selectivity_steps, *design.fishery.assumptions.size_limits])
    for data in design.of_kind(LengthData):
        # A curve runs a little past the longest fish, and past Linf.
        is_shown = dims.lengths < max(1.15 * data.edges[-1] / dims.unit, 1.05)
        ends = data.years[[0, -1]]
        years = np.unique(np.hstack([ends, steps - 1, steps]).clip(*ends))
        for year in years if design.gears[data.gear].is_fishing else ends[1:]:
            logs = best.selectivity(data.gear, int(dims.at(year)))
            peak = logs.values[dims.lengths < 1].argmax()
            relative = Logs(*(part[is_shown] - part[peak] for part in logs))
            curves = _with_interval(relative.values, best.sd(relative))
            lengths = dims.lengths[is_shown] * dims.unit
            rows = np.broadcast(data.name, year, lengths, *curves.clip(max=curves[0].max()))
            tables.add_rows("fleet_selectivity", rows)


def _add_priors(best: Posterior, tables: Tables) -> None:
    """Add the prior and posterior of each life-history value and of steepness, with intervals."""
    after = Logs.join(*map(best.life, LIFE_HISTORY), best.parameter("compensation"))
    prior_sds = [log_sd(best.design.fishery.cvs[name]) for name in LIFE_HISTORY]
    # `theta` is the departure from the starting values, which are the priors' medians.
    before = _with_interval(
        after.moved(-best.theta), np.append(prior_sds, constants.COMPENSATION_SD)
    )
    values = np.vstack([before, _with_interval(after.values, best.sd(after))])
    values[:, -1] = steepness_of(values[:, -1])
    tables.add_rows("priors", zip([*LIFE_HISTORY, "steepness"], *values, strict=True))


def _add_members(status: IntegratedStatus, least_error: float, tables: Tables) -> None:
    """Add the answer from each member, and from the members with each shape of selectivity."""
    members = status.fit.ensemble.members

    def answer(part: Ensemble) -> dict[str, float]:
        at_target = np.log(-np.log(status.target))
        return {
            "spr": np.exp(-np.exp(part.loglog_spr[-1])),
            "f_over_f_target": status.relative_f_at(part.loglog_spr, status.target)[-1],
            "p_overfishing": 1 - part.loglog_sprs(least_error).below(at_target)[-1],
        }

    for member, part in members.items():
        sprs = _sprs(part, least_error)
        depletions = _depletions(part, least_error)
        tables.add(
            "ensemble",
            member=member.name,
            gears=member.gears,
            selectivity=member.shape,
            modes=len(part.modes),
            weight=part.shares.sum(),
            spr_lower=sprs[1, -1],
            spr_upper=sprs[2, -1],
            depletion=depletions[0, -1],
            depletion_lower=depletions[1, -1],
            depletion_upper=depletions[2, -1],
            **answer(part),
        )
        tables.add_rows(
            "ensemble_by_year", np.broadcast(member.name, part.years, sprs[0], depletions[0])
        )
    for shape in dict.fromkeys(member.shape for member in members):
        alike = status.fit.ensemble.only([member for member in members if member.shape == shape])
        tables.add("by_selectivity", selectivity=shape, **answer(alike))
