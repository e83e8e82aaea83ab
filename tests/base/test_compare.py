import pytest

import capturerecap as cr
from tests.fits import FITS
from tests.helpers import CHILD_DEATHS, VOLES


class TestCompare:
    def test_fits_side_by_side(self):
        fits = {
            "bbm": FITS["bbm I"](),
            "petersen": FITS["petersen"](),
            "huggins": cr.Huggins(CHILD_DEATHS).fit(),
        }
        frame = cr.compare(fits, by="stratum")
        assert frame.loc[("bbm", "Male"), "estimate"] == pytest.approx(268.4)
        totals = frame.xs("Total", level="stratum")
        assert (
            totals["aic"].isna().tolist() == [False, True, False]
            and totals["likelihood"].nunique() == 3
        )

    def test_errors_and_warnings(self):
        with pytest.raises(ValueError, match="dict of fits"):
            cr.compare([FITS["mt"]()])
        with pytest.raises(TypeError, match="Call .fit"):
            cr.compare({"mt": cr.Mt(VOLES)})
        with pytest.warns(cr.DataWarning, match="different data"):
            cr.compare({"a": FITS["mt"](), "b": FITS["nour"]()})
