"""The checks of a finished fit that several families share.

A check is a plain function of an `Analysis`, and yields what a reader must be told. A model
lists its own in `checks`. Those of its base classes run too, whatever the method and the options.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from capturerecap.base.analysis import Analysis
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.exceptions import AssumptionWarning, DataWarning, IdentifiabilityWarning
from capturerecap.fitting.optimizers import SHORTFALL
from capturerecap.intervals.survey import T_INTERVAL
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, required
from capturerecap.numerics.loss import cell_loss, deviance_excess
from capturerecap.numerics.status import BOUND, UNDETERMINED
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.uncertainty.replication import design_effect

Check = Callable[[Any], Iterable[Note]]

# The level of every test of fit. It is strict, so that a true model seldom warns.
_MISFIT_LEVEL = 0.01
# Above this coefficient of variation a survey's estimate is far from normal.
_SKEWED = 0.25
# From this many strata, their biases can add up to half the total's standard error.
_MANY_STRATA = 5
# By chance alone, a list would miss this many in a stratum less than once in 10⁸.
_MANY_EXPECTED = 20
# The most parameters that a note names.
_MOST_NAMED = 6


def _is_all_infinite(analysis: Analysis) -> bool:
    """Tell whether no size is finite, so that nothing more need be said of the parameters."""
    return bool(analysis.n_sizes and np.isinf(analysis.fit.size).all())


def convergence(analysis: Analysis) -> Iterator[Note]:
    """Report a search that stopped short of the maximum."""
    fit, settings = analysis.fit, analysis.settings
    if analysis.method.bayesian or _is_all_infinite(analysis):
        return
    if fit.optimizer is not None and fit.optimizer.shortfall > SHORTFALL:
        yield Note(
            Kind.CONVERGENCE,
            f"The optimiser {required(settings.optimizer).name!r} stopped "
            f"{fit.optimizer.shortfall:.3g} below the highest log likelihood, so these are not "
            "the maximum likelihood estimates.",
            "Raise maxiter, try other start_params, or use the default method.",
            ConvergenceWarning,
        )
    elif not fit.converged.all():
        yield Note(
            Kind.CONVERGENCE,
            f"The search had not converged after {counted(settings.maxiter, 'step')}, so this may "
            "not be the maximum.",
            "Raise maxiter.",
            ConvergenceWarning,
        )


def missing_std_errors(analysis: Analysis) -> Iterator[Note]:
    """Report the parameters that are on a bound, or that the data do not determine."""
    names, status, params = (
        analysis.parameters.names,
        analysis.fit.status[0],
        analysis.fit.params[0],
    )
    unexplained = ~analysis.explained
    bound = np.flatnonzero((status == BOUND) & unexplained)
    if len(bound):
        values = ", ".join(f"{names[i]} = {params[i]:.10g}" for i in bound[:_MOST_NAMED])
        if len(bound) > _MOST_NAMED:
            values += f" and {len(bound) - _MOST_NAMED:,} more"
        yield Note(
            Kind.BOUNDARY,
            f"On the boundary: {values}. A parameter on its bound has no standard error or Wald "
            "test, and the other standard errors treat it as known.",
        )
    undetermined = (status == UNDETERMINED) & unexplained
    if np.isfinite(analysis.df):
        # `fragile_survey` reports these sizes, with the reason.
        undetermined[: analysis.n_sizes] &= ~np.isfinite(params[: analysis.n_sizes])
    if undetermined.any() and not _is_all_infinite(analysis):
        yield Note(
            Kind.UNDETERMINED,
            f"The data give no standard error for {listing(np.array(names)[undetermined])}.",
            category=IdentifiabilityWarning,
        )


def rows_left_out(analysis: Analysis) -> Iterator[Note]:
    """Count the rows that the fit does not use, and say what was done to the others."""
    yield from analysis.model.remarks
    dropped, unlisted = analysis.left_out
    if dropped:
        rows = counted(dropped, "row")
        yield Note(Kind.DROPPED, f"Dropped {rows} with missing values, which lowers the estimate.")
    if unlisted:
        yield Note(Kind.IN_NO_LIST, f"Left out {counted(unlisted, 'row')} in no list.")


def external_audit(analysis: Analysis) -> Iterator[Note]:
    """Say which error rates were taken to be from other records."""
    linkage = analysis.sources.linkage
    if linkage is not None and linkage.taken_as_external:
        yield Note(
            Kind.METHOD,
            f"More records were checked for {listing(linkage.taken_as_external)} than these lists "
            "have, so the audit is taken to be of other records, as with external=True.",
        )


def fragile_survey(analysis: Analysis) -> Iterator[Note]:
    """Report the sizes for which a survey's symmetric interval cannot be trusted."""
    if np.isinf(analysis.df):
        return
    rows = analysis.default_population.frame.iloc[: max(analysis.n_sizes, 1)]
    size, std_err = rows["estimate"].to_numpy(), rows["std_err"].to_numpy()
    failed = np.isfinite(size) & np.isinf(std_err)
    if failed.any():
        yield Note(
            Kind.UNBOUNDED,
            "Without one of the clusters there is no finite estimate of "
            f"{listing(rows.index[failed])}, so its standard error is infinite.",
            "Merge it with a similar stratum.",
            IdentifiabilityWarning,
        )
    skewed = std_err > _SKEWED * size
    if skewed.any() and analysis.default_population.interval.name == T_INTERVAL.name:
        yield Note(
            Kind.INTERVAL,
            f"The standard error of {listing(rows.index[skewed])} is over a quarter of its "
            "estimate. A symmetric interval is then unreliable, and usually too low.",
            "Merge strata.",
            IdentifiabilityWarning,
        )


