"""Populations of known size from which lists can be drawn."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.checks import check_numbers, check_whole
from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.data.records.frames import as_frame
from capturerecap.data.strata import Strata
from capturerecap.data.table import DENSE_LISTS, Table, all_histories, default_lists
from capturerecap.messages import listing
from capturerecap.models.many_lists.tbm.likelihood import KINDS, cell_probabilities
from capturerecap.models.two_lists.likelihood import alpha_link, mtb_link, two_list_means
from capturerecap.numerics.arrays import Array, slices
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.storage import State, Stored
from capturerecap.uncertainty.sources import draw_tables

_MOST_INDIVIDUALS = 10**8


class Scenario(Stored):
    """A population of known size, and how lists are drawn from it.

    Make one with `bbm`, `mtb`, `mt` or another function of this module.
    """

    def __init__(self, sizes: Array, strata: Strata, lists: int) -> None:
        if not 2 <= lists <= DENSE_LISTS:
            raise ValueError(f"A scenario needs 2 to {DENSE_LISTS} lists, not {lists}.")
        self.sizes, self.stratification, self._lists = sizes, strata, default_lists(lists)

    @property
    def N(self) -> pd.Series:
        """The true size of each stratum."""
        return pd.Series(
            self.sizes.astype(np.int64),
            pd.Index(self.stratification.labels, name="stratum"),
            name="N",
        )

    def __repr__(self) -> str:
        strata = f" in {len(self.sizes):,} strata" if len(self.sizes) > 1 else ""
        return (
            f"<Scenario: {len(self._lists)} lists of {self.sizes.sum():,.0f} individuals{strata}>"
        )

    def _state(self) -> State:
        return {"sizes": self.sizes, "strata": self.stratification.state()}

    @classmethod
    def _from_state(cls, state: State) -> Any:
        fields: State = state | {"strata": Strata(**state["strata"])}
        return cls(**fields)

    def __setstate__(self, attributes: State) -> None:
        """Open a pickle of format 1, which holds the attributes under the names that they had."""
        renamed = {"_sizes": "sizes", "_strata": "stratification"}
        vars(self).update({renamed.get(name, name): value for name, value in attributes.items()})

    @property
    def n_cells(self) -> int:
        """The number of cells in a table."""
        return len(self.sizes) * (2 ** len(self._lists) - 1)

    @abstractmethod
    def draw_counts(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` tables as (count, strata, histories)."""

    def table_of(self, counts: Array) -> Table:
        """Make the table of some counts, (strata, histories)."""
        return Table.from_parts(counts, self.stratification, self._lists)

    def blank_table(self) -> Table:
        """Return a table of the right shape, from which a model can be set up."""
        return self.table_of(np.ones(self.n_cells).reshape(len(self.sizes), -1))

    def table(self, rng: Any = None) -> Table:
        """Draw the lists once, as counts.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        Table
        """
        return self.table_of(self.draw_counts(np.random.default_rng(rng), 1)[0])

    def individuals(self, rng: Any = None) -> pd.DataFrame:
        """Draw the lists once, with a row for each individual seen.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame
            With ``list1``, ``list2``, ... and, if there are strata, ``stratum``.
        """
        rng = np.random.default_rng(rng)
        counts = self.draw_counts(rng, 1)[0].astype(np.int64)
        if counts.sum() > _MOST_INDIVIDUALS:
            raise ValueError(
                f"Over {_MOST_INDIVIDUALS:,} individuals were seen. Use table() instead."
            )
        cell = rng.permutation(np.repeat(np.arange(counts.size), counts.ravel()))
        stratum, history = np.divmod(cell, counts.shape[1])
        flags = np.array([list(map(int, text)) for text in all_histories(len(self._lists))])
        frame = pd.DataFrame(flags[history], columns=list(self._lists))
        if self.stratification.factors:
            frame["stratum"] = pd.Categorical.from_codes(
                stratum, pd.Index(self.stratification.labels)
            )
        for position, name in enumerate(
            self.stratification.factors * (len(self.stratification.factors) > 1)
        ):
            frame[name] = pd.Categorical(
                self.stratification.column(position), list(self.stratification.ranks[position])
            )[stratum]
        return frame


