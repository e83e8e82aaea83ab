import numpy as np
import pandas as pd

import capturerecap.formula.api as crf
from capturerecap.uncertainty.allocation import LostLabels


def test_labels_are_lost_at_the_fitted_rates_where_coarse_labels_overlap():
    labels = {"x": 300, "y": 200, "z": 300, "x or y": 600, "y or z": 500, None: 400}
    rows = [(a, b, g, n) for a, b in [(1, 1), (1, 0), (0, 1)] for g, n in labels.items()]
    coarse = {"g": {"x or y": ["x", "y"], "y or z": ["y", "z"]}}
    data = pd.DataFrame(rows, columns=["a", "b", "g", "n"])
    analysis = crf.mt(
        "a + b ~ g", data, freq_weights="n", missing="allocate", coarse=coarse
    ).analyze()
    tables = np.tile(analysis.counts.round(), (400, 1, 1))
    source = LostLabels(analysis.reports, analysis.completed.means[0])
    drawn = source.resample(tables, len(tables), np.random.default_rng(0))
    np.testing.assert_allclose(drawn.mean(0), analysis.reports.reported, rtol=0.02)
