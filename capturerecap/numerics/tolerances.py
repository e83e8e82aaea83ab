"""The thresholds that several solvers share. One that a single solver uses is named there."""

# Guards are added to a divisor, or to the argument of a logarithm, that may be zero.
#: For a divisor of numbers up to about a million.
GUARD = 1e-300
#: For a divisor of products of counts.
WIDE_GUARD = 1e-200
#: For a number that is then squared.
SQUARE_GUARD = 1e-150
#: An f0 or a curvature that counts as zero, yet can be multiplied and inverted.
NEARLY_ZERO = 1e-100
#: A size or a curvature that counts as infinite, yet can be multiplied by a count.
NEARLY_INFINITE = 1e100
#: The information about a probability that is held on its bound.
RIGID = 1e150

#: The relative error that a few floating-point operations leave.
ROUNDING = 1e-14
#: Two numbers that are relatively this close are taken as equal.
EQUAL = 1e-12
#: An eigenvalue this far below the largest is zero.
SINGULAR = 1e-13
#: Two searches that end at the same minimum differ in loss by less.
SAME_LOSS = 1e-9

#: A probability below this is zero.
ZERO_PROBABILITY = 1e-50
#: So is one below this, when it was computed at the stand-in for an infinite size.
ZERO_PROBABILITY_AT_INFINITY = 1e-11
#: A probability above this is one.
CERTAIN_PROBABILITY = 1 - 1e-13
#: The largest dependent share searched; at 1 nobody is left to estimate p2.
MOST_ALPHA = 1 - 1e-14
#: The stand-in for an excess of zero, where log f0 would be infinite.
LEAST_EXCESS = 1e-12
#: A search that ends with an excess below this has reached its bound.
ZERO_EXCESS = 1e-7

#: The default limit on the steps of any one search.
MAXITER = 200
