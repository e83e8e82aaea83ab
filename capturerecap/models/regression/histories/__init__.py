"""What the regressions of capture histories share. A family supplies its cell probabilities."""
