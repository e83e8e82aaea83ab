"""The options, the names and the assumption of a post-enumeration survey."""

import copy
import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from capturerecap.base.model import Parameters, PopulationModel, Settings
from capturerecap.base.summary.summary import Block
from capturerecap.base.table_model import COEFFICIENT, SIZE, parameters_of
from capturerecap.base.views import Note
from capturerecap.checks import check_choice
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.linkage import Linkage, checked_linkage
from capturerecap.data.records.frames import as_frame
from capturerecap.data.survey import Design, refuse_weights
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.memory import explaining_memory
from capturerecap.messages import listing
from capturerecap.models.pes.estimator import (
    IN,
    NON,
    OUT,
    DualSystem,
    E,
    Estimates,
    matched_and_found,
)
from capturerecap.models.pes.ratios import read_ratios
from capturerecap.models.pes.results import PESResults, PESView, all_deviations
from capturerecap.models.pes.samples import Samples
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.replicates import cov_factor_of
from capturerecap.numerics.status import FREE, UNDETERMINED
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.storage import State
from capturerecap.uncertainty.replication import check_root
from capturerecap.uncertainty.survey import linkage_block, lost_replicates

# As in the United States' census of 2000.
_FEWEST_OUT_MOVERS, _FEWEST_PEOPLE, _MOST_UNRESOLVED = 10, 100, 0.1
_PROCEDURES = {
    "A": "movers are those who have left since census day",
    "B": "movers are those who have arrived, sought at their old address",
    "C": "movers are counted by arrivals, and matched at the rate of those who left",
}


