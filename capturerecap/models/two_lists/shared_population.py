"""The number of individuals common to two populations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from capturerecap.base.model import Settings
from capturerecap.base.views import Note
from capturerecap.checks import check_choice
from capturerecap.data.table import Table, as_table
from capturerecap.exceptions import DataError
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.models.two_lists.closed_forms import FormulaModel
from capturerecap.models.two_lists.formulas import ClosedForm
from capturerecap.numerics.arrays import Array


class SharedPopulation(FormulaModel, kind="SharedPopulation", alias="shared_population"):
    """The size of the overlap of two populations, each sampled twice.

    Those in a sample from A and a sample from B form one list of the shared
    population, and those in the other two samples form a second.

    Parameters
    ----------
    table : Table or array_like
        The two lists of the shared population; or four lists in the order a1, a2,
        b1, b2, as from the formula ``"a1 + a2 + b1 + b2 ~ sex"``.
    pairing : {"parallel", "crossed"}
        With four lists: a1 with b1 and a2 with b2, or a1 with b2 and a2 with b1.

    Notes
    -----
    ``fit`` takes ``method="chapman"`` (the default) or ``"petersen"``, with the
    variances (3.5b) and (3.5a) of the paper, which let the lists' sizes vary.

    References
    ----------
    Chao, Pan and Chiang (2008), *The Petersen-Lincoln Estimator and its Extension to
    Estimate the Size of a Shared Population*.

    Examples
    --------
    >>> import capturerecap as cr
    >>> model = cr.SharedPopulation.from_formula("~ stratum", cr.datasets.taiwan_shared())
    >>> model.fit().population.loc["Male", ["estimate", "lower", "upper"]].round().tolist()
    [8261.0, 3862.0, 52255.0]
    """

    _methods = ("chapman", "petersen")

    def __init__(self, table: Any, *, pairing: str = "parallel") -> None:
        check_choice("pairing", pairing, ["parallel", "crossed"])
        self.pairing, self._given = pairing, self._accepted(as_table(table))
        given = self._given
        if len(given.lists) == 4:
            flags = np.array([[digit == "1" for digit in history] for history in given.histories])
            pairs = ([0, 2], [1, 3]) if pairing == "parallel" else ([0, 3], [1, 2])
            first, second = (flags[:, pair].all(1) for pair in pairs)
            counts = given.counts @ np.column_stack(
                [first & second, first & ~second, ~first & second]
            )
            names = [" & ".join(given.lists[index] for index in pair) for pair in pairs]
            paired = Table.from_parts(
                counts, given.stratification, names, None, given.dropped, given.unlisted
            )
            self._in_both = given.counts @ (flags[:, :2].any(1) & flags[:, 2:].any(1))
        elif len(given.lists) == 2 and pairing == "parallel":
            paired, self._in_both = given, given.counts.sum(-1)
        else:
            raise DataError(
                f"SharedPopulation takes four lists (a1 + a2 + b1 + b2), or two that are paired "
                f"already and so take no pairing=; the data have {len(given.lists)}."
            )
        super().__init__(paired, {}, {"pairing": pairing})

    @property
    def _known_members(self) -> Array:
        return self._in_both

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        return ClosedForm(f"shared {method}")

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        yield from super()._findings(fit, settings)
        others = self._known_members.sum() - self.nobs
        if others:
            yield (
                f"Another {others:.15g} were seen in both populations but in neither pair of "
                "samples. The formula does not use them, but no interval starts below all those "
                "seen in both.",
                None,
            )

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return f"Shared population, {settings['method'].capitalize()} form", (
            "Assumes that the two paired lists are independent, as they are if both samples in one "
            "pair are random and do not affect the other pair. The data cannot test this."
        )

    def _given_table(self) -> Table:
        return self._given
