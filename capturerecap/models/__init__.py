"""The models: thin statsmodels classes over the estimation layer."""
