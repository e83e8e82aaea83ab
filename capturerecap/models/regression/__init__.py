"""The regressions on individuals, and what they share."""
