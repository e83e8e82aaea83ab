"""The names of the package's models, which can be read without importing them."""

# Written by python -m tests.formula.generate. Change the models' classes instead.

MODEL_NAMES = (
    "bailey",
    "bbm",
    "bbm_regression",
    "chao",
    "chapman",
    "darroch",
    "graphical",
    "huggins",
    "jackknife",
    "latent_class",
    "loglinear",
    "mb",
    "mingoti",
    "mt",
    "mtb",
    "nour",
    "pes",
    "petersen",
    "sample_coverage",
    "schnabel",
    "shared_population",
    "tbm",
    "wolter",
    "zero_truncated",
)
