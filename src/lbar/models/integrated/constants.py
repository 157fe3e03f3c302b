"""The constants of the integrated model, of its priors and of its weighting, with their reasons.

None is taken from a publication. Those under "Resolution" are numerical. The rest are judgements,
made with the assessed stocks and the simulations in view. Lengths are fractions of Linf, and SDs
are on the log scale. L50 and L95 are the lengths at 50% and 95% selection.

`python -m benchmarks constants` halves each constant in turn, or relaxes it if it is a limit. Each
such change moves some stock's SPR, or an end of its interval, by about 0.002 or more. The
exceptions are marked "Not tuned": they guard against extreme input, or are set so that they do not
matter.
"""

# Resolution

# Rates are constant within a time step. The step is made short enough that neither K nor M/2,
# multiplied by its length in years, exceeds this.
LARGEST_RATE_IN_A_STEP = 0.35
# The most age classes. It bounds the computing time for slow-growing fish.
MOST_AGES = 60
# Not tuned. These two limits apply only if K is over 8. The first bounds the computing time, and
# the second ensures enough age classes.
MOST_STEPS_A_YEAR = 24
FEWEST_AGES = 6
# Not tuned. The width of the model's internal ("fine") length classes. It is a quarter of the usual
# SD of length among the oldest fish, which is 0.1 Linf.
FINE_WIDTH = 0.025
# The fine classes reach at least this length, which is six times that usual SD past Linf.
LONGEST_FISH = 1.6
# Observed lengths are regrouped into at most this many classes, plus one for the shortest fish,
# because each class adds computing time.
MOST_CLASSES = 12
# Not tuned. Lengths in fewer classes are refused, as they cannot show selectivity and mortality.
FEWEST_CLASSES = 5
# About this share of the fish is merged into each end class, so that no class is nearly always
# empty.
POOLED_TAIL = 0.01
# Catches from before the first lengths or index are left out for as long as their running total is
# no more than this share of all the catch.
TRIFLING_CATCH = 0.005
# The least CV of length at age. With less, the old fish would pile into one length class and the
# likelihood would not be smooth.
LEAST_CV_LENGTH = 0.02
# The least value of L95 - L50, for maturity as well as selection. With a knife edge the likelihood
# would not be smooth.
LEAST_RISE = 0.015
# A block is a run of years that share a parameter, since a parameter for every year and gear would
# be slow and poorly estimated. These are the most years in a block of F, and the number of
# selectivity blocks that is divided among the fleets.
LONGEST_BLOCK = 10
SELECTIVITY_BLOCKS = 24

# Priors on the fish

# In length data, Linf, K and M are confounded with fishing, and a slightly wrong model pulls them
# far from their priors. So the fit multiplies those priors' SDs by this factor. The variance that
# was removed is added back to the estimates' covariance afterwards.
NARROWING = 1 / 3
# Not tuned. The SD of an uninformative prior, which only keeps the information matrix invertible.
DIFFUSE_SD = 30.0
# The prior SD of log((5h - 1) / (1 - h)), where h is steepness. Around the default h of 0.75, it
# puts 90% of the prior from 0.53 to 0.90.
COMPENSATION_SD = 0.7
# Good and bad year classes come in runs.
RECRUIT_AUTOCORRELATION = 0.4
# The starting recruitment, as a share of unfished, when the F before the data is just high enough
# to collapse the stock at equilibrium. If it were 0, the search could not move past that F.
DEPLETED_RECRUITS = 0.15

# Priors on fishing

# The SD of the yearly change in log F, before it is widened for changes in the catch. With a
# smaller SD, a steady catch would be read as a steady stock, and so as a large one. An index guards
# against that mistake, so with an index the SD may go as low as the second value.
F_STEP_SD = 0.2
LEAST_F_STEP_SD = 0.1
# The SD of the F before the data, which is little known. 95% of the prior is within a factor of 7
# of the first year's F.
F_BEFORE_SD = 1.0
# Beyond this many SDs, the prior on a random walk's step has exponential tails instead of normal
# ones, so that F or selectivity can jump.
HUBER_BEND = 1.5
# The likelihood is flat toward a huge stock that is hardly fished, so the level of fishing needs a
# prior. The level is log(-log SPR), averaged over the years. The prior is centred on a common
# target SPR, and 95% of it lies between SPRs of 0.01 and 0.83.
PRIOR_SPR = 0.4
PRIOR_LOGLOG_SPR_SD = 0.8

# Priors on selectivity

