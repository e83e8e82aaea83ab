import numpy as np
import pytest

import capturerecap as cr


def test_mb_is_infinite_not_negative():
    with pytest.warns(cr.IdentifiabilityWarning, match="new individuals"):
        assert cr.Mb([57, 52, 120]).fit().params["N"] == np.inf


def test_the_summary_says_whose_the_hypergeometric_interval_is():
    results = cr.Mb([300, 700, 630]).fit()
    with pytest.warns(cr.AssumptionWarning, match="around Petersen's estimate"):
        summary = results.summary(method="hypergeometric")
    assert "around Petersen's estimate" in " ".join(str(summary).split())
