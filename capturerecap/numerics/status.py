"""Whether a parameter was estimated freely, and so has a standard error."""

# Saved results hold these numbers.
#: Estimated, inside its range.
FREE = 0
#: Estimated, on a bound of its range.
BOUND = 1
#: Infinite, or not determined by the data.
UNDETERMINED = 2
#: Given by the user.
KNOWN = 3
