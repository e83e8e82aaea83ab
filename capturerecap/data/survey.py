"""A survey's design, and the weighted totals from which its variances come."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from capturerecap.checks import check_choice, check_number, check_numbers
from capturerecap.data.formula.request import expanded
from capturerecap.data.records.frames import column, unknown_column, without_labels
from capturerecap.data.records.reading import Reading
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import Factor, numbered
from capturerecap.exceptions import DataError, DataWarning
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.replicates import SurveyTotals
from capturerecap.storage import State, Stored

# Without clusters each row is one. Beyond this many, rows are dealt into random groups.
_MOST_SINGLE_ROWS = 2000
#: The key in a frame's ``attrs`` for the columns in which `read` made one number of 1.1 and 1.10.
MERGED_SPELLINGS = "capturerecap.merged_spellings"
SingleCluster = Literal["raise", "certainty", "adjust", "average"]
WEIGHTS_MESSAGE = (
    "weights= could mean two things. If a row stands for that many individuals who were all "
    "seen, pass freq_weights=. If these are a sample survey's weights, pass "
    "design=cr.Design(weights=..., strata=..., clusters=...)."
)


def refuse_weights(options: Mapping[str, Any]) -> None:
    """Explain the two kinds of weights, if the ambiguous keyword is among `options`."""
    if "weights" in options:
        raise TypeError(WEIGHTS_MESSAGE)


def read_numbers(values: pd.Series, what: str, most: float = np.inf, needed: Any = True) -> Array:
    """Read a column of numbers from 0 to `most`. It may be blank where not `needed`."""
    values = without_labels(values)
    plain = values.dtype.kind in "biuf"
    numbers = values if plain else pd.to_numeric(values.astype(object), errors="coerce")
    found = numbers.to_numpy(dtype=float, na_value=np.nan)
    bad = ~((found >= 0) & (found <= most) & np.isfinite(found)) & needed
    if bad.any():
        first = values.iloc[bad.argmax()]
        raise DataError(
            f"{values.name!r} in {what} is {'missing' if pd.isna(first) else first} in row "
            f"{listing(values.index[bad][:1])} ({counted(int(bad.sum()), 'such row')}). Give each "
            f"a number {'of 0 or more' if np.isinf(most) else f'from 0 to {most:g}'}."
        )
    return np.where(needed, found, 0)


def stacked(frames: Mapping[str, pd.DataFrame], name: Any) -> pd.Series:
    """Return one column of several frames, end to end."""
    for what, frame in frames.items():
        if name not in frame.columns and len(frames) > 1:
            raise DataError(f"In {what}: {unknown_column(name, frame.columns)}")
    return pd.concat([column(frame, name) for frame in frames.values()], ignore_index=True)


def _identifiers(frames: Mapping[str, pd.DataFrame], name: Any) -> Factor:
    """Read a column of the design as text, which must be written alike in all the frames."""
    for what, frame in frames.items():
        if name in frame.attrs.get(MERGED_SPELLINGS, ()):
            warn(
                Note(
                    Kind.READING,
                    f"In {what}, {name!r} was read as numbers, so labels such as 1.1 and 1.10 "
                    "became one.",
                    f"If they differ, read the file with text={name!r}.",
                    DataWarning,
                )
            )
    factor = Factor.read(values := stacked(frames, name))
    if len(frames) == 1:
        return factor
    labels = pd.Series(list(factor.ranks), dtype=object)
    as_numbers = pd.to_numeric(labels, errors="coerce").map(as_text, na_action="ignore")
    plain = as_numbers.astype(object).where(as_numbers.notna(), labels)
    ends = np.cumsum([len(frame) for frame in frames.values()])[:-1]
    used = [np.unique(codes[codes >= 0]) for codes in np.split(factor.codes, ends)]
    if plain.is_unique or not all(plain.iloc[own].is_unique for own in used):
        return factor
    alike = labels[plain == plain[plain.duplicated()].iloc[0]]
    warn(
        Note(
            Kind.READING,
            f"{' and '.join(frames)} write {name!r} differently, as in {listing(alike)}. Those "
            "were taken to be the same.",
            "Write them alike.",
            DataWarning,
        )
    )
    return Factor.read(pd.Series(np.array([*plain, None])[factor.codes], name=values.name))


class SamplingUnits(NamedTuple):
    """Each row's weight, and either its cluster or its replicate weights."""

    weights: Array
    cluster: Array | None
    #: Each cluster's design stratum.
    stratum: Array | None
    replicates: Array | None
    df: float
    #: These are as in `SurveyTotals`.
    scale: float | Array
    listed: Array | None = None
    single_cluster: str = "raise"

    @property
    def are_individuals(self) -> bool:
        """Whether each individual was sampled alone."""
        return self.listed is not None and bool((self.listed[0] == self.listed[1]).all())

    def totals(self, rows: Array, quantity: Array, values: Any, count: int) -> SurveyTotals:
        """Add `values`, weighted, to the numbered quantities; `rows` says whose they are."""
        values = values + np.zeros(len(rows))
        weighted = self.weights[rows] * values
        full = np.bincount(quantity, weighted, count)
        if self.replicates is not None:
            parts = [np.bincount(quantity, own[rows] * values, count) for own in self.replicates]
            return SurveyTotals(full, sparse.csr_array(np.array(parts)), None, self.df, self.scale)
        assert self.cluster is not None and self.stratum is not None
        shape = len(self.stratum), count
        by_cluster = sparse.csr_array((weighted, (self.cluster[rows], quantity)), shape=shape)
        return SurveyTotals(
            full,
            by_cluster,
            self.stratum,
            self.df,
            listed=self.listed,
            single_cluster=self.single_cluster,
        )


