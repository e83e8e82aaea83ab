"""The formula interface; import `capturerecap.formula.api`."""