# The prior SDs of L50 and of L95 - L50. They are wide because the priors' centres are read from the
# same lengths that are fitted.
L50_SD = 0.5
RISE_SD = 0.8
# The SD of L50 around a minimum size limit. The two differ because of compliance and the gear.
SIZE_LIMIT_SD = 0.15
# The SD of a one-sided penalty on an L50 above most of the sampled fish, where L50 would be
# confounded with F.
L50_CEILING_SD = 0.2
# The distance past L95 at which a dome of depth d leaves exp(-d) of full selection.
DOME_WIDTH = 0.4
# The prior on the dome's depth for `selectivity: either`. At DOME_WIDTH past L95, the median leaves
# 74% of full selection, and 90% of the prior leaves from 12% to 96%.
EITHER_DOME = 0.3
EITHER_DOME_SD = 1.2
# The same for `selectivity: dome`. The median leaves 37%, and 90% of the prior from 4% to 73%.
KNOWN_DOME = 1.0
KNOWN_DOME_SD = 0.7
# The prior SD of L50 and of L95 - L50 for a gear with no lengths. The prior is centred on the
# lengths of the first (largest) fleet, or for discards on those of their own fleet.
UNSAMPLED_SD = 0.25
# Discards are a fleet's smaller fish. Their prior L50 is this share of the fleet's, and their dome
# has this great depth.
DISCARD_L50 = 0.7
DISCARD_DOME = 30.0
# The prior mean and SD (not in logs) of how far an index of unknown origin follows changes in the
# first fleet's selectivity: 0 is not at all, and 1 is fully. The mean is over a half because some
# apparent changes in selectivity are really changes in growth, which affect a survey too.
FOLLOWS_FLEET = 0.75
FOLLOWS_FLEET_SD = 0.5
# Selectivity may jump in a year if that would raise the log-likelihood by more than this. It is the
# 95% point of a likelihood-ratio test for the two parameters that the jump frees.
GAIN_FOR_A_STEP = 3.0

# Weights of the data

# The share of a sample that may have any length, as mistyped or misidentified fish do.
OUTLIER_SHARE = 0.03
# A gear's misfit is a smooth function of length that multiplies its predicted composition in every
# year. Its log is a sum of at most this many cosines.
MISFIT_COSINES = 8
# The least prior SD of that misfit. An SD of 0 could never grow again when the data are reweighted.
LEAST_MISFIT_SD = 0.02
# Overdispersion of the lengths is measured on only this many smooth components of each year's
# residuals, because the estimates depend on a composition's broad shape and not on its detail.
BROAD_COSINES = 4
# The measured overdispersion is multiplied by this, because similar residuals recur year after
# year.
RECURRENCE = 5.0
# The least SD that is added to an index's stated error, since catchability varies between years.
LEAST_INDEX_SD = 0.2
# Not tuned. A catch with a CV of 0 would have an infinite weight.
LEAST_CATCH_CV = 0.01
# Real data never have a mean square standardised residual as low as this. If every source is below
# it, all variances are scaled down, so that error-free simulated data outweigh the priors and
# recover the true values.
ERRORLESS_SCATTER = 0.04
# Not tuned. The least factor by which the variances may be scaled, which keeps them above 0.
LEAST_VARIANCE_SCALE = 0.01

# Pooling, and model error

# A mode is a local maximum of the posterior. The likelihood overstates the evidence, so the odds
# between modes are raised to this power.
TEMPERING = 0.5
# Not tuned. A mode whose negative log posterior is this much above the best has odds of under 1 in
# 20 after tempering. Dropping it saves time in every refit.
LARGEST_MODE_GAP = 6.0
# Model error is an extra log SD of F that stands for broken assumptions. Badly fitted lengths are a
# sign of those, so one term is this factor times the square root of the lengths' overdispersion, up
# to the limit that follows.
ERROR_PER_SCATTER = 2.0
MOST_ERROR_FROM_SCATTER = 0.3
# Lengths lag behind F, so only the catch shows a recent change. This term of the model error is
# multiplied by the share of recent years whose catch is unknown.
ERROR_WITHOUT_CATCH = 1.0
# The term of the model error when there is no index. The trend in the stock then rests on the
# lengths alone, whose likelihood overstates their precision.
ERROR_WITHOUT_INDEX = 0.3
# When the fleets are pooled into one, the lengths come from the gear with the largest share of the
# catch over its sampled years. The status is for the last year, so a year's share is down-weighted
# by a factor of e for every this many years before then.
MAIN_GEAR_MEMORY = 10