class Design(Stored, kind="Design"):
    """How a survey was sampled: pass it to a formula function as ``design=``.

    Standard errors then come from the stratified jackknife, or from ready-made replicate weights,
    and intervals from Student's t. No finite-population correction is made, since it would remove
    the randomness of capture too.

    Parameters
    ----------
    weights : str
        The column of sampling weights.
    strata : str or list of str, optional
        The design's strata, in which clusters were drawn. These are not the post-strata.
    clusters : str or list of str, optional
        The first-stage clusters. Their labels may restart in each stratum. By default each
        individual was sampled alone. A file lists only those who were seen, so the number of
        individuals, or of clusters with under 10 of them on average, is taken to be random.
    replicates : list of str, or a pattern such as "rep*", optional
        In place of `strata` and `clusters`: columns of full replicate weights.
    scale : float or sequence
        With `replicates`: the multiplier of their squared deviations, or one for each.
    df : float, optional
        The degrees of freedom. By default clusters less strata, or replicates less one.
    single_cluster : {"raise", "certainty", "adjust", "average"}
        What to do with a stratum that has one cluster, as in the replicate designs of R's survey:
        refuse it; let it add no variance; drop it in a replicate of its own, which is
        conservative; or give it the average variance of the other clusters.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> matched = cr.simulation.coverage_survey(rng=1).matched
    >>> design = cr.Design(weights="weight", strata="stratum", clusters="cluster")
    >>> crf.petersen("census + pes ~ sex", matched, design=design).fit().df_resid_inference
    57
    """

    def __init__(
        self,
        weights: Any,
        strata: Any = None,
        clusters: Any = None,
        *,
        replicates: Any = None,
        scale: float | Sequence[float] | None = None,
        df: float | None = None,
        single_cluster: SingleCluster = "raise",
    ) -> None:
        if not isinstance(weights, str | int):
            raise TypeError("Design takes the names of columns. Add the weights to the data first.")
        check_choice("single_cluster", single_cluster, get_args(SingleCluster))
        described = strata is not None or clusters is not None or single_cluster != "raise"
        if replicates is not None and described:
            raise ValueError(
                "Replicate weights describe the design already. Drop strata=, clusters= and "
                "single_cluster=."
            )
        if (replicates is None) != (scale is None):
            raise ValueError(
                "replicates= and scale= go together. For R replicates, scale is 1/R for balanced "
                "half-samples, 1/(R (1 - rho)**2) for Fay's, 4/R for successive differences and "
                "(R - 1)/R for a jackknife."
            )
        self.weights = weights
        self.strata, self.clusters, self.replicates = (
            [] if names is None else [names] if isinstance(names, str | int) else list(names)
            for names in (strata, clusters, replicates)
        )
        self.scale: float | list[float] | None = None
        if isinstance(scale, Iterable):
            self.scale = check_numbers("scale", scale, 0, closed=True).ravel().tolist()
        elif scale is not None:
            self.scale = check_number("scale", scale, 0)
        self.single_cluster = single_cluster
        self.df = None if df is None else check_number("df", df, 0)

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value and value != "raise"}
        return f"Design({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def _state(self) -> State:
        return {name: None if value == [] else value for name, value in vars(self).items()}

    @classmethod
    def _from_state(cls, state: State) -> "Design":
        return cls(**state)

    def _numbered(
        self, frames: Mapping[str, pd.DataFrame], names: list[Any]
    ) -> tuple[Array, list[str]]:
        """Number the combinations of some columns that occur, and label them."""
        factors = [_identifiers(frames, name) for name in names]
        for factor in factors:
            if (factor.codes < 0).any():
                raise DataError(
                    f"{factor.name!r} is missing in {counted(int((factor.codes < 0).sum()), 'row')}"
                    ". Every row needs its place in the design: fill it in."
                )
        number, strata = numbered(factors, sum(map(len, frames.values())))
        return number, list(strata.labels)

    def sampling_units(
        self, frames: Mapping[str, pd.DataFrame], person: Array | None = None
    ) -> SamplingUnits:
        """Read the design from whole frames, so that no cluster is lost to a subset."""

        def weights_in(name: Any) -> Array:
            stacked(frames, name)
            return np.concatenate([read_numbers(f[name], what) for what, f in frames.items()])

        weights = weights_in(self.weights)
        if self.scale is not None:
            names = expanded(
                self.replicates, next(iter(frames.values())).columns, "columns", "replicates="
            )
            replicates = np.array([weights_in(name) for name in names])
            if not 0.5 < replicates.sum(1).mean() / weights.sum() < 2:
                raise DataError(
                    f"The replicate weights add up to {replicates.sum(1).mean():,.0f} on average, "
                    f"and {self.weights!r} to {weights.sum():,.0f}. If they are factors, multiply "
                    "them by the weights first."
                )
            if isinstance(self.scale, list) and len(self.scale) != len(names):
                raise DataError(
                    f"scale= has {len(self.scale):,} values, for {len(names):,} replicates. Give "
                    "one for each, in their order, or one number for all."
                )
            scale = np.array(self.scale) if isinstance(self.scale, list) else self.scale
            return SamplingUnits(weights, None, None, replicates, self.df or len(names) - 1, scale)
        of_row, labels = self._numbered(frames, self.strata)
        person = np.arange(len(weights)) if person is None else person
        unit = self._numbered(frames, self.strata + self.clusters)[0] if self.clusters else person
        cluster = unit if self.clusters else _rows_as_clusters(of_row, person)
        units, people = (np.unique(own, return_index=True)[1] for own in (unit, person))
        listed = np.array(
            [np.bincount(of_row[units]), np.bincount(of_row[people]), np.zeros(len(labels))]
        )
        listed[2] = np.bincount(of_row[people], weights[people]) / listed[1]
        stratum = of_row[np.unique(cluster, return_index=True)[1]]
        lonely = np.bincount(stratum) < 2
        if lonely.all() or (lonely.any() and self.single_cluster == "raise"):
            where = (
                f"The design stratum {listing(np.array(labels)[lonely])}"
                if self.strata
                else "The sample"
            )
            raise DataError(
                f"{where} has only one cluster, so its variance cannot be estimated. Merge it with "
                "a similar stratum or, if other strata have several, choose a single_cluster=. To "
                "analyse part of a sample, pass all of it with subset=."
            )
        first, *others = np.split(cluster, np.cumsum([len(f) for f in frames.values()])[:-1])
        if not all(np.isin(own, first).any() for own in others):
            warn(
                Note(
                    Kind.READING,
                    f"{' and '.join(frames)} share no cluster, so their errors were taken as "
                    "independent.",
                    f"Check that {listing(self.strata + self.clusters)} are written alike.",
                    DataWarning,
                )
            )
        df = self.df or len(stratum) - len(labels)
        return SamplingUnits(weights, cluster, stratum, None, df, 1.0, listed, self.single_cluster)


