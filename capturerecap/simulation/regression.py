"""A population that follows BBM-DRS, with probabilities that differ from person to person."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.checks import check_numbers, check_whole
from capturerecap.data.arguments import Data
from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.data.records.frames import as_frame
from capturerecap.data.strata import Strata, numbered_by
from capturerecap.models.two_lists.bbm.likelihood import cell_probabilities
from capturerecap.numerics.arrays import Array
from capturerecap.parallel import Seed
from capturerecap.simulation.scenarios import Scenario
from capturerecap.storage import State

#: One number for everyone, one for each individual, or a function that gives those.
ForEach: TypeAlias = ArrayLike | Callable[[pd.DataFrame], ArrayLike]


class _BBMRegression(Scenario, kind="BBMRegressionScenario"):
    def __init__(self, covariates: pd.DataFrame, cells: Array, by: list[str]) -> None:
        self._covariates = covariates
        self._cells = cells
        self._by = by
        self._stratum = np.zeros(len(cells), dtype=np.intp)
        strata = Strata.none()
        if by:
            self._stratum, strata = numbered_by(covariates, by)
        super().__init__(1.0 * np.bincount(self._stratum), strata, 2)

    def _state(self) -> State:
        return {"covariates": frame_state(self._covariates), "cells": self._cells, "by": self._by}

    @classmethod
    def _from_state(cls, state: State) -> "_BBMRegression":
        return cls(frame_from_state(state["covariates"]), state["cells"], state["by"])

    def _draw_cells(self, rng: np.random.Generator) -> Array:
        """Return each individual's cell: 0 to 3 for 11, 10, 01 and 00."""
        return (rng.random((len(self._cells), 1)) > self._cells[:, :3].cumsum(1)).sum(1)

    def draw_counts(self, rng: np.random.Generator, count: int) -> Array:
        places = (4 * self._stratum + self._draw_cells(rng) for _ in range(count))
        tables = np.array([np.bincount(own, minlength=4 * len(self.sizes)) for own in places])
        return tables.reshape(count, -1, 4)[..., :3].astype(float, order="F")

    def individuals(self, rng: Seed = None) -> pd.DataFrame:
        """Draw the lists once, with a row for each individual seen and their covariates."""
        cell = self._draw_cells(np.random.default_rng(rng))
        lists = pd.DataFrame({"list1": 1 * (cell < 2), "list2": 1 * (cell % 2 == 0)})
        return lists.join(self._covariates)[cell < 3].reset_index(drop=True)


def _for_each(name: str, given: ForEach, covariates: pd.DataFrame, low: float) -> Array:
    values = check_numbers(name, given(covariates) if callable(given) else given, low, 1, True)
    if values.shape not in ((), (len(covariates),)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {len(covariates):,} individuals."
        )
    return np.broadcast_to(values, len(covariates))


def bbm_regression(
    covariates: Data, p1: ForEach, p2: ForEach, alpha: ForEach, by: str | list[str] | None = None
) -> Scenario:
    """Return a population that follows BBM-DRS, with each individual's own probabilities.

    Parameters
    ----------
    covariates : DataFrame
        A row for each member of the population. ``individuals`` joins it to those seen.
    p1, p2, alpha : float, array_like or callable
        As in `bbm`: one value, one for each row, or a function of the frame that returns those.
    by : str or list of str, optional
        The columns whose groups are the scenario's strata, in ``N``, ``table`` and a `study`.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> import capturerecap as cr
    >>> people = {"age": [20, 40, 60] * 200, "sex": ["f", "m"] * 300}
    >>> scenario = cr.simulation.bbm_regression(
    ...     people, lambda d: d.age / 100, 0.5, lambda d: 0.3 * (d.sex == "m"), by="sex"
    ... )
    >>> scenario.N.to_dict(), list(scenario.individuals(rng=1))
    ({'f': 300, 'm': 300}, ['list1', 'list2', 'age', 'sex'])
    """
    frame = as_frame(covariates).reset_index(drop=True)
    check_whole("The number of rows of covariates", len(frame), 1)
    if {"list1", "list2"} & set(frame.columns):
        raise ValueError(
            "The lists will be the columns list1 and list2. Rename those of covariates."
        )
    cells = cell_probabilities(
        _for_each("p1", p1, frame, 0),
        _for_each("p2", p2, frame, 0),
        _for_each("alpha", alpha, frame, -1),
    )
    return _BBMRegression(frame, cells, [by] if isinstance(by, str) else list(by or ()))
