"""Errors in linking two lists, and the overlap that they imply.

Linking errors leave the lists' sizes alone, so each method estimates the true overlap m from the
number of links L.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from capturerecap.checks import check_choice, check_number, check_whole
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import Strata
from capturerecap.data.table import Table
from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.messages import listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.storage import State, Stored

# Each stratum has linkage errors of its own, so the work grows as the square of their number.
_MOST_STRATA = 2000
# The level, over all strata, of the test that the corrected overlap is possible.
_MISFIT_LEVEL = 0.01


def _read_rate(name: str, value: Any, plain: bool) -> Any:
    """Return a rate as a float, (cases, checked), or a dict of those by stratum."""
    if isinstance(value, Mapping):
        return {label: _read_rate(f"{name}[{label!r}]", own, plain) for label, own in value.items()}
    if plain and np.ndim(value) == 0:
        rate = check_number(name, value, 0, 1, closed=True)
    elif np.shape(value) == (2,):
        checked = check_whole(f"The number checked for {name}", value[1], 2)
        rate = check_number(f"The count for {name}", value[0], 0, checked, closed=True)
    else:
        allowed = "a pair such as (3, 200), or a number" if plain else "a pair such as (3, 200)"
        raise ValueError(f"{name} must be {allowed}, not {value!r}.")
    if plain and rate == 0:
        raise ValueError(
            f"{name} must be above 0: with no true link found, the overlap is unknown."
        )
    return (rate, checked) if np.ndim(value) else rate


def _sampling_variance(cases: float, checked: float, among: float) -> float:
    """Return the variance of a share found in an audit.

    Use p = (k + 0.5) / (n + 1), so that the variance is positive when the audit finds no errors.
    """
    share = (cases + 0.5) / (checked + 1)
    return share * (1 - share) / (checked - 1) * max(1 - checked / max(among, 1), 0)


def _towards_a_half(cases: float, checked: float, among: float) -> float:
    """Return the distance, over z², from a share to the middle of Wilson's interval for it."""
    return (0.5 - cases / checked) / checked * max(1 - checked / max(among, 1), 0)


class Overlap(NamedTuple):
    """The true overlap of each stratum, and independent sources of error in it, one in each row."""

    size: Array
    errors: Array
    #: For each rate that was sampled, how far Wilson's interval moves the overlap, over z².
    skews: Array
    #: The rates whose audit was too large to have been of these records.
    taken_as_external: tuple[str, ...] = ()


