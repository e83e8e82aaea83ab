import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
from tests.fits import FITS
from tests.helpers import CHILD_DEATHS


class TestSensitivity:
    results = cr.BBM(CHILD_DEATHS, independent="Female").fit()

    @pytest.mark.parametrize("measure", ["phi", "odds_ratio"])
    def test_rows_are_the_fits_at_known_dependence(self, measure):
        frame = self.results.sensitivity(**{measure: [0.5, 2]}, level=0.9)
        assert frame.index.names == [measure, "stratum"]
        expected = cr.Mtb(CHILD_DEATHS, **{measure: 2}).fit().get_population(0.1)
        pd.testing.assert_frame_equal(frame.loc[2.0].drop(columns="at_minimum"), expected)

    def test_alpha(self):
        frame = self.results.sensitivity(alpha=0)
        np.testing.assert_allclose(frame.iloc[:, :6], cr.Mt(CHILD_DEATHS).fit().population)
        with pytest.warns(cr.IdentifiabilityWarning, match="At alpha = .*0.2"):
            frame = self.results.sensitivity(alpha=[self.results.params["alpha[Male]"], 0.2])
        assert frame.xs("Male", level=1)["estimate"].tolist() == pytest.approx([268.4, np.inf])

    def test_the_smallest_size_the_data_allow(self):
        frame = cr.Petersen([192, 132, 24]).fit().sensitivity(phi=[0.5, 0.6])
        assert frame["at_minimum"].tolist() == [True, False] and frame["estimate"].iloc[0] == 348

    @pytest.mark.parametrize(
        ("keywords", "message"),
        [
            ({}, "Give exactly one of"),
            ({"phi": 1, "alpha": 0}, "Give exactly one of"),
            ({"phi": []}, "phi is empty"),
            ({"alpha": 1}, "alpha must be a number strictly between -1 and 1"),
            ({"phi": 1, "level": 95}, "level must be a number strictly between 0 and 1"),
        ],
    )
    def test_errors(self, keywords, message):
        with pytest.raises(ValueError, match=message):
            self.results.sensitivity(**keywords)

    def test_more_lists_are_refused(self):
        with pytest.raises(ValueError, match="defined for two lists"):
            FITS["loglinear"]().sensitivity(phi=2)


@pytest.mark.parametrize(
    "model", [cr.Petersen, cr.Chapman, cr.Bailey, cr.Mingoti, cr.SharedPopulation, cr.LogLinear]
)
@pytest.mark.parametrize("kind", ["profile", "modified", "adjusted"])
def test_every_curve_of_independent_lists_is_mts(model, kind):
    ours, mt = (
        each([17, 38, 82]).fit().profile([200, 320, 600], kind=kind) for each in (model, cr.Mt)
    )
    np.testing.assert_allclose(ours, mt)