def unused_loglike(model: Any, what: str) -> Iterator[Note]:
    """Say so if `what` rests on the standard likelihood, and the model has its own."""
    if model.overrides_loglike:
        yield Note(
            Kind.METHOD,
            f"{what} does not use the loglike of {type(model).__name__}, but the standard "
            "likelihood of the model that it extends.",
            category=AssumptionWarning,
        )


def method_ignores_loglike(analysis: Analysis) -> Iterator[Note]:
    """Report a method that does not maximise a subclass's own ``loglike``."""
    if not analysis.uses_own_loglike:
        yield from unused_loglike(analysis.model, f"method={analysis.settings.method!r}")


def infinite_estimates(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the strata with no finite estimate, with the model's reason."""
    if not analysis.infinite.any():
        return
    labels = analysis.labels(analysis.infinite)
    if analysis.uses_own_loglike:
        reason = "loglike does not fall as N grows, so N is not identified"
        note = no_finite_estimate(labels, reason)
    else:
        note = Note.of(analysis.model.explain_infinite(labels))
    yield note.with_remedy(analysis.remedy_for_unbounded_total())


def no_finite_estimate(labels: str, reason: str) -> Note:
    """Say that some strata are infinite, and why."""
    return Note(
        Kind.UNBOUNDED,
        f"There is no finite estimate for {labels}: {reason}. The data give a lower limit only.",
        category=IdentifiabilityWarning,
    )


def empty_strata(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the strata in which nobody was seen."""
    if analysis.empty.any():
        yield Note(
            Kind.READING,
            f"Nobody was observed in {analysis.labels(analysis.empty)}, which adds nothing to the "
            "total. That is no evidence that the stratum is empty.",
            category=DataWarning,
        )


def list_with_nobody(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report a list that has nobody in a stratum where its share of the others would be many."""
    table = analysis.model.table
    if len(table.strata) < 2 or analysis.sources.survey is not None:
        return
    listed, observed = table.counts @ table.indicators, table.counts.sum(1, keepdims=True)
    with np.errstate(invalid="ignore"):
        expected = observed * ratio(listed.sum(0), (observed * (listed > 0)).sum(0))
    suspect = (listed == 0) & (expected >= _MANY_EXPECTED) & ~table.parts.absent
    for position in np.flatnonzero(suspect.any(0)):
        strata = suspect[:, position]
        yield Note(
            Kind.READING,
            f"List {table.lists[position]!r} has nobody in {analysis.labels(strata)}, where about "
            f"{expected[strata, position].sum():,.0f} would be expected. Its zeros are taken for "
            "misses.",
            "If it did not operate there, say so with absent=.",
            DataWarning,
        )


def below_observed(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the estimates that are below the number known to exist."""
    below = analysis.fit.size[0] < analysis.observations.known_members * (1 - EQUAL)
    if not below.any():
        return
    text = f"The estimate for {analysis.labels(below)} is below the number observed"
    if analysis.settings.method == "corrected":
        text += ". It is left there so that sums stay unbiased."
        remedy = "For one stratum report the interval."
    else:
        text += ", so the formula fails on these counts."
        remedy = "Use a maximum likelihood fit."
    yield Note(Kind.BIAS, text, remedy, AssumptionWarning)


def biased_total(bias: float, std_err: float, remedy: str) -> Iterator[Note]:
    """Report a total that is biased by over half its standard error, and by a whole individual."""
    if abs(bias) > np.maximum(std_err / 2, 1):
        yield Note(
            Kind.BIAS,
            f"The total is too {'high' if bias > 0 else 'low'} by about {abs(bias):,.0f}, over "
            "half its standard error: small biases in the strata add up. The calibrated interval "
            "allows for that, but the estimate does not.",
            f"{remedy}.",
            AssumptionWarning,
        )


def _sum_of_several(analysis: StrataAnalysis) -> bool:
    return analysis.method.likelihood is not None and analysis.n_sizes > 1


def summed_bias(
    remedy: str = "Use fit(method='corrected')",
    when: Callable[[StrataAnalysis], bool] = _sum_of_several,
) -> Check:
    """Make the check of a total against its nearly unbiased version.

    By default it is for maximum likelihood on several strata.
    """

    def check(analysis: StrataAnalysis) -> Iterator[Note]:
        fit = analysis.fit
        if analysis.sources.survey or not when(analysis) or not np.isfinite(fit.size).all():
            return
        unbiased = analysis.estimator.unbiased(analysis.counts[None])
        if unbiased is not None:
            std_err = fit.size_std_errors([analysis.group(None)])[0, 0]
            bias = fit.size.sum() - unbiased.size.sum()
            # No estimate is too high by more than the number that it adds to those observed.
            if unbiased.size.sum() >= analysis.counts.sum() * (1 - EQUAL):
                yield from biased_total(bias, std_err, remedy)

    return check


def many_small_strata(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report a total over many small strata, for a model that cannot remove their biases.

    As with Petersen's estimate, each is of the order of f0 over the number seen again.
    """
    counts, fit = analysis.counts, analysis.fit
    if analysis.sources.survey or len(counts) < _MANY_STRATA or not np.isfinite(fit.size).all():
        return
    seen_again = counts @ (analysis.model.table.indicators.sum(1) > 1)
    bias = ((fit.size[0] - counts.sum(1)) / (seen_again + 1)).sum()
    if bias > fit.size_std_errors([analysis.group(None)])[0, 0] / 2:
        yield Note(
            Kind.BIAS,
            f"The strata are many and small. Their biases can add up to about {bias:,.0f} in the "
            "total, which its interval may not allow for.",
            "Merge strata, or use LogLinear.",
            AssumptionWarning,
        )


def is_rejected(statistic: float, df: float, analysis: Analysis) -> bool:
    """Test a chi-square statistic of fit, already divided by any design effect."""
    if df <= 0:
        return False
    if np.isinf(analysis.df):
        return bool(special.chdtrc(df, statistic) < _MISFIT_LEVEL)
    # Thomas and Rao's F, since the design effect is itself an estimate.
    return bool(special.fdtrc(df, df * analysis.df, statistic / df) < _MISFIT_LEVEL)


def describe_statistic(name: str, value: float, df: str, effect: float) -> str:
    """Write a statistic of fit, with the design effect that it has been divided by."""
    text = f"{name} {value:.1f} on {df} of freedom"
    return text if effect == 1 else f"{text}, after dividing by a design effect of {effect:.3g}"


@ignore_float_errors
def misfit(
    counts: Array,
    expected: Array,
    df: int,
    effect: float,
    analysis: Analysis,
    deviance: float | None = None,
) -> str | None:
    """Describe the deviance of some cells if it rejects their model, given any design effect.

    Expected counts near 1 inflate the deviance, and tiny ones Pearson's statistic. So the deviance
    loses its excess, and the lesser of the two is tested. If the counts were allocated, `deviance`
    is that of the reports, and Pearson's statistic is scaled to match.
    """
    of_cells = 2 * cell_loss(counts, expected).sum()
    deviance = of_cells if deviance is None else deviance
    pearson = ratio((counts - expected) ** 2, expected).sum() * ratio(deviance, of_cells)
    statistic = min(deviance - deviance_excess(expected).sum(), pearson)
    if not effect > 0 or not is_rejected(statistic / effect, df, analysis):
        return None
    at_most = f"at most {counted(df, 'degree')}"
    return describe_statistic("deviance", deviance / effect, at_most, effect)


def rejection(found: str | None, advice: str) -> Iterator[Note]:
    """Warn of what `misfit` has found, if anything."""
    if found is not None:
        yield Note(
            Kind.REJECTED,
            f"The data reject this model ({found}), so its estimate and interval are not to be "
            "trusted.",
            advice,
            AssumptionWarning,
        )


def _misfit_of_standard_model(analysis: StrataAnalysis, least_df: int = 0) -> str | None:
    fit, counts = analysis.standard_fit, analysis.counts
    # A parameter on its bound is not free, so it leaves a degree of freedom.
    df = max(analysis.model.df_resid + int((fit.status[0] == BOUND).sum()), least_df)
    if df <= 0:
        return None
    expected, effect = fit.expected[0], design_effect(analysis.sources, counts)
    return misfit(counts, expected, df, effect, analysis, analysis.deviance_of(expected))


def rejected_by_data(advice: str, least_df: int = 0) -> Check:
    """Make the test of the standard model's deviance, which no method or option escapes."""
    return lambda analysis: rejection(_misfit_of_standard_model(analysis, least_df), advice)


def always_note(text: str, kind: Kind = Kind.OTHER) -> Check:
    """Make a check that adds the same note to every summary."""
    return lambda analysis: [Note(kind, text)]
