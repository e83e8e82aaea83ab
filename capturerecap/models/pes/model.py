"""The options, the names and the assumption of a post-enumeration survey."""

import copy
from dataclasses import replace
from typing import Any, Literal, TypeVar

import numpy as np

from capturerecap.base.analysis import By
from capturerecap.base.assumption import Assumption
from capturerecap.base.keywords import refuse_unknown
from capturerecap.base.method import Method, Settings
from capturerecap.base.model import PopulationModel
from capturerecap.base.parameters import COEFFICIENT, SIZE, ParameterTable, for_each_stratum
from capturerecap.base.strata_analysis import Observations
from capturerecap.checks import check_choice
from capturerecap.data.arguments import Data, EvalEnv
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.groups import Ratio, Reference
from capturerecap.data.linkage import Linkage, checked_linkage
from capturerecap.data.records.frames import as_frame
from capturerecap.data.survey import Design
from capturerecap.exceptions import DataError
from capturerecap.memory import explaining_memory
from capturerecap.messages import listing
from capturerecap.models.pes.analysis import CoverageAnalysis
from capturerecap.models.pes.checks import (
    FEWEST_OUT_MOVERS,
    many_unresolved,
    nobody_matched,
    small_post_strata,
    stand_ins,
    too_many_matches,
)
from capturerecap.models.pes.estimator import (
    IN,
    NON,
    OUT,
    DualSystem,
    E,
    M,
    Matching,
    P,
)
from capturerecap.models.pes.ratios import read_ratios
from capturerecap.models.pes.results import PESResults
from capturerecap.models.pes.samples import Samples
from capturerecap.numerics.arrays import Array
from capturerecap.storage import State
from capturerecap.uncertainty.sources import ErrorSources, LinkageError, Survey

Model = TypeVar("Model", bound="PES")

_PROCEDURES = {
    "A": "movers are those who have left since census day",
    "B": "movers are those who have arrived, sought at their old address",
    "C": "movers are counted by arrivals, and matched at the rate of those who left",
}


def _sampled(model: "PES") -> dict[str, Array]:
    """Mark the post-strata in which each sample has somebody."""
    counts = model.as_linked()
    present = {"the P-sample": counts[:, P] > 0}
    if model.samples.has_e_sample:
        present["the E-sample"] = counts[:, E] > 0
    return present


def _poststratified(model: "PES", settings: Settings) -> DualSystem:
    samples, present = model.samples, _sampled(model)
    labels = np.array(samples.strata.labels, dtype=object)
    if samples.census is not None:
        present["the census"] = np.isin(np.arange(len(labels)), samples.census.stratum)
    for what, cells in present.items():
        if not cells.all():
            raise DataError(
                f"Nobody in {what} is in the post-stratum {listing(labels[~cells])}. Check that "
                "the files spell its levels alike, merge it with another, or use "
                "method='logistic'."
            )
    return DualSystem(model.data_defined, samples.has_e_sample, None, model.ratios)


def _regression(samples: Samples) -> tuple[list[str], Array]:
    """Return the names and the model matrix of the logistic version, or say why there is none."""
    if samples.procedure == "C":
        raise ValueError(
            "Procedure C takes its movers and their match rate from different people, so it "
            "has no regression. Pass procedure='A' or procedure='B'."
        )
    if isinstance(samples.regression, str):
        raise DataError(samples.regression)
    return samples.regression


def _logistic(model: "PES", settings: Settings) -> DualSystem:
    terms, matrix = _regression(model.samples)
    for what, cells in _sampled(model).items():
        if np.linalg.matrix_rank(matrix[cells]) < len(terms):
            raise DataError(
                f"The rows of {what} cannot estimate every term of the regression. Drop "
                "or coarsen one."
            )
    return DualSystem(model.data_defined, model.samples.has_e_sample, matrix, model.ratios)


def _logistic_parameters(model: "PES") -> ParameterTable:
    samples = model.samples
    rates, terms = (
        ["match", "correct"] if samples.has_e_sample else ["match"],
        _regression(samples)[0],
    )
    coefficients = [(f"{rate}:{term}", COEFFICIENT) for rate in rates for term in terms]
    sizes = for_each_stratum(samples.strata, {"N": SIZE})
    return ParameterTable.of([*sizes, *coefficients], shows_tests=True)


