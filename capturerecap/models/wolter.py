"""Wolter's estimators for a known ratio of the strata's sizes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from capturerecap.estimation.arrays import Array
from capturerecap.estimation.closed_forms import WolterRatio
from capturerecap.estimation.procedure import Fit
from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.messages import listing
from capturerecap.models.base import Finding, Settings
from capturerecap.models.closed_forms import FormulaModel
from capturerecap.models.tabular import ratio_in_words


class Wolter(FormulaModel, kind="Wolter"):
    """Wolter's (1990) estimators for two dependent lists, given the ratio of the strata's sizes.

    An estimate below the number observed is raised to it, with a warning. Variances are
    the delta method's for multinomial counts, and take the ratio as exact.

    Parameters
    ----------
    table : Table or array_like
        Two lists and two or more strata; or rows of (x11, x10, x01).
    ratio : dict
        The strata's known relative sizes, such as ``{"Male": 1.147, "Female": 1}``.
    independent : label or list of labels, optional
        His model 2: the lists are independent in these strata, whose Petersen
        estimates set the scale for the rest.
    dependence : {"common"}, optional
        His model 1: two strata have the same odds ratio.

    Examples
    --------
    >>> import capturerecap as cr
    >>> table = cr.tabulate("~ stratum", cr.datasets.meadow_voles())
    >>> model = cr.Wolter(table, ratio={"Male": 1.147, "Female": 1}, independent="Female")
    >>> model.fit().params.round(2).to_dict()
    {'N[Female]': 73.2, 'N[Male]': 83.96}
    """

    _assumes_independence = False
    _why_infinite = "nobody in an independent stratum was in both lists"

    def __init__(
        self,
        table: Any,
        *,
        ratio: Mapping[Any, float] | None = None,
        independent: Any = None,
        dependence: str | None = None,
    ) -> None:
        self._read(table)
        self._require_strata()
        self.ratio = self._read_ratio(ratio)
        reference = self._reference(independent, dependence)
        if reference is None and len(self.ratio) != 2:
            raise DataError(
                f"Wolter's common odds ratio is solved from exactly two strata, and the data have "
                f"{len(self.ratio)}. Use independent=, or BBM with ratio=."
            )
        shares = np.array(list(self.ratio.values()))
        self._estimator = WolterRatio(shares / shares.sum(), reference)
        self.dependence = dependence
        self.independent = (
            None
            if reference is None
            else [s for s, is_in in zip(self.ratio, reference, strict=True) if is_in]
        )
        self._declare(
            self._names("N"), ratio=self.ratio, independent=self.independent, dependence=dependence
        )

    def _procedure(self, method: str, maxiter: int) -> WolterRatio:
        return self._estimator

    def _infinite_finding(self, infinite: Array) -> Finding:
        if self.independent is not None:
            return super()._infinite_finding(infinite)
        return (
            "Wolter's common odds ratio has no solution: the strata's x10 x01/x11 are in the known "
            "ratio (Q = r) or undefined, so the size is unbounded. Use independent=.",
            AssumptionWarning,
        )

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Finding]:
        floored = self._estimator.unfloored(self.table.counts[None])[0] < self._known_members * (
            1 - 1e-12
        )
        if floored.any():
            yield (
                f"Wolter's formula gives fewer than were observed in {self._labels(floored)}, and "
                "was raised to that number. The ratio or the assumption does not fit these data.",
                AssumptionWarning,
            )
        yield from super()._findings(fit, settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        if self.independent is None:
            model, assumed = 1, "both strata have the same odds ratio between the lists"
        else:
            model, assumed = 2, f"the lists are independent in {listing(self.independent)}"
        return (
            f"Wolter's model {model}",
            f"Assumes that {assumed}, and that {ratio_in_words(self.ratio)}.",
        )
