"""Each kind of interval for a population size."""