class PES(
    PopulationModel[PESResults, Literal["poststratified", "logistic"]], kind="PES", alias="pes"
):
    """A post-enumeration survey's estimate of a census's or a register's coverage.

    Make it with ``crf.pes``, which is `from_formula`. In each post-stratum N is the census's
    data-defined records, times the share that the E-sample finds correct, over the share of the
    P-sample that is matched.

    Parameters
    ----------
    samples
        What `from_formula` reads.
    ratio, independent, within : optional
        A sex-ratio adjustment. In each group of `within` that `ratio` names, the strata in
        `independent` are trusted and the others scaled to them:
        ``ratio={"18-29": {"Male": 0.97, "Female": 1}}, independent={"sex": "Female"},
        within="age_group"``.
    synthetic : {"count", "data_defined"}, optional
        What shares a post-stratum out among small areas. By default the count, which does not
        penalise an area for its imputations; for the logistic version the data-defined records.

    Notes
    -----
    ``fit`` takes ``method="poststratified"`` (the default) or ``"logistic"``, for which the
    right side of the formula is a regression for both rates.

    References
    ----------
    Wolter (1986), *Some coverage error models for census data*, Journal of the American Statistical
    Association 81.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> survey = cr.simulation.coverage_survey(rng=1)
    >>> design = cr.Design(weights="weight", strata="stratum", clusters="cluster")
    >>> model = crf.pes("match ~ sex", survey.p_sample, design=design, movers="mover",
    ...                 e_sample=survey.e_sample, census=survey.census, data_defined="data_defined")
    >>> model.fit().coverage()["net_undercount_rate"].round(2).tolist()
    [0.06, 0.05, 0.06]
    """

    methods = {
        "poststratified": Method(
            "post-stratification", _poststratified, (), scales_with_weights=True
        ),
        "logistic": Method(
            "logistic regression",
            _logistic,
            (),
            scales_with_weights=True,
            parameters=_logistic_parameters,
        ),
    }
    checks = (nobody_matched, small_post_strata, many_unresolved, too_many_matches, stand_ins)
    results_class = PESResults
    analysis_class = CoverageAnalysis

    def __init__(
        self,
        samples: Samples,
        linkage: Linkage | None = None,
        *,
        ratio: Ratio | None = None,
        independent: Reference = None,
        within: By = None,
        synthetic: Literal["count", "data_defined"] | None = None,
    ) -> None:
        if not isinstance(samples, Samples):
            raise TypeError("Make this model from its files, with crf.pes or PES.from_formula.")
        check_choice("synthetic", synthetic, [None, "count", "data_defined"])
        self.samples, self.synthetic = samples, synthetic
        self.linkage = None if linkage is None else checked_linkage(linkage)
        self.ratios = read_ratios(samples.strata, ratio, independent, within)
        self.ratio, self.independent, self.within = copy.deepcopy((ratio, independent, within))
        strata, census = len(samples.strata.labels), samples.census
        sums = samples.totals.full.reshape(-1, strata)
        self.census_count, self.data_defined = sums[E], None
        if census is not None:
            self.census_count = np.bincount(census.stratum, census.count, strata)
            self.data_defined = np.bincount(census.stratum, census.data_defined, strata)
        parameters = ParameterTable.of(for_each_stratum(samples.strata, {"N": SIZE}))
        nobs = samples.rows[[NON, OUT, IN]].sum()
        super().__init__(sums.T, ("census", "survey"), parameters, nobs, strata, strata)

    @classmethod
    @explaining_memory
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Data,
        subset: str | None = None,
        *,
        design: Design | None = None,
        e_sample: Data | None = None,
        correct: str = "correct",
        census: Data | None = None,
        count: str = "count",
        data_defined: str | None = None,
        movers: str | None = None,
        procedure: Literal["A", "B", "C"] | None = None,
        linkage: Linkage | None = None,
        eval_env: EvalEnv = 0,
        **options: Any,
    ) -> Model:
        """Make the model from a survey's files.

        Parameters
        ----------
        formula : str
            The match status on the left, from 0 to 1, and the post-strata on the right. An
            unresolved case has its imputed probability.
        data : DataFrame
            The P-sample: a row for each person whom the survey found.
        subset : str, optional
            A condition for the rows of every file. No cluster leaves the design.
        design : Design
            Its columns are in both samples, which share their clusters.
        e_sample : DataFrame, optional
            The census records of the sampled areas. Without it all are taken to be correct.
        correct : str
            Its column saying whether a record is correct, from 0 to 1.
        census : DataFrame, optional
            Counts for the whole census, by the post-strata's variables and any areas. Without it
            the E-sample's weighted total stands for them.
        count, data_defined : str
            Its columns of the published count and, optionally, of the records among them that
            say enough to be matched.
        movers : str, optional
            The P-sample's column of "non", "out" and "in".
        procedure : {"A", "B", "C"}, optional
            How movers are treated; by default C. A and C need no match status for in-movers,
            and B none for out-movers.
        linkage : Linkage, optional
            Errors in the matching. An audit's unlinked records are the P-sample's.
        eval_env : int or dict
        **options
            The keywords of the class.

        Returns
        -------
        PES
        """
        for name in options.keys() & {"freq_weights", "missing", "id", "source", "lists", "codes"}:
            raise DataError(
                f"pes takes a complete row for each person, weighted by design=. Drop {name}=."
            )
        refuse_unknown(options, cls, cls.from_formula)
        if not isinstance(design, Design):
            raise ValueError("pes needs design=cr.Design(weights=..., strata=..., clusters=...).")
        if e_sample is None and census is None:
            raise ValueError(
                "A P-sample gives only a match rate. Add census= or e_sample=; or for a file "
                "with both lists, use petersen with design=."
            )
        if e_sample is not None and not (design.clusters or design.replicates):
            raise ValueError(
                "The two samples must be replicated together. Give the design its clusters=."
            )
        if procedure is not None and movers is None:
            raise ValueError("procedure= says how movers are treated, so it needs movers=.")
        procedure = procedure or ("A" if movers is None else "C")
        check_choice("procedure", procedure, _PROCEDURES)
        if not isinstance(subset, str | None):
            raise DataError(
                "subset= applies to every file, so it must be a condition such as 'age > 17'."
            )
        request = DataRequest.parse(formula, eval_env, subset)
        if len(request.formula.left) != 1:
            raise DataError(
                "Put the match status alone on the left, as in 'match ~ sex + age_group'."
            )
        given = {"p_sample": data, "e_sample": e_sample, "census": census}
        frames = {what: as_frame(frame) for what, frame in given.items() if frame is not None}
        names = {"correct": correct, "count": count, "data_defined": data_defined, "movers": movers}
        samples = Samples.read(request.formula, frames, design, names, procedure, request.subset)
        model = cls(samples, linkage, **options)
        model.formula = formula
        return model

    def _matching(self) -> Matching:
        return Matching(self.samples.procedure, self.samples.rows[OUT] < FEWEST_OUT_MOVERS)

    def as_linked(self) -> Array:
        """Return each post-stratum's E, CE, P and M, before any correction for linkage error."""
        return self._matching()(self.samples.totals.full[None])[0]

    def observations(self) -> Observations:
        """Return the counts for the estimator, with their sources of error."""
        strata, totals, matching = self.samples.strata, self.samples.totals, self._matching()
        as_linked, nobody = self.as_linked(), np.zeros(len(strata.labels))
        if self.linkage is None:
            return Observations(as_linked, strata, nobody, ErrorSources(Survey(totals, matching)))
        self.linkage.audited_list(["survey"])
        per_link, per_unlinked = self.linkage.overlap_coefficients(strata)
        matching = replace(matching, per_link=per_link, per_unlinked=per_unlinked)
        links, unlinked = as_linked[:, M], as_linked[:, P] - as_linked[:, M]
        _, errors, _, external = self.linkage.true_overlap(strata, links, unlinked, weighted=True)
        # The errors move M alone.
        linkage = LinkageError(
            errors[..., None] * (np.arange(4) == M), repr(self.linkage), external
        )
        sources = ErrorSources(Survey(totals, matching), linkage)
        return Observations(matching(totals.full[None])[0], strata, nobody, sources, as_linked)

    def describe(self, settings: Settings) -> tuple[str, str]:
        samples, where = self.samples, "within each post-stratum"
        if settings.method == "logistic":
            where = "given the regression's terms"
        parts = [f"{where}, being in the survey is independent of being in the census"]
        text = f"Assumes that {parts[0]}. If the same people are missed by both, N is too low."
        if samples.rows[[OUT, IN]].any():
            text += f" Procedure {samples.procedure}: {_PROCEDURES[samples.procedure]}."
        if self.ratios:
            scaled = np.any([own for own, _, _ in self.ratios], axis=0)
            labels = listing(np.array(samples.strata.labels, dtype=object)[scaled])
            text += f" The estimates for {labels} are scaled to ratios taken as exact."
            parts.append(f"the ratios to which {labels} are scaled are exact")
        return "Post-enumeration survey", Assumption(text, *parts)

    def _state(self) -> State:
        return self.saved_with({"samples": self.samples.state()}, self.samples)

    @classmethod
    def _from_state(cls, state: State) -> "PES":
        return cls.restored_from(state, Samples.from_state(state["samples"]))
