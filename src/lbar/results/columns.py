"""The columns of every result table, and the order of the topics in notes.csv."""

# The values of `status` that mean that a stock has no result.
NO_STATUS = ("not fitted", "undetermined")
# Each table's name maps to (its columns, separated by spaces; a description of one row).
TABLES: dict[str, tuple[str, str]] = {
    "status": (
        (
            "stock name status p_overfishing biomass_status p_overfished model z m f f30 f_over_f30"
            " year z_lower z_upper f_lower f_upper f30_lower f30_upper f_over_f30_lower"
            " f_over_f30_upper f_over_f_target_lower f_over_f_target_upper"
            " target_spr f_target f_over_f_target f_over_m spr label change_points models_agree lc"
            " unit first_year years_sampled fish draws impossible_draws warnings simulated"
            " assumed_values reason spr_lower spr_upper l50 l95 unseen_years model_error"
            " reason_codes depletion depletion_lower depletion_upper overfished_below"
            " borrowed_values verdict_probability"
        ),
        "The stock's row of summary.csv. Intervals are 90%, with life history and model error",
    ),
    "notes": (
        "level topic message code plain",
        "A warning or note, with its code and the first page's words",
    ),
    "detected": ("source file setting value_found", "Something worked out about an input file"),
    "screening": ("source file reason rows", "The rows of a file used, or dropped for one reason"),
    "rejected_rows": ("source file line reason", "A row that passed the filters but was dropped"),
    "lc": ("lc rule bin_width inclusive unit by sample_size", "Lc and how the means were taken"),
    "mean_lengths": ("year mean_length n withheld", "A mean length"),
    "catch": (
        "year gear name catch unit kind cv discards may_be_short",
        "A gear's dead catch in a year, with the part that was discarded. A blank is not known",
    ),
    "indices": (
        "year gear name index unit kind cv used first",
        "An index's value in a year. Models that take only one index take the `first`",
    ),
    "series": ("year index index_cv effort catch", "A year of the other data"),
    "sampling": (
        "year fish fish_above_lc trips top_two_trip_share mode withheld",
        "A year's sampling",
    ),
    "length_frequencies": ("year lower upper abundance", "A year and length class"),
    "indicators": ("year indicator value threshold good", "An ICES length indicator in a year"),
    "selectivity": (
        "rule l50 l50_lower l50_upper l95 l95_lower l95_upper first_year last_year",
        "The fishery's selectivity, with 90% intervals and the years behind an estimate",
    ),
    "selectivity_curve": ("length selected lower upper", "A point of that curve, with a 90% band"),
    "selectivity_fit": (
        "lower upper observed fitted",
        "A length class's share of the recent catch, and the share fitted to it",
    ),
    "life_history": (
        "parameter value unit cv cv_is_default assumed source borrowed",
        "A life-history value",
    ),
    "natural_mortality": (
        "estimator kind value used",
        "An estimate of M, and whether it was combined",
    ),
    "fits": (
        (
            "model label change_points nll n_parameters n_observations aic aicc delta weight"
            " selected exhaustive failed_checks reason"
        ),
        "A model that was tried. `delta` and `weight` compare it with the others of its family",
    ),
    "estimates": (
        "label stock parameter value se lower upper interval",
        "A parameter, with a 95% interval of the named kind",
    ),
    "checks": ("label check outcome message remedy", "A named check of a fit"),
    "fitted": (
        "label stock series year observed n predicted lower upper residual standardised fleet",
        "A prediction with its 95% band, and any observation",
    ),
    "z_by_year": ("label stock year z lower upper", "A model's Z in a year, with a 95% interval"),
    "profiles": (
        "label parameter owner stock year delta_nll",
        "A point of a change-point profile; with `stock`, that stock's share",
    ),
    "surface": ("label first second delta_nll", "A cell of the likelihood surface of two changes"),
    "rivals": ("label stock delta_aicc z_values years_of_change", "A rival optimum"),
    "status_by_model": (
        (
            "model label stock year z z_lower z_upper m f f_target f_over_f_target status"
            " gives_status failed_checks spr"
        ),
        "The status that a model would give, with a 95% interval on Z",
    ),
    "status_by_year": (
        (
            "year z z_lower z_upper f f_over_f30 f_over_f_target f_over_f_target_lower"
            " f_over_f_target_upper"
        ),
        "A year under the status model, with 90% intervals",
    ),
    "reference_points": ("quantity value", "A reference point; blank where it does not exist"),
    "per_recruit": ("f spr yield_per_recruit", "A point of the per-recruit curves"),
    "draws": (
        "label linf k m l_mat b z f f30 f_target f_over_f30 f_over_f_target spr l50 l95 depletion",
        "A Monte Carlo draw",
    ),
    "drivers": ("input share", "An input's share of the variance in ranked relative F"),
    "sensitivities": (
        "kind case z f f_target f_over_f_target status years_of_change reason setting value",
        "The status model refitted under another assumption, or without a year",
    ),
    "what_if": (
        (
            "m linf lc target_spr is_base status f_over_f_target f f_target z spr year model label"
            " m_used linf_used lc_used fit reason caution"
        ),
        "The answer that a run would give with another M, Linf, Lc and target",
    ),
    "what_if_settings": (
        "choice value is_base key setting",
        "One of those values, with a config key that sets it",
    ),
    "what_if_fits": ("fit year observed predicted", "A mean length under one of those fits"),
    "advice": (
        (
            "stock rule year catch unit lower upper landings min_length valid_years recent_catch"
            " reason instead p_overfishing constant_catch"
        ),
        "A rule's advice for a year, with a 90% interval for the OFL; or why there is none",
    ),
    "fitted_life": (
        "parameter sex value cv correlation borrowed source",
        "A value fitted to sampled fish, or borrowed. One that is given is used instead",
    ),
    "sample_fits": (
        "fit_of sex x fish observed predicted lower upper",
        "A class of sampled fish, or a point on the curve of growth, maturity or weight",
    ),
    "fishlife": (
        "taxon rank hint parameter log_mean linf k m l_mat max_age",
        "FishLife's prediction, in logs and cm, with its covariances",
    ),
    "advice_steps": ("rule step value unit how", "A line of a rule's arithmetic"),
    "advice_risk": ("catch basis p_overfishing", "A catch, and the chance that it overfishes"),
    "projections": (
        (
            "scenario year catch unit ofl p_overfishing p_catch_not_taken depletion depletion_lower"
            " depletion_upper over_today over_today_lower over_today_upper over_target"
            " over_target_lower over_target_upper p_above_target p_overfished"
        ),
        "A year under a course of catches, with spawning biomass over unfished, today and target",
    ),
    "rebuilding": (
        "scenario today_year today target year_rebuilt years_to_rebuild",
        "When half of the draws first reach the target biomass; blank if not within the projection",
    ),
    "decision_table": (
        "scenario state today year catch p_overfishing depletion",
        "The same years in the low, middle or high state of the stock, with median depletions",
    ),
    "size_limits": (
        "min_length spr spr_lower spr_upper yield_per_recruit relative_yield p_overfishing",
        "A minimum length at today's F, with a 90% interval. `relative_yield` is over today's",
    ),
    "retrospective": ("peel year z", "Z in a year with the last `peel` years removed"),
    "tests": (
        "test subject statistic p_value detail p_is_bound",
        "A diagnostic statistic. `p_is_bound` marks the least p that a bootstrap could give",
    ),
    "outside": (
        "series year f scaled_f relative_f",
        "F in a year, from lbar or the outside assessment",
    ),
    "outside_shares": ("series window share", "The share of years with overfishing"),
    "posterior": (
        "label stock quantity mean sd lower median upper",
        "A Bayesian fit's posterior, with a 90% interval",
    ),
    "change_posterior": (
        "label parameter year probability",
        "The posterior chance of a change in a year",
    ),
    "catch_curve": ("relative_age log_count predicted", "A length class in the catch curve"),
    "lag": ("z_before z_after years", "Years until Beverton-Holt is within 10% after a change"),
    "simulation": (
        (
            "scenario replicates true_z z true_relative_f relative_f lower upper percent_bias"
            " wrong_status"
        ),
        "Median estimates, and their 90% range, in a simulated scenario",
    ),
    "fleets": (
        "fleet year catch fish most_fish catch_cv discards is_survey pooled_from",
        "A gear's year as the integrated model took it, with two bounds on the effective sample",
    ),
    "fleet_lengths": ("fleet year lower abundance", "Likewise, a year and length class"),
    "compositions": (
        "label fleet year lower upper observed predicted residual effective_n",
        "A length class's share in a year, with the effective sample size. A blank `upper` is open",
    ),
    "fleet_selectivity": (
        "fleet year length selected lower upper",
        "A point of the integrated model's selectivity in a year, with a 90% band",
    ),
    "population": (
        "quantity year value lower upper",
        "Its `depletion`, `recruits` (both over unfished) or `spr` in a year, with a 90% interval",
    ),
    "model_terms": (
        "term fleet years parameters sd nll",
        "A source of data or a prior of that fit, its median log SD, and its negative log density",
    ),
    "priors": (
        "parameter prior prior_lower prior_upper posterior lower upper",
        "A life-history value before and after that fit, with 90% intervals",
    ),
    "ensemble": (
        (
            "member gears selectivity weight modes spr spr_lower spr_upper f_over_f_target"
            " p_overfishing depletion depletion_lower depletion_upper"
        ),
        "A member of the integrated model's ensemble in the latest year, with 90% intervals",
    ),
    "ensemble_by_year": ("member year spr depletion", "A member's estimates in a year"),
    "by_selectivity": (
        "selectivity spr f_over_f_target p_overfishing",
        "The answer from the members with one shape of selectivity",
    ),
    "scale_profile": (
        "series fleet scale spr delta_nll",
        "A source's misfit when the stock is `scale` times as large, less that at the estimate",
    ),
    "hindcasts": (
        "member series fleet year observed predicted naive mase",
        "An index or mean length, predicted from earlier years. `mase` is that of its series",
    ),
    "differences": (
        "step spr f_over_f_target code",
        "A step on the way from the mean-length model's answer to the integrated model's",
    ),
    "members": (
        "stock name unit lc linf k m years_sampled simulated assumed_values borrowed_values",
        "A stock of the complex",
    ),
    "m_factorial": (
        "label m_factors stock parameter value percent_deviation delta_aicc",
        "A Z under one combination of M's",
    ),
}
STUDY_TABLES = ("performance", "residual_patterns", "against_the_paper", "exceptions")
# These are read as text in any table, even where every cell looks like a number.
_TEXT = (
    "assumed_values basis by case caution check choice code detail estimator failed_checks file "
    "fleet gear gears how indicator input instead interval key kind label level m_factors measure "
    "member message model name outcome owner paper parameter plain procedure published quantity "
    "reason reason_codes remedy rule sample_size scenario selectivity series setting source "
    "state statement status step stock subject term test topic unit value_found window "
    "years_of_change z_values borrowed_values biomass_status fit_of hint rank sex taxon"
)
TEXT_COLUMNS = frozenset(_TEXT.split())


# The topic of an unexpected exception in lbar's own code, which leaves the stock with no status.
BREAKDOWN = "breakdown"
# The topics of warnings, the most important first.
TOPICS = [
    BREAKDOWN,
    "status",
    "analyst",
    "advice",
    "series",
    "life history",
    "samples",
    "selectivity",
    "fit",
    "data",
    "lengths",
    "lc",
    "diagnostics",
    "sampling",
    "models",
    "confidentiality",
]


def rank_of_topic(topic: str) -> int:
    """Return a topic's position in TOPICS, where 0 is the most important. Others come last."""
    return TOPICS.index(topic) if topic in TOPICS else len(TOPICS)