class Linkage(Stored, kind="Linkage"):
    """The errors made in linking two lists: pass it to a formula function as ``linkage=``.

    The overlap is corrected, and the audit's own sampling error enters the interval. Links must
    be one to one, and each list free of duplicates.

    Parameters
    ----------
    precision : float or (int, int)
        The share of linked records that have a true partner anywhere in the other list; or
        (how many had, how many links were checked).
    recall : float or (int, int)
        The share of true pairs that were linked, to each other; or (how many were, how many true
        pairs were checked).
    external : bool
        The rates were estimated on other records, such as an earlier study's or a larger file's.
        These records' own errors then differ from them by chance. An audit of more records than
        there are is taken to be external in any case, and the summary says so.

    Notes
    -----
    Any rate may be a dict by stratum, or by the levels of one factor.

    Examples
    --------
    >>> import capturerecap as cr
    >>> linkage = cr.Linkage(precision=(197, 200), recall=(184, 200))
    >>> table = linkage.correct(cr.Table.from_margins(8000, 6000, 4500))
    >>> cr.Petersen(table).fit().population[["estimate", "std_err"]].round().values.tolist()
    [[9963.0, 229.0]]
    """

    def __init__(self, precision: Any = 1.0, recall: Any = 1.0, external: bool = False) -> None:
        check_choice("external", external, [True, False])
        self._rates = {
            "precision": _read_rate("precision", precision, True),
            "recall": _read_rate("recall", recall, True),
        }
        self._list: Any = None
        self._external = bool(external)

    @classmethod
    def from_audit(
        cls, links: Any, unlinked: Any, list: Any = None, external: bool = False
    ) -> "Linkage":
        """Describe a clerical audit, which needs no model of the linking.

        Ask of each record: has it a true partner anywhere in the other list? Asking only whether
        its link is right biases N when relatives are confused.

        Parameters
        ----------
        links : (int, int)
            How many linked records had no true partner, and how many were checked.
        unlinked : (int, int)
            How many unlinked records had one, and how many were checked.
        list : str, optional
            The list from which those unlinked records were drawn; by default the second.
        external : bool
            The audit was of other records; see the class.

        Returns
        -------
        Linkage
        """
        check_choice("external", external, [True, False])
        given = {"links": links, "unlinked": unlinked}
        rates = {name: _read_rate(name, rate, False) for name, rate in given.items()}
        return cls._from_state({"rates": rates, "list": list, "external": bool(external)})

    def __repr__(self) -> str:
        given = [f"{name}={rate!r}" for name, rate in self._rates.items()]
        is_audit = "links" in self._rates
        if is_audit:
            given.append(f"list={self._list!r}")
        if self._external:
            given.append("external=True")
        return f"{'Linkage.from_audit' if is_audit else 'Linkage'}({', '.join(given)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Linkage):
            return NotImplemented
        return self._state() == other._state()

    def __hash__(self) -> int:
        return hash(tuple(self._rates))

    def _state(self) -> State:
        return {"rates": self._rates, "list": self._list, "external": self._external}

    @classmethod
    def _from_state(cls, state: State) -> "Linkage":
        linkage = cls.__new__(cls)
        linkage._rates, linkage._list = state["rates"], state["list"]
        linkage._external = state["external"]
        return linkage

    def _by_group(self, name: str, strata: Strata) -> Iterator[tuple[Array, Any]]:
        """Yield each group of strata that has one value of a rate, and that value."""
        rate, argument, count = self._rates[name], f"{name}=", len(strata.labels)
        if not isinstance(rate, dict):
            yield np.ones(count, dtype=bool), rate
            return
        labelled = set(map(as_text, rate)) <= set(strata.labels)
        factor = None if labelled else strata.factor_with(rate, argument)
        covered = np.zeros(count, dtype=bool)
        for label, own in rate.items():
            if factor is None:
                members = np.arange(count) == strata.locate([label], argument)[0]
            else:
                members = strata.at_level(factor, label, argument)
            covered |= members
            yield members, own
        if not covered.all():
            absent = np.array(strata.labels, dtype=object)[~covered]
            raise DataError(f"{argument} has no value for {listing(absent)}. Give one for each.")

    @ignore_float_errors
    def true_overlap(
        self, strata: Strata, links: Array, unlinked: Array, weighted: bool
    ) -> Overlap:
        """Estimate the true overlap. If `weighted`, the replicates hold the random errors."""
        shares, groups = {}, {name: list(self._by_group(name, strata)) for name in self._rates}
        for name, rates in groups.items():
            shares[name] = sum(
                members * (rate[0] / rate[1] if isinstance(rate, tuple) else rate)
                for members, rate in rates
            )
        if "links" in shares:
            size = links * (1 - shares["links"]) + unlinked * shares["unlinked"]
            among = slopes = {"links": links, "unlinked": unlinked}
        else:
            size = links * shares["precision"] / shares["recall"]
            among = {"precision": links, "recall": size}
            slopes = {name: size / share for name, share in shares.items()}
        noise, taken_as_external = [np.zeros((0, len(links)))], dict[str, None]()
        skews = [noise[0]]
        for name, rates in groups.items():
            # A stratum's own share of errors differs by chance from its group's.
            std_dev = slopes[name] * np.sqrt(ratio(shares[name] * (1 - shares[name]), among[name]))
            # Missed links are counted against the true overlap, not against the links found.
            std_dev = std_dev * np.sqrt(shares[name]) if name == "recall" else std_dev
            for members, rate in rates:
                own = np.diag(np.nan_to_num(std_dev))[members] if not weighted else noise[0]
                if isinstance(rate, tuple):
                    records = among[name][members].sum()
                    too_large = not self._external and rate[1] > records * (1 + EQUAL)
                    if too_large:
                        taken_as_external[name] = None
                    if self._external or too_large:
                        records = np.inf
                    else:
                        # The audit has measured the group's sum of those differences.
                        own = own - own.sum(1, keepdims=True) * ratio(
                            members * size, members @ size
                        )
                    spread = np.sqrt(_sampling_variance(rate[0], rate[1], records))
                    noise.append((members * slopes[name] * spread)[None])
                    sign = -1 if name in ("links", "recall") else 1
                    shift = sign * _towards_a_half(rate[0], rate[1], records)
                    skews.append((members * slopes[name] * shift)[None])
                noise.append(own)
        return Overlap(size, np.concatenate(noise), np.concatenate(skews), tuple(taken_as_external))

    def overlap_coefficients(self, strata: Strata) -> tuple[Any, Any]:
        """Return the true overlap for each link and for each unlinked record, being linear."""
        ones, zeros = np.ones(len(strata.labels)), np.zeros(len(strata.labels))
        return self.true_overlap(strata, ones, zeros, True).size, self.true_overlap(
            strata, zeros, ones, True
        ).size

    def audited_list(self, lists: Sequence[str]) -> int:
        """Return the position of the list whose unlinked records were audited."""
        if self._list is not None and self._list not in lists:
            raise DataError(
                f"list={self._list!r} is not one of the lists, {listing(lists)}. Name one."
            )
        return 1 if self._list is None else list(lists).index(self._list)

    def corrected_counts(self, table: Table, counts: Array) -> Array:
        """Correct a batch of a table's counts."""
        by_link, by_unlinked = self.overlap_coefficients(table.stratification)
        overlap = (
            counts[..., 0] * by_link + counts[..., 1 + self.audited_list(table.lists)] * by_unlinked
        )
        gain = np.minimum(overlap - counts[..., 0], counts[..., 1:].min(-1))
        return counts + gain[..., None] * [1, -1, -1]

    def overlap_in(self, table: Table, counts: Array) -> Overlap:
        """Estimate the true overlap of a table whose `counts` are as linked."""
        unlinked = counts[:, 1 + self.audited_list(table.lists)]
        return self.true_overlap(
            table.stratification, counts[:, 0], unlinked, table.survey_totals is not None
        )

    def correct(self, table: Table) -> Table:
        """Return a table of two lists with its overlap corrected, for a model's class.

        Parameters
        ----------
        table : Table

        Returns
        -------
        Table
            It remembers the counts as linked, and the uncertainty of the correction.
        """
        if len(table.lists) != 2 or table.correction is not None:
            raise DataError(
                "linkage= corrects a table of two lists, once. Name two lists, as linked."
            )
        if table.incomplete is not None:
            raise DataError(
                "linkage= cannot be combined with missing='allocate' or absent=: a missing label "
                "is itself a cause of missed links, so the two corrections are not independent. "
                "Impute the labels several times, and use cr.pool."
            )
        if len(table.strata) > _MOST_STRATA:
            raise DataError(f"linkage= takes at most {_MOST_STRATA:,} strata. Merge some.")
        counts, labels = table.counts, np.array(table.strata, dtype=object)
        unlinked = counts[:, 1 + self.audited_list(table.lists)]
        overlap, errors, *_ = self.true_overlap(table.stratification, counts[:, 0], unlinked, False)
        none = (overlap <= 0) & (counts[:, 0] > 0)
        if none.any():
            raise DataError(
                f"The audit leaves no true link in {listing(labels[none])}, so N cannot be "
                "estimated. Check the order of its pairs: (errors found, records checked)."
            )
        # On good lists the true overlap is nearly the shorter list, and chance can take it beyond.
        z = -special.ndtri(_MISFIT_LEVEL / len(counts))
        by_chance = z * np.sqrt(np.square(errors).sum(0))
        over = overlap - by_chance > (counts[:, 0] + counts[:, 1:].min(1)) * (1 + EQUAL)
        if over.any():
            warn(
                Note(
                    Kind.CONDITIONS,
                    f"The corrected overlap in {listing(labels[over])} is more than the shorter "
                    "list, and was lowered to it.",
                    "The error rates do not fit these counts: give them by stratum, or look for "
                    "duplicates.",
                    AssumptionWarning,
                )
            )
        corrected = table.with_counts(self.corrected_counts(table, counts[None])[0])
        corrected.survey_totals, corrected.correction = (
            table.survey_totals,
            (self, np.array(counts)),
        )
        return corrected


def checked_linkage(linkage: Any) -> Linkage:
    """Refuse anything but a `Linkage`."""
    if not isinstance(linkage, Linkage):
        raise TypeError(f"linkage= takes a cr.Linkage, not a {type(linkage).__name__}.")
    return linkage
