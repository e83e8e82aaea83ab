"""The checks of a post-enumeration survey."""

from collections.abc import Iterator

from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.exceptions import AssumptionWarning, IdentifiabilityWarning
from capturerecap.models.pes.estimator import NON, OUT, M, P
from capturerecap.notes import Kind, Note
from capturerecap.numerics.tolerances import EQUAL

#: With fewer out-movers in a post-stratum, procedure C gives way to A, as in the United
#: States' census of 2000.
FEWEST_OUT_MOVERS = 10
# A post-stratum with fewer people in the P-sample was merged with another in that census.
_FEWEST_PEOPLE = 100
# With a larger share of a sample unresolved, imputing it adds noticeably to the variance.
_MOST_UNRESOLVED = 0.1


def nobody_matched(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the post-strata with no finite estimate."""
    if analysis.infinite.any():
        yield Note(
            Kind.UNBOUNDED,
            f"Nobody was matched in {analysis.labels(analysis.infinite)}, so there is no finite "
            "estimate.",
            "Merge it with a similar post-stratum.",
            IdentifiabilityWarning,
        )


def small_post_strata(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the post-strata whose own match rate rests on few people."""
    rows = analysis.model.samples.rows
    small = rows[NON] + rows[OUT] < _FEWEST_PEOPLE
    if analysis.settings.method == "poststratified" and small.any():
        yield Note(
            Kind.CONDITIONS,
            f"The P-sample has under {_FEWEST_PEOPLE} non-movers and out-movers in "
            f"{analysis.labels(small)}, too few for a steady estimate.",
            "Merge such post-strata, or use method='logistic'.",
            AssumptionWarning,
        )


def many_unresolved(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report a sample in which many statuses are imputed."""
    for what, share in analysis.model.samples.unresolved.items():
        if share > _MOST_UNRESOLVED:
            yield Note(
                Kind.INTERVAL,
                f"{share:.0%} of {what} is unresolved. The standard errors take those imputed "
                "probabilities as known, and are too small.",
                "Impute 0 or 1 several times, fit each, and combine with cr.pool.",
                AssumptionWarning,
            )


def too_many_matches(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report a correction for linkage error that matches more people than there are."""
    over = analysis.counts[:, M] > analysis.counts[:, P] * (1 + EQUAL)
    if over.any():
        yield Note(
            Kind.CONDITIONS,
            f"The corrected matches in {analysis.labels(over)} are more than the P-sample.",
            "The error rates do not fit these data: give them by post-stratum.",
            AssumptionWarning,
        )


def stand_ins(analysis: StrataAnalysis) -> Iterator[Note]:
    """Say what is assumed in place of any data that are lacking."""
    samples = analysis.model.samples
    few_movers = samples.rows[OUT] < FEWEST_OUT_MOVERS
    if samples.procedure == "C" and few_movers.any():
        yield Note(
            Kind.METHOD,
            f"Procedure A is used in {analysis.labels(few_movers)}, with under "
            f"{FEWEST_OUT_MOVERS} out-movers.",
        )
    if not samples.has_e_sample:
        yield Note(
            Kind.METHOD,
            "With no E-sample, every census record is taken to be correct. Any that are not make "
            "N too high.",
        )
    if samples.census is None:
        yield Note(
            Kind.METHOD,
            "With no census totals, the E-sample's weighted total stands for the census count.",
        )
    elif not samples.has_data_defined:
        yield Note(
            Kind.METHOD,
            "Every census record is taken to be data-defined. Any imputed people in the count "
            "make N too high.",
        )
