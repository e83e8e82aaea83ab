import numpy as np
import pytest

import capturerecap as cr


def test_mb_is_infinite_not_negative():
    with pytest.warns(cr.IdentifiabilityWarning, match="new individuals"):
        assert cr.Mb([57, 52, 120]).fit().params["N"] == np.inf
