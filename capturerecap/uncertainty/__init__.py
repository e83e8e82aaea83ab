"""Sources of error, and the replicates that measure them."""