class _Multinomial(Scenario, kind="MultinomialScenario"):
    def __init__(self, sizes: Array, strata: Strata, means: Array) -> None:
        super().__init__(sizes, strata, means.shape[1].bit_length())
        self._means = means

    def _state(self) -> State:
        return super()._state() | {"means": self._means}

    def draw_counts(self, rng: np.random.Generator, count: int) -> Array:
        return draw_tables(rng, self.sizes, self._means, count)


class _FixedSamples(Scenario, kind="FixedSampleScenario"):
    def __init__(self, sizes: Array, strata: Strata, n1: Array, n2: Array) -> None:
        super().__init__(sizes, strata, 2)
        self._n1, self._n2 = n1.astype(np.int64), n2.astype(np.int64)

    def _state(self) -> State:
        return super()._state() | {"n1": self._n1, "n2": self._n2}

    def draw_counts(self, rng: np.random.Generator, count: int) -> Array:
        n1, n2 = self._n1, self._n2
        both = rng.hypergeometric(n1, self.sizes.astype(np.int64) - n1, n2, (count, len(n1)))
        return np.stack([both, n1 - both, n2 - both], axis=-1).astype(float, order="F")


class _Heterogeneous(Scenario, kind="HeterogeneousScenario"):
    def __init__(self, size: int, probabilities: Any, covariates: pd.DataFrame | None) -> None:
        self._size, self._given, self._covariates = size, probabilities, covariates
        super().__init__(
            np.array([size], dtype=float),
            Strata.none(),
            self._probabilities(np.random.default_rng(0)).shape[1],
        )

    def _state(self) -> State:
        covariates = None if self._covariates is None else frame_state(self._covariates)
        return {"size": self._size, "chances": self._given, "covariates": covariates}

    @classmethod
    def _from_state(cls, state: State) -> "_Heterogeneous":
        covariates = frame_from_state(state["covariates"]) if state["covariates"] else None
        return cls(state["size"], state["chances"], covariates)

    def _probabilities(self, rng: np.random.Generator) -> Array:
        if not callable(self._given):
            return self._given
        probabilities = check_numbers(
            "The probabilities drawn", self._given(rng, self._size), 0, 1, closed=True
        )
        if probabilities.ndim != 2 or len(probabilities) != self._size:
            raise ValueError(
                "p(rng, N) must return a row for each individual and a column for each list."
            )
        return probabilities

    def _caught(self, rng: np.random.Generator, count: int) -> Array:
        probabilities = np.array(
            [self._probabilities(rng) for _ in range(count if callable(self._given) else 1)]
        )
        return rng.random((count, *probabilities.shape[1:])) < probabilities

    def draw_counts(self, rng: np.random.Generator, count: int) -> Array:
        lists, parts = len(self._lists), []
        for piece in slices(count, self._size * lists, 2**20):
            caught = self._caught(rng, piece.stop - piece.start)
            cell = (
                ~caught @ 2 ** np.arange(lists)[::-1] + 2**lists * np.arange(len(caught))[:, None]
            )
            parts.append(np.bincount(cell.ravel(), minlength=len(caught) * 2**lists))
        return np.concatenate(parts).reshape(count, 1, -1)[..., :-1].astype(float, order="F")

    def individuals(self, rng: Any = None) -> pd.DataFrame:
        """Draw the lists once, with a row for each individual seen and their covariates."""
        caught = self._caught(np.random.default_rng(rng), 1)[0]
        frame = pd.DataFrame(caught.astype(int), columns=list(self._lists))
        if self._covariates is not None:
            frame = frame.join(self._covariates.reset_index(drop=True))
        return frame[caught.any(1)].reset_index(drop=True)


def _by_label(values: Any) -> dict[Any, Any] | None:
    return dict(values) if isinstance(values, Mapping | pd.Series) else None


def _population(N: Any) -> tuple[Array, Strata]:
    labelled = _by_label(N)
    given = np.ravel(N).tolist() if labelled is None else list(labelled.values())
    sizes = np.array([check_whole("N", size, 1) for size in given], dtype=float)
    check_numbers("N", sizes, 1, 1e15, closed=True)
    if isinstance(N, pd.Series) and N.index.nlevels > 1:
        return sizes, Strata.crossed(N.index)
    if labelled is None and len(sizes) == 1:
        return sizes, Strata.none()
    return sizes, Strata.named(range(len(sizes)) if labelled is None else labelled)


