"""Every constant of the model, its priors and its weighting. docs/integrated.md gives sources.

Lengths are shares of Linf, and SDs are of logs.
"""

# A step is short enough that K, and half of M, come to at most this in it.
LARGEST_RATE_IN_A_STEP = 0.35
MOST_STEPS_A_YEAR, FEWEST_AGES, MOST_AGES = 24, 6, 60
FINE_WIDTH, LONGEST_FISH = 0.025, 1.6
# The first years of a long catch series are left out while they add up to less than this share.
TRIFLING_CATCH = 0.005
# With less spread, the old fish would pile into one class and the likelihood would be ragged.
LEAST_CV_LENGTH = 0.02
LEAST_RISE, DOME_WIDTH = 0.015, 0.4
# Recruitment at the start, under the greatest F that the stock could bear for ever.
DEPLETED_RECRUITS = 0.15

# Lengths confuse Linf, K and M with fishing, and a model that is slightly wrong drags them far.
# So the fit narrows their priors to this share of their SDs, and the rest is added to its errors.
NARROWING = 1 / 3
DIFFUSE_SD = 30.0
COMPENSATION_SD, RECRUIT_AUTOCORRELATION = 0.7, 0.4
# Of a yearly step in F, beyond the step in catch. With less, a steady catch would be taken for a
# steady stock, and so for a large one. An index guards against that, and allows the smaller SD.
F_STEP_SD, LEAST_F_STEP_SD = 0.2, 0.1
F_BEFORE_SD = 1.0
L50_SD, RISE_SD, SIZE_LIMIT_SD, L50_CEILING_SD = 0.5, 0.8, 0.15, 0.2
# For `selectivity: either` and `dome`. A dome of 0.3 leaves 74% at DOME_WIDTH past L95.
EITHER_DOME, EITHER_DOME_SD, KNOWN_DOME, KNOWN_DOME_SD = 0.3, 1.2, 1.0, 0.7
# A gear with no lengths has nearly the first fleet's selectivity. Discards are its smaller fish.
UNSAMPLED_SD, DISCARD_L50, DISCARD_DOME = 0.25, 0.7, 30.0
# How far an index of unknown origin follows changes in the first fleet's selectivity, from 0 to 1.
# Its centre is over a half since even a survey shares the changes that are really in growth.
FOLLOWS_FLEET, FOLLOWS_FLEET_SD = 0.75, 0.5
# The most years that share an F parameter, and the number of selectivities that the fleets share.
LONGEST_BLOCK, SELECTIVITY_BLOCKS = 10, 24
# In SDs. Beyond this the prior on a random walk's step turns exponential, so that it can jump.
HUBER_BEND = 1.5
# The likelihood is flat toward a huge stock that is hardly fished, so the level of fishing needs a
# prior. It is centred on the common target, and 95% of it is from an SPR of 0.01 to 0.83.
PRIOR_SPR, PRIOR_LOGLOG_SPR_SD = 0.4, 0.8

FEWEST_CLASSES, MOST_CLASSES, POOLED_TAIL = 5, 12, 0.01
# The share of a sample that may have any length, as mistyped or misidentified fish do.
OUTLIER_SHARE = 0.03
MISFIT_COSINES, LEAST_MISFIT_SD = 8, 0.02
# Scatter beyond sampling error is measured on so many broad shapes. It recurs from year to year,
# so it counts so many times over.
BROAD_COSINES, RECURRENCE = 4, 5.0
LEAST_INDEX_SD, LEAST_CATCH_CV = 0.2, 0.01
# No real sample leaves so small a share of its variance. Below it all variances are scaled down,
# so that data without error outweigh the priors and lead to the truth.
ERRORLESS_SCATTER, LEAST_VARIANCE_SCALE = 0.04, 0.01
# The gain in log-likelihood for which selectivity is allowed a step.
GAIN_FOR_A_STEP = 3.0

# A mode whose negative log posterior is this much above the best is dropped.
LARGEST_MODE_GAP = 6.0
# The likelihood is surer than it should be, so the odds between modes are taken to this power.
TEMPERING = 0.5
# Model error grows with the lengths' overdispersion, to a limit, and as recent catch is missing.
ERROR_PER_SCATTER, MOST_ERROR_FROM_SCATTER, ERROR_WITHOUT_CATCH = 2.0, 0.3, 1.0
# With no index, nothing but the lengths shows the trend, and they are surer than they should be.
ERROR_WITHOUT_INDEX = 0.3
# The main gear has the largest share of the catch in its sampled years, fading over this many.
MAIN_GEAR_MEMORY = 10
