"""The constants of the integrated model, of its priors and of its weighting, with their reasons.

None is taken from a publication. Those under "Resolution" are numerical. The rest are judgements,
made with the assessed stocks and the simulations in view. Lengths are shares of Linf, and SDs are
of logs.

`python -m benchmarks constants` halves each one, or lifts it if it is a limit. Each then moves some
stock's SPR, or an end of its interval, by about 0.002 or more. The exceptions are marked "Not
tuned": they guard against extreme input, or are set so that they do not matter.
"""

# Resolution

# Rates are steady within a time step, so it is short enough that K, and half of M, come to at
# most this in it.
LARGEST_RATE_IN_A_STEP = 0.35
# This bounds the time of a fit for the slowest fish.
MOST_AGES = 60
# Not tuned. These bind only for a K over 8: one bounds the time, and one leaves enough ages.
MOST_STEPS_A_YEAR = 24
FEWEST_AGES = 6
# Not tuned. The model's own length classes are a quarter of the usual SD of the oldest fish wide.
FINE_WIDTH = 0.025
# The classes reach at least this far, which is six of those SDs past Linf.
LONGEST_FISH = 1.6
# Observed lengths are regrouped into at most so many classes, since each one more costs time.
MOST_CLASSES = 12
# Not tuned. Lengths in fewer classes are refused, as they cannot show selectivity and mortality.
FEWEST_CLASSES = 5
# This share of the lengths is pooled at each end, so that no class is nearly always empty.
POOLED_TAIL = 0.01
# The first years of a long catch series are left out while they add up to less than this share.
TRIFLING_CATCH = 0.005
# With less spread, the old fish would pile into one class and the likelihood would be ragged.
LEAST_CV_LENGTH = 0.02
# The least L95 less L50. A knife edge would make the likelihood ragged too.
LEAST_RISE = 0.015
# The most years that share an F parameter, and the number of selectivities that the fleets share.
# A parameter for every year and gear would cost much and tell little.
LONGEST_BLOCK = 10
SELECTIVITY_BLOCKS = 24

# Priors on the fish

# Lengths confuse Linf, K and M with fishing, and a model that is slightly wrong drags them far.
# So the fit narrows their priors to this share of their SDs, and the rest is added to its errors.
NARROWING = 1 / 3
# Not tuned. A prior that says nothing, and only keeps the information matrix invertible.
DIFFUSE_SD = 30.0
# About the default steepness of 0.75, this puts 90% of the prior from 0.53 to 0.90.
COMPENSATION_SD = 0.7
# Good and bad year classes come in runs.
RECRUIT_AUTOCORRELATION = 0.4
# Recruitment at the start, under the greatest F that the stock could bear for ever. With none,
# the search could not cross that F.
DEPLETED_RECRUITS = 0.15

# Priors on fishing

# Of a yearly step in F, beyond the step in catch. With less, a steady catch would be taken for a
# steady stock, and so for a large one. An index guards against that, and allows the smaller SD.
F_STEP_SD = 0.2
LEAST_F_STEP_SD = 0.1
# Little is known of the F before the data: 95% of this is within 7 times the first year's.
F_BEFORE_SD = 1.0
# In SDs. Beyond this the prior on a random walk's step turns exponential, so that it can jump.
HUBER_BEND = 1.5
# The likelihood is flat toward a huge stock that is hardly fished, so the level of fishing needs a
# prior. It is centred on the common target, and 95% of it is from an SPR of 0.01 to 0.83.
PRIOR_SPR = 0.4
PRIOR_LOGLOG_SPR_SD = 0.8

# Priors on selectivity

# Of L50, and of L95 less L50. They are wide, because their centres are read from the lengths.
L50_SD = 0.5
RISE_SD = 0.8
# L50 is near a size limit, but not at it, since compliance and the gear play a part.
SIZE_LIMIT_SD = 0.15
# Holds L50 back from lengths that few fish reach, where it would trade freely against F.
L50_CEILING_SD = 0.2
# The distance past L95 at which a dome of depth d leaves exp(-d) of full selection.
DOME_WIDTH = 0.4
# For `selectivity: either`. It leaves 74% there, with 90% of the prior from 12% to 96%.
EITHER_DOME = 0.3
EITHER_DOME_SD = 1.2
# For `selectivity: dome`. It leaves 37% there, with 90% of the prior from 4% to 73%.
KNOWN_DOME = 1.0
KNOWN_DOME_SD = 0.7
# A gear with no lengths has nearly the first fleet's selectivity.
UNSAMPLED_SD = 0.25
# Discards are a fleet's smaller fish: L50 is this share of the fleet's, and the dome is steep.
DISCARD_L50 = 0.7
DISCARD_DOME = 30.0
# How far an index of unknown origin follows changes in the first fleet's selectivity, from 0 to 1.
# Its centre is over a half since even a survey shares the changes that are really in growth.
FOLLOWS_FLEET = 0.75
FOLLOWS_FLEET_SD = 0.5
# Selectivity is allowed a step for this gain in log-likelihood, which is the 95% point for the
# two parameters that the step frees.
GAIN_FOR_A_STEP = 3.0

# Weights of the data

# The share of a sample that may have any length, as mistyped or misidentified fish do.
OUTLIER_SHARE = 0.03
# A misfit that lasts through all years is a sum of so many cosines, so that it is smooth.
MISFIT_COSINES = 8
# An SD of 0 could never grow again when the data are reweighted.
LEAST_MISFIT_SD = 0.02
# Scatter beyond sampling error is measured on so many broad shapes, which the parameters rest on.
BROAD_COSINES = 4
# That scatter recurs from year to year, so it counts so many times over.
RECURRENCE = 5.0
# An index's catchability varies by this much, whatever its own CVs say.
LEAST_INDEX_SD = 0.2
# Not tuned. A catch with a CV of 0 would have an infinite weight.
LEAST_CATCH_CV = 0.01
# No real sample leaves so small a share of its variance. Below it all variances are scaled down,
# so that data without error outweigh the priors and lead to the truth.
ERRORLESS_SCATTER = 0.04
# Not tuned. It keeps those variances above 0.
LEAST_VARIANCE_SCALE = 0.01

# Pooling, and model error

# The likelihood is surer than it should be, so the odds between modes are taken to this power.
TEMPERING = 0.5
# Not tuned. A mode whose negative log posterior is this much above the best has odds of under 1 in
# 20. It is dropped, which spares every refit of it.
LARGEST_MODE_GAP = 6.0
# Lengths that stray from the model tell of broken assumptions, so model error grows with the
# square root of their overdispersion, up to a limit.
ERROR_PER_SCATTER = 2.0
MOST_ERROR_FROM_SCATTER = 0.3
# Lengths lag behind F, so only the catch shows a recent change. This is for no recent catch at all.
ERROR_WITHOUT_CATCH = 1.0
# With no index, nothing but the lengths shows the trend, and they are surer than they should be.
ERROR_WITHOUT_INDEX = 0.3
# The main gear has the largest share of the catch in its sampled years. The status is of the last
# year, so earlier shares fade, over this many years.
MAIN_GEAR_MEMORY = 10
