import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import VOLES, histories, limits


class TestSharedPopulation:
    flags = np.random.default_rng(0).random((3000, 4)) < [0.5, 0.4, 0.6, 0.3]
    people = pd.DataFrame(flags[flags.any(1)], columns=["a1", "a2", "b1", "b2"])

    @pytest.mark.parametrize(
        ("pairing", "pairs"),
        [("parallel", ("a1 & b1", "a2 & b2")), ("crossed", ("a1 & b2", "a2 & b1"))],
    )
    def test_four_indicators_give_the_shared_counts(self, pairing, pairs):
        first, second = (self.people.eval(pair) for pair in pairs)
        counts = cr.Table.from_margins(first.sum(), second.sum(), (first & second).sum())
        results = crf.shared_population("a1 + a2 + b1 + b2 ~ 1", self.people, pairing=pairing).fit()
        assert results.population.equals(cr.SharedPopulation(counts).fit().population)
        assert limits(results)[0] < 3000 < limits(results)[1]
        assert "in neither pair" in results.notes[0]

    def test_the_variances_are_the_papers(self):
        n1, n2, m = 323, 101, 3
        model = cr.SharedPopulation(cr.Table.from_margins(n1, n2, m))
        size = n1 * n2 / m
        assert model.fit("petersen").bse["N"] ** 2 == pytest.approx(
            size + size * (size - n1 - n2) / m
        )
        u, v, size = (n1 + 1) / (m + 1), (n2 + 1) / (m + 1), 8261
        variance = u**2 * n2 + v**2 * n1 + (u * v) ** 2 * m + 2 * u * v * m * (1 - u - v)
        variance -= ((v * n1) ** 2 + (u * n2) ** 2 + (u * v * m) ** 2 + 2 * u * v * n1 * n2) / size
        variance += 2 * u * v * m * (v * n1 + u * n2) / size
        assert model.fit().bse["N"] ** 2 == pytest.approx(variance)

    def test_the_wrong_number_of_lists(self):
        with pytest.raises(cr.DataError, match="takes four lists"):
            cr.SharedPopulation(VOLES, pairing="crossed")
        with pytest.raises(cr.DataError, match="is for two lists"):
            crf.mt("a1 + a2 + b1 + b2 ~ 1", self.people)


def test_no_interval_starts_below_those_seen_in_both_populations():
    table = histories([30, 4, 4, 1, 4, 12, 12, 1, 4, 12, 12, 1, 1, 1, 1], "abcd")
    with pytest.warns(cr.AssumptionWarning, match="below the number observed"):
        results = cr.SharedPopulation(table).fit()
    boot = results.bootstrap(200, rng=0)
    assert limits(results)[0] == limits(boot)[0] == limits(boot, method="percentile")[0] == 94
