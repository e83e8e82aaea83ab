"""The papers' designs, and the way in which our figures are set beside theirs."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import capturerecap as cr
from capturerecap import simulation as sim

# Chatterjee and Bhuyan's (p1, p2), and their two pairs of sizes.
DESIGNS = {
    "P1": (0.6, 0.8),
    "P2": (0.6, 0.7),
    "P3": (0.8, 0.55),
    "P4": (0.8, 0.7),
    "P5": (0.5, 0.75),
    "P6": (0.5, 0.6),
}
SIZES = {240: {"A": 240, "B": 200}, 1200: {"A": 1200, "B": 1000}}
# Chatterjee and Mukherjee's (p1, marginal probability of list 2).
MTB_DESIGNS = [(0.5, 0.65), (0.6, 0.7), (0.8, 0.7), (0.7, 0.55)]
SEED = 2026
#: The replicates of a bootstrap on real data. The papers use 1,000.
REPLICATES = 20_000


def mtb_scenario(p1, marginal, phi, size=500):
    return sim.mtb(size, p1, marginal / (1 - p1 + phi * p1), phi)


def bbm_scenarios(model, sizes=tuple(SIZES)):
    """Return the populations of Model "I" or "II", by (design, size of A, alpha)."""
    return {
        (design, size, alpha): sim.bbm(
            SIZES[size], *DESIGNS[design], [alpha, 0] if model == "I" else alpha
        )
        for design, size, alpha in itertools.product(DESIGNS, sizes, (0.4, 0.8))
    }


def study(scenarios, estimators, draws, **options):
    """Return a study's rows by (scenario, estimator, stratum)."""
    table = sim.study(scenarios, estimators, draws, rng=SEED, n_jobs=-1, **options)
    return {(x["scenario"], x["estimator"], x["stratum"]): x for _, x in table.iterrows()}


def printed(name):
    """Read a paper's figures as text, so that they keep their digits."""
    path = Path(__file__).parent / "printed" / f"{name}.csv"
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def printed_for_bbm(name, *tables):
    """Return the rows of some of Chatterjee and Bhuyan's tables, with the keys of `study`."""
    return {
        ((x["design"], int(x["size"]), float(x["alpha"])), x["estimator"], x["stratum"]): x
        for _, x in printed(name).iterrows()
        if int(x["table"]) in tables
    }


def number(value, digits=0):
    if np.isnan(value):
        return "none"
    # Adding zero turns -0.0 into 0.0.
    return f"{round(value, digits) + 0.0:.{digits}f}" if np.isfinite(value) else "inf"


def beside(ours, theirs, digits=0):
    """Write our figure, or our limits, and then the printed ones in brackets."""
    text = " to ".join(number(value, digits) for value in np.atleast_1d(ours))
    return f"{text} ({theirs})" if theirs else text


def stratified(dataset):
    return cr.tabulate("~ stratum", dataset())


def bootstrap_error(row, theirs, relative=False):
    """Write a bootstrap's error. One that is over half the estimate changes with the seed."""
    error = row["std_err"] / row["estimate"]
    if error > 0.5:
        return f"unstable ({theirs})"
    return beside(error, theirs, 3) if relative else beside(row["std_err"], theirs, 2)
