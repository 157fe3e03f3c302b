"""The stages from the means onward, one after another, with their values in memory."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from lbar.assessment.advise_catch import advise_catch
from lbar.assessment.assess_complex import ComplexStatus, assess_complex
from lbar.assessment.assess_status import assess_status
from lbar.assessment.compute_mean_lengths import MeanLengths, compute_mean_lengths
from lbar.assessment.diagnose import Diagnosis, diagnose
from lbar.assessment.fit_complex import fit_complex
from lbar.assessment.fit_models import fit_models
from lbar.assessment.select_lc import select_lc
from lbar.assessment.vary_choices import vary_choices
from lbar.config.project import Config
from lbar.ingest.dataset import Dataset
from lbar.results import Tables
from lbar.results.tabulate import advice, data, diagnosis, fits, status, summary, what_if


def means_of(key: str, config: Config, sources: Mapping[str, Dataset]) -> MeanLengths:
    settings = config.stocks[key]
    return compute_mean_lengths(select_lc(sources, settings, config.confidentiality), settings)


def assess_complexes(means: Mapping[str, MeanLengths], config: Config) -> dict[str, ComplexStatus]:
    """Those whose stocks are all among `means`."""
    return {
        key: assess_complex(fit_complex(key, {n: means[n] for n in group.stocks}, config), config)
        for key, group in config.complexes.items()
        if {*group.stocks} <= {*means}
    }


def assess_stock(
    key: str,
    means: MeanLengths,
    complexes: Mapping[str, ComplexStatus],
    config: Config,
    sources: Mapping[str, Dataset],
) -> Diagnosis:
    """`sources` serve only an outside assessment."""
    settings, together = config.stocks[key], complexes.get(config.complex_of(key) or "")
    fitted = fit_models(
        key, means, settings, config.seed, together.fits.family if together else None
    )
    judged = assess_status(fitted, settings, config.seed, together)
    outside = sources.get(settings.outside.source) if settings.outside else None
    return diagnose(judged, settings, config.seed, outside)


def _frames(*parts: Tables) -> dict[str, pd.DataFrame]:
    return {name: table for part in parts for name, table in part.frames().items()}


def tables_of_stock(found: Diagnosis, config: Config) -> dict[str, pd.DataFrame]:
    fitted = found.status.fits
    advised = advise_catch(found.status, config.stocks[fitted.key], config.seed)
    return _frames(
        data.of_sample(fitted.means.sample, config.stocks[fitted.key]),
        data.of_means(fitted.means),
        fits.of_fits(fitted),
        status.of_status(found.status),
        diagnosis.of_diagnosis(found),
        advice.of_advice(advised),
        summary.of_stock(found, config, advised.notes),
    )


def tables_of_choices(
    found: Diagnosis,
    complexes: Mapping[str, ComplexStatus],
    config: Config,
    sources: Mapping[str, Dataset],
) -> dict[str, pd.DataFrame]:
    """No other table rests on these, and they take many refits."""
    key, rule = found.status.fits.key, config.confidentiality
    together = complexes[group].fits if (group := config.complex_of(key)) else None
    varied = vary_choices(found.status, config.stocks[key], rule, sources, together)
    return what_if.of_variations(varied).frames()


def tables_of_complex(found: ComplexStatus, config: Config) -> dict[str, pd.DataFrame]:
    return _frames(fits.of_complex_fits(found.fits), summary.of_complex(found, config))
