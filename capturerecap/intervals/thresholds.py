"""Every tuned number that decides which rule gives an interval. docs/validation.md tests them."""

#: An interval for a size that is narrower than this is rounded out to whole numbers. N is whole,
#: and stopping a fraction before it is a common way for a short interval to miss.
SHORT_INTERVAL = 30

#: A log interval never reaches the number observed, which N often is when few are missed. For an
#: estimator from frequencies, a lower limit fewer than this above it is rounded down.
FEW_MISSED_BY_FORMULA = 3

#: In a regression, a log interval that starts fewer than this above the number observed starts
#: too high.
FEW_MISSED_BY_REGRESSION = 15

#: A bias of this many standard errors costs half a point of coverage.
NEGLIGIBLE_SHIFT = 0.2

#: With fewer pieces of equal weight than this, a sum is still skewed by the weakest of them.
FEW_PIECES = 10

#: A piece whose interval reaches this many times farther up than down has no usable mean.
LOPSIDED = 3

#: With a standard error over this share of f0, the estimate of f0 is clearly skewed.
SKEWED_UNSEEN = 0.2

#: A profile for every stratum of BBM costs strata², so beyond this many it gives way.
PROFILE_STRATA = 100

#: An alpha of TBM within this many standard errors of 0 may be on its bound.
CLEAR_OF_BOUND = 3.0

#: Each such bound raises N by this many standard errors: the mean of a normal's positive part.
BIAS_OF_BOUND = 0.4

#: The noncentrality of Model II's likelihood ratio, over the sum of 1/n. It is from simulation,
#: on 200 strata of 25.
NONCENTRALITY = 0.15

#: A smaller noncentrality costs under a point of coverage, and is ignored.
NEGLIGIBLE_NONCENTRALITY = 0.1
