"""A population whose members move between the strata of two lists."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from capturerecap.checks import check_numbers, check_whole
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.parallel import Seed
from capturerecap.storage import State, Stored
from capturerecap.uncertainty.sources import draw_tables


class MovementScenario(Stored, kind="MovementScenario"):
    """A population for `Darroch`. Made by `darroch`.

    Attributes
    ----------
    N : Series
        The sizes of the first list's strata.
    """

    def __init__(self, sizes: Array, p1: Array, recovery: Array) -> None:
        self.N = pd.Series(sizes, pd.RangeIndex(len(sizes), name="first"), name="N")
        self._p1, self._recovery = p1, recovery

    def counts(self, rng: Seed = None) -> tuple[Array, Array, Array]:
        """Draw the arguments of `Darroch`: ``both``, ``first_only`` and ``second_only``.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        tuple of ndarray
        """
        size, p1, recovery = self.N.to_numpy(float), self._p1[:, None], self._recovery
        never = np.maximum(1 - recovery.sum(1, keepdims=True), 0)
        means = size[:, None] * np.hstack([p1 * recovery, (1 - p1) * recovery, p1 * never])
        cells, columns = (
            draw_tables(np.random.default_rng(rng), size, means, 1)[0],
            recovery.shape[1],
        )
        return cells[:, :columns], cells[:, -1], cells[:, columns:-1].sum(0)

    def individuals(self, rng: Seed = None) -> pd.DataFrame:
        """Draw a row for each individual seen, for ``"list1 + list2 ~ first + second"``.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame
            A list's label is missing for those who are not in it.
        """
        both, first_only, second_only = self.counts(rng)
        cells = np.vstack([np.column_stack([both, first_only]), np.append(second_only, 0)])
        first, second = (
            np.repeat(x.ravel(), cells.ravel().astype(int)) for x in np.indices(cells.shape)
        )
        in_first, in_second = first < both.shape[0], second < both.shape[1]
        return pd.DataFrame(
            {
                "list1": in_first.astype(int),
                "list2": in_second.astype(int),
                "first": pd.Series(first, dtype="Int64").where(in_first),
                "second": pd.Series(second, dtype="Int64").where(in_second),
            }
        )

    def _state(self) -> State:
        return {"sizes": self.N.to_numpy(), "p1": self._p1, "recovery": self._recovery}

    @classmethod
    def _from_state(cls, state: State) -> Any:
        return cls(**state)


def darroch(N: ArrayLike, p1: ArrayLike, movement: ArrayLike, p2: ArrayLike) -> MovementScenario:
    """Describe a population that is marked in some strata and recovered in others.

    Parameters
    ----------
    N : sequence of int
        The sizes of the marking strata.
    p1 : float or sequence
        The probability of being marked, in each of them.
    movement : array_like
        The probability of moving from each marking stratum (row) to each recovery stratum
        (column). What a row lacks of 1 is the share who leave.
    p2 : float or sequence
        The probability of being recovered, in each recovery stratum.

    Returns
    -------
    MovementScenario

    Examples
    --------
    >>> import capturerecap as cr
    >>> scenario = cr.simulation.darroch([900, 600], [0.2, 0.4], [[0.8, 0.2], [0.1, 0.9]], 0.3)
    >>> [counts.shape for counts in scenario.counts(rng=1)]
    [(2, 2), (2,), (2,)]
    """
    sizes = np.array([check_whole("N", size, 1) for size in np.ravel(N)])
    first, moves, second = (
        check_numbers(name, values, 0, 1, closed=True)
        for name, values in (("p1", p1), ("movement", movement), ("p2", p2))
    )
    shapes_agree = moves.ndim == 2 and len(moves) == len(sizes)
    if (
        not shapes_agree
        or first.size not in (1, len(sizes))
        or second.size not in (1, moves.shape[1])
    ):
        raise ValueError(
            "movement needs a row for each of N. p1 needs one value or one for each row, and p2 "
            "one value or one for each column."
        )
    if (moves.sum(1) > 1 + EQUAL).any():
        raise ValueError(
            "Each row of movement holds probabilities, so it must add up to at most 1."
        )
    return MovementScenario(sizes, np.resize(first, len(sizes)), moves * second.ravel())