def _rows_as_clusters(stratum: Array, person: Array) -> Array:
    first, person = np.unique(person, return_index=True, return_inverse=True)[1:]
    if len(first) <= _MOST_SINGLE_ROWS:
        return person
    stratum = stratum[first]
    # Groups of unequal sizes would add a variance of their own.
    size = np.ceil(len(first) / _MOST_SINGLE_ROWS)
    groups = np.maximum(np.ceil(np.bincount(stratum) / size), 2).astype(int)
    turn = np.argsort(np.lexsort((np.random.default_rng(0).random(len(first)), stratum)))
    group = (np.cumsum(groups) - groups)[stratum] + turn % groups[stratum]
    return np.unique(group, return_inverse=True)[1][person]


def sampled_records(design: Any, reading: Reading) -> tuple[SamplingUnits, Array]:
    """Read a design for the records of a frame, and give them its weights.

    Also returns each record's row of the frame.
    """
    records, columns, frame = reading
    assert frame is not None
    if not isinstance(design, Design):
        raise TypeError(f"design= takes a cr.Design, not a {type(design).__name__}.")
    positions = np.arange(len(frame)) if columns.positions is None else columns.positions
    person = None
    if columns.people is not None:
        person = np.arange(len(frame)) + len(frame)
        person[positions] = columns.people.number
        for name in [design.weights, *design.strata, *design.clusters]:
            if columns.people.disagree(column(frame, name).take(positions)):
                raise DataError(
                    f"{name!r} differs among the rows of one individual. Make them agree."
                )
    units = design.sampling_units({"the data": frame}, person)
    rows = positions if records.rows is None else positions[records.rows]
    records.weights = units.weights[rows]
    return units, rows