def _per_stratum(name: str, values: Any, strata: Strata, low: float = 0, high: float = 1) -> Array:
    labelled, count = _by_label(values), len(strata.labels)
    if labelled is not None:
        order = np.argsort(strata.locate(list(labelled), name))
        values = [list(labelled.values())[index] for index in order]
    array = check_numbers(name, values, low, high, closed=True)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the strata {listing(strata.labels)}."
        )
    return array + np.zeros(count)


def _two_lists(sizes: Array, strata: Strata, natural: Array) -> Scenario:
    return _Multinomial(sizes, strata, np.stack(two_list_means(natural)[:3], axis=-1))


def bbm(N: Any, p1: Any, p2: Any, alpha: Any) -> Scenario:
    """Return a population that follows BBM-DRS.

    Parameters
    ----------
    N : int, sequence or dict
        The size; or the strata's sizes, by label if a dict. A Series with a MultiIndex gives
        crossed factors, here and in the other scenarios.
    p1, p2 : float, sequence or dict
        The probabilities of the lists for those who act independently: one value, or one
        for each stratum.
    alpha : float, sequence or dict
        The dependent share, negative for aversion.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> import capturerecap as cr
    >>> scenario = cr.simulation.bbm({"A": 1200, "B": 1000}, 0.6, 0.8, alpha={"A": 0.4, "B": 0})
    >>> scenario.table(rng=1).strata
    ('A', 'B')
    """
    sizes, strata = _population(N)
    probabilities = [_per_stratum("p1", p1, strata), _per_stratum("p2", p2, strata)]
    theta = np.column_stack([sizes, *probabilities, _per_stratum("alpha", alpha, strata, -1)])
    return _two_lists(sizes, strata, alpha_link(theta, "either")[0])


def mtb(N: Any, p1: Any, p: Any, phi: Any) -> Scenario:
    """Return a population that follows Mtb.

    Parameters
    ----------
    N, p1
        As in `bbm`.
    p : float, sequence or dict
        The probability of list 2 for those not in list 1. From the marginal probability m of
        list 2, it is m / (1 - p1 + phi p1).
    phi : float, sequence or dict
        What being in list 1 multiplies that by.

    Returns
    -------
    Scenario
    """
    sizes, strata = _population(N)
    probabilities = [_per_stratum("p1", p1, strata), _per_stratum("p", p, strata)]
    natural = mtb_link(
        np.column_stack([sizes, *probabilities, _per_stratum("phi", phi, strata, 0, np.inf)])
    )[0]
    check_numbers("phi * p, a probability,", natural[:, 2], 0, 1, closed=True)
    return _two_lists(sizes, strata, natural)


def _independent_means(sizes: Array, probabilities: Iterable[Array]) -> Array:
    """Return the expected observed cells, given each list's probability in each stratum."""
    means = sizes[:, None]
    for p in probabilities:
        seen, missed = means * p[:, None], means * (1 - p[:, None])
        means = np.stack([seen, missed], axis=-1).reshape(len(sizes), -1)
    return means[:, :-1]


def mt(N: Any, p1: Any, p2: Any, *more: Any) -> Scenario:
    """Return a population with two or more independent lists.

    Parameters
    ----------
    N
        As in `bbm`.
    p1, p2, *more : float, sequence or dict
        The probability of each list: one value, or one for each stratum.

    Returns
    -------
    Scenario
    """
    sizes, strata = _population(N)
    check_numbers("The number of lists", len(more) + 2, 2, DENSE_LISTS, closed=True)
    given = enumerate((p1, p2, *more), start=1)
    probabilities = [_per_stratum(f"p{number}", p, strata) for number, p in given]
    return _Multinomial(sizes, strata, _independent_means(sizes, probabilities))


