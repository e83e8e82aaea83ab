"""Every tuned number in the intervals.

Each has a test in tests/intervals/test_thresholds.py that fails without it.
"""

#: An interval for a size that is narrower than this is rounded out to whole numbers. N is whole,
#: and stopping a fraction before it is a common way for a short interval to miss.
SHORT_INTERVAL = 30

#: For the same reason, a lower limit that leaves fewer than this unseen is rounded down.
FEW_UNSEEN = 10

#: A profile for every stratum of BBM costs strata², so beyond this many it gives way.
PROFILE_STRATA = 100

#: An alpha of TBM that is this many standard errors above 0 counts as half on its bound.
CLEAR_OF_BOUND = 3.0

#: Each such bound raises N by this many standard errors: the mean of a normal's positive part.
BIAS_OF_BOUND = 0.4

#: The noncentrality of Model II's likelihood ratio, over the sum of 1/n. It is from simulation,
#: on 200 strata of 25.
NONCENTRALITY = 0.15

#: So much of it costs a quarter of a point of coverage. It is let pass, so that large strata have
#: Moreira's cut-off as published.
NEGLIGIBLE_NONCENTRALITY = 0.02

#: The intervals of sample coverage and of shared terms span those of a table with this many more
#: people, who are shared among its histories. With three lists that is a half for each.
ADDED_PEOPLE = 3.5

#: Clusters with fewer individuals than this, on average, can be missed whole, as households are.
SMALL_CLUSTER = 10

#: A Wald limit is warned of if the sizes' own intervals move it by over this share of its distance
#: from the estimate. At a quarter, the truth is beyond that limit twice as often as it should be.
LOPSIDED = 0.25

#: The standard deviation of the systematic error in log f0 on real lists. It is derived from
#: public tables by ``python -m tests.benchmarks.real_lists``.
SYSTEMATIC_SD = 1.17

#: For two lists, the regression of the true log((f0 + 1/2) / n) on its estimate: the intercept, the
#: slope, and the standard deviation about the line. These were tested on sources that were not
#: used to choose them. The same command derives values within a standard error of them.
SHARE_MISSED = (0.38, 0.72, 0.92)

#: Where two lists seem to have more than this share of everyone, the empirical interval has held
#: the truth only about three times in four on those tables, and says so.
NEARLY_COMPLETE = 0.9

#: A regression of rates warns if the sizes' bias moves a coefficient by this many standard errors,
#: which would cost its interval about two points of coverage.
NOTABLE_BIAS = 0.4

#: With this many coefficients beside the intercepts, the biases that they bring to a regression's N
#: can add up.
ADDS_BIASES = 6

#: In BBM's regression, a covariate identifies N only if its effect is significant at this level.
#: With a weaker one the estimate follows the noise, or the curvature of the logit.
IDENTIFYING_LEVEL = 0.001

#: In the limits of a model with (1 | area), an unusual area has a further effect on each list's log
#: odds, with this standard deviation.
UNUSUAL_SPREAD = 1.5

#: The mean of the prior for the share of the areas that are unusual in that way.
UNUSUAL_SHARE = 0.1

#: An area's interval is extended to hold its own if its data reject its pooled effects at this
#: level. The normal law of the effects is tested at the same one.
UNUSUAL_LEVEL = 0.01

#: Draws of such a model give no upper limit if it would be this many times the estimate. They then
#: come from parameters so extreme that their normal approximation means nothing.
LARGEST_UPPER_RATIO = 100

#: If the areas' effects have a larger standard deviation than this, the total comes mostly from the
#: areas that are hardly seen, and the fit warns.
LARGE_SPREAD = 1.5

#: So it does if fewer than this were seen in the average area.
FEW_SEEN_IN_AREA = 3