class PES(PopulationModel, kind="PES", alias="pes"):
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

    _methods = ("poststratified", "logistic")

    def __init__(
        self,
        samples: Any,
        linkage: Linkage | None = None,
        *,
        ratio: Any = None,
        independent: Any = None,
        within: Any = None,
        synthetic: str | None = None,
    ) -> None:
        if not isinstance(samples, Samples):
            raise TypeError("Make this model from its files, with crf.pes or PES.from_formula.")
        check_choice("synthetic", synthetic, [None, "count", "data_defined"])
        self._samples, strata, census = samples, samples.strata, samples.census
        self._linkage = None if linkage is None else checked_linkage(linkage)
        self._ratios = read_ratios(strata, ratio, independent, within)
        count = len(strata.labels)
        self._sums = samples.totals.full.reshape(-1, count)
        self._count = (
            self._sums[E] if census is None else np.bincount(census.stratum, census.count, count)
        )
        self._defined = (
            None if census is None else np.bincount(census.stratum, census.data_defined, count)
        )
        options = {
            "ratio": ratio,
            "independent": independent,
            "within": within,
            "synthetic": synthetic,
        }
        super().__init__(
            self._sums.T,
            ("census", "survey"),
            self._parameters_for(self._methods[0]),
            samples.rows[[NON, OUT, IN]].sum(),
            (count, 0),
            copy.deepcopy(options) | {"linkage": linkage},
        )

    @classmethod
    @explaining_memory
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: str | None = None,
        *,
        design: Design | None = None,
        e_sample: Any = None,
        correct: str = "correct",
        census: Any = None,
        count: str = "count",
        data_defined: str | None = None,
        movers: str | None = None,
        procedure: str | None = None,
        linkage: Linkage | None = None,
        eval_env: Any = 0,
        **options: Any,
    ) -> "PES":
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
        refuse_weights(options)
        for name in options.keys() & {"freq_weights", "missing", "id", "source", "lists", "codes"}:
            raise DataError(
                f"pes takes a complete row for each person, weighted by design=. Drop {name}=."
            )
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

    @property
    def _has_e_sample(self) -> bool:
        return "e_sample" in self._samples.unresolved

    def _labels(self, mask: Array) -> str:
        return listing(np.array(self._samples.strata.labels, dtype=object)[mask])

    def _parameters_for(self, method: str) -> Parameters:
        strata = self._samples.strata
        named = [(f"N[{label}]" if strata.factors else "N", SIZE) for label in strata.labels]
        if method == "logistic":
            rates, terms = ["match"] + ["correct"] * self._has_e_sample, self._samples.regression[0]
            named += [(f"{rate}:{term}", COEFFICIENT) for rate in rates for term in terms]
        return parameters_of(named)

    def _estimator(self, method: str) -> DualSystem:
        samples, linked = self._samples, (1.0, 0.0)
        if self._linkage is not None:
            self._linkage.audited_list(["survey"])
            linked = self._linkage.overlap_coefficients(samples.strata)
        return DualSystem(
            samples.procedure,
            samples.rows[OUT] < _FEWEST_OUT_MOVERS,
            self._defined,
            self._has_e_sample,
            samples.regression[1] if method == "logistic" else None,
            linked,
            self._ratios,
        )

    def _as_linked(self, estimator: DualSystem) -> tuple[Array, Array]:
        """Return M and P before any correction."""
        matched, found = matched_and_found(
            self._sums[None], estimator.procedure, estimator.few_movers
        )
        return matched[0], found[0]

    def _linkage_noise(self, estimator: DualSystem) -> Array:
        matched, found = self._as_linked(estimator)
        if self._linkage is None:
            return np.zeros((0, len(found)))
        return self._linkage.true_overlap(
            self._samples.strata, matched, found - matched, True
        ).noise

    def _check(self, method: str) -> None:
        samples = self._samples
        if method == "logistic" and samples.procedure == "C":
            raise ValueError(
                "Procedure C takes its movers and their match rate from different people, so it "
                "has no regression. Pass procedure='A' or procedure='B'."
            )
        if method == "logistic" and isinstance(samples.regression, str):
            raise DataError(samples.regression)
        present = {"the P-sample": self._as_linked(self._estimator(self._methods[0]))[1] > 0}
        present |= {"the E-sample": self._sums[E] > 0} if self._has_e_sample else {}
        if method == "logistic":
            for what, cells in present.items():
                if np.linalg.matrix_rank(samples.regression[1][cells]) < len(samples.regression[0]):
                    raise DataError(
                        f"The rows of {what} cannot estimate every term of the regression. Drop "
                        "or coarsen one."
                    )
            present = {}
        if samples.census is not None and method != "logistic":
            present["the census"] = np.isin(np.arange(len(self._count)), samples.census.stratum)
        for what, cells in present.items():
            if not cells.all():
                raise DataError(
                    f"Nobody in {what} is in the post-stratum {self._labels(~cells)}. Check that "
                    "the files spell its levels alike, merge it with another, or use "
                    "method='logistic'."
                )

    def _findings(self, fit: Fit, settings: Settings, estimator: DualSystem) -> Iterator[Note]:
        samples, size = self._samples, fit.size[0]
        if not np.isfinite(size).all():
            yield (
                f"Nobody was matched in {self._labels(~np.isfinite(size))}, so there is no finite "
                "estimate. Merge it with a similar post-stratum.",
                IdentifiabilityWarning,
            )
        if (lost := np.isfinite(size) & (fit.status[0, : len(size)] == UNDETERMINED)).any():
            yield lost_replicates(np.array(samples.strata.labels, dtype=object)[lost])
        small = samples.rows[NON] + samples.rows[OUT] < _FEWEST_PEOPLE
        if estimator.matrix is None and small.any():
            yield (
                f"The P-sample has under {_FEWEST_PEOPLE} non-movers and out-movers in "
                f"{self._labels(small)}, too few for a steady estimate. Merge such post-strata, "
                "or use method='logistic'.",
                AssumptionWarning,
            )
        for what, share in samples.unresolved.items():
            if share > _MOST_UNRESOLVED:
                yield (
                    f"{share:.0%} of {what} is unresolved. The errors take those imputed "
                    "probabilities as known, and are too small. Impute 0 or 1 several times, fit "
                    "each, and combine with cr.pool.",
                    AssumptionWarning,
                )
        over = estimator(samples.totals.full[None]).matched[0] > self._as_linked(estimator)[1] * (
            1 + EQUAL
        )
        if over.any():
            yield (
                f"The corrected matches in {self._labels(over)} are more than the P-sample. The "
                "error rates do not fit these data: give them by post-stratum.",
                AssumptionWarning,
            )
        if samples.procedure == "C" and estimator.few_movers.any():
            yield (
                f"Procedure A is used in {self._labels(estimator.few_movers)}, with under "
                f"{_FEWEST_OUT_MOVERS} out-movers.",
                None,
            )
        if not self._has_e_sample:
            yield (
                "With no E-sample, every census record is taken to be correct. Any that are not "
                "make N too high.",
                None,
            )
        if samples.census is None:
            yield (
                "With no census totals, the E-sample's weighted total stands for the census count.",
                None,
            )
        elif not samples.has_data_defined:
            yield (
                "Every census record is taken to be data-defined. Any imputed people in the "
                "count make N too high.",
                None,
            )

    def _results(self, settings: Settings) -> tuple[PESResults, list[Note]]:
        self._check(settings["method"])
        estimator, totals = self._estimator(settings["method"]), self._samples.totals

        def parameters(found: Estimates) -> Array:
            return np.hstack([found.size, found.coefficients])

        params = parameters(estimator(totals.full[None]))
        check_root(params.shape[1], totals)
        spread = all_deviations(parameters, estimator, totals, self._linkage_noise(estimator))
        cov_factor, lost = cov_factor_of(spread, params.shape[1])
        strata = len(self._count)
        fit = Fit(
            np.where(np.isnan(params), np.inf, params),
            np.where(lost, UNDETERMINED, FREE)[None],
            Covariance.of_replicates(cov_factor, index_by_parameter(strata, 1)),
            np.zeros((1, strata, 0)),
            np.array([np.nan]),
            np.array([params.shape[1]]),
        )
        findings = list(self._findings(fit, settings, estimator))
        return PESResults(self, settings, fit, [text for text, _ in findings]), findings

    def _describe(self, settings: Settings) -> tuple[str, str]:
        where = (
            "given the regression's terms"
            if settings["method"] == "logistic"
            else "within each post-stratum"
        )
        text = (
            f"Assumes that {where}, being in the survey is independent of being in the census. If "
            "the same people are missed by both, N is too low."
        )
        if self._samples.rows[[OUT, IN]].any():
            text += f" Procedure {self._samples.procedure}: {_PROCEDURES[self._samples.procedure]}."
        if self._ratios:
            scaled = np.any([own for own, _, _ in self._ratios], axis=0)
            text += (
                f" The estimates for {self._labels(scaled)} are scaled to ratios taken as exact."
            )
        return "Post-enumeration survey", text

    def _extra_blocks(self, estimator: DualSystem, alpha: float, by: Any) -> list[Block]:
        if self._linkage is None:
            return []
        labels, shares, _, _ = self._samples.areas(by)
        plain = dataclasses.replace(estimator, linked=(1.0, 0.0))
        both = [own(self._samples.totals.full[None]) for own in (plain, estimator)]
        overlaps, sizes = (
            np.array([shares @ getattr(x, name)[0] for x in both]) for name in ("matched", "size")
        )
        return [linkage_block(labels, overlaps, sizes)]

    def results_view(self, settings: Settings) -> PESView:
        method = settings["method"]
        estimator, parameters = self._estimator(method), self._parameters_for(method)
        default = "data_defined" if method == "logistic" else "count"
        return PESView(
            **self._view_fields(settings)
            | parameters._asdict()
            | {"is_regression": method == "logistic"},
            data=self._samples.totals.full.tobytes(),
            solver=lambda: "newton" if method == "logistic" else "closed form",
            extra_blocks=partial(self._extra_blocks, estimator),
            samples=self._samples,
            estimator=estimator,
            count=self._count,
            linkage_noise=self._linkage_noise(estimator),
            by_count=(self._options["synthetic"] or default) == "count",
        )

    def _state(self) -> State:
        return self._stored_with({"samples": self._samples.state()}, self._samples)

    @classmethod
    def _from_state(cls, state: State) -> "PES":
        return cls._restored_from(state, Samples.from_state(state["samples"]))