def tbm(
    N: Any,
    p1: Any,
    p2: Any,
    p3: Any,
    alpha1: Any = 0,
    alpha2: Any = 0,
    alpha3: Any = 0,
    alpha4: Any = 0,
) -> Scenario:
    """Return a population that follows a trivariate Bernoulli model.

    Parameters
    ----------
    N, p1, p2, p3
        As in `bbm`.
    alpha1, alpha2, alpha3, alpha4 : float, sequence or dict
        The shares who copy one list in another; see `capturerecap.TBM`.

    Returns
    -------
    Scenario
    """
    sizes, strata = _population(N)
    p = np.column_stack([_per_stratum(f"p{i}", x, strata) for i, x in enumerate((p1, p2, p3), 1)])
    given = enumerate((alpha1, alpha2, alpha3, alpha4), 1)
    alphas = np.column_stack([_per_stratum(f"alpha{i}", x, strata) for i, x in given])
    if (alphas.sum(1) > 1 + EQUAL).any():
        raise ValueError(
            "The alphas are shares of the population, so they must add up to at most 1."
        )
    probabilities = np.maximum(cell_probabilities(p, alphas, KINDS[0]), 0)
    return _Multinomial(sizes, strata, sizes[:, None] * probabilities[:, :-1])


def latent_class(N: Any, shares: Any, chances: Any) -> Scenario:
    """Return a population of classes, within each of which the lists are independent.

    Parameters
    ----------
    N
        As in `bbm`.
    shares : sequence
        The classes' relative sizes.
    chances : array_like
        A row for each class, and a column for each list.

    Returns
    -------
    Scenario
    """
    (sizes, strata), shares = _population(N), check_numbers("shares", shares, 0)
    chances = check_numbers("chances", chances, 0, 1, closed=True)
    if chances.ndim != 2 or shares.shape != chances.shape[:1]:
        raise ValueError(
            "chances must have a row for each of the shares, and a column for each list."
        )
    check_numbers("The number of lists", chances.shape[1], 2, DENSE_LISTS, closed=True)
    means: Any = sum(
        share * _independent_means(np.ones(1), row[:, None])
        for share, row in zip(shares / shares.sum(), chances, strict=True)
    )
    return _Multinomial(sizes, strata, sizes[:, None] * means)


def hypergeometric(N: Any, n1: Any, n2: Any) -> Scenario:
    """Return a population from which two simple random samples of fixed size are drawn.

    Parameters
    ----------
    N
        As in `bbm`, and below 10**9.
    n1, n2 : int, sequence or dict
        The sizes of the samples.

    Returns
    -------
    Scenario
    """
    sizes, strata = _population(N)
    check_numbers("N", sizes, 0, 1e9)
    samples = [_per_stratum(name, n, strata, 0, np.inf) for name, n in (("n1", n1), ("n2", n2))]
    if any(((n > sizes) | (n != np.round(n))).any() for n in samples):
        raise ValueError("n1 and n2 must be whole numbers no larger than N.")
    return _FixedSamples(sizes, strata, *samples)


def heterogeneous(
    p: Array | Callable[[np.random.Generator, int], Array],
    N: int | None = None,
    covariates: pd.DataFrame | None = None,
) -> Scenario:
    """Return a population whose individuals differ, but enter the lists independently.

    Parameters
    ----------
    p : array_like or callable
        Fixed effects: a row of probabilities for each individual, with a column for each
        list. Random effects: a function ``p(rng, N)`` that draws such an array.
    N : int, optional
        The size, needed only with a function.
    covariates : DataFrame, optional
        A row for each individual, which ``individuals`` joins to those seen.

    Returns
    -------
    Scenario
    """
    if not callable(p):
        p = check_numbers("p", p, 0, 1, closed=True).copy()
        if np.ndim(p) != 2 or N not in (None, len(p)):
            raise ValueError(
                "p must have a row for each of the N individuals and a column for each list."
            )
        N = len(p)
    size = check_whole("N", N, 1)
    check_numbers("N", size, 1, _MOST_INDIVIDUALS, closed=True)
    covariates = None if covariates is None else as_frame(covariates)
    if covariates is not None and len(covariates) != size:
        raise ValueError(f"covariates has {len(covariates):,} rows for {size:,} individuals.")
    return _Heterogeneous(size, p, covariates)
