"""Tests of a regression's terms, returned as statsmodels returns them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats import contrast
from statsmodels.stats.multitest import multipletests

from capturerecap.base.inference import ParameterInference
from capturerecap.data.formula.model_matrix import ModelMatrix
from capturerecap.messages import listing
from capturerecap.numerics.arrays import Array


def term_tests(
    results: ParameterInference,
    terms: dict[str, list[int]],
    skip_single: bool,
    extra_constraints: Sequence[tuple[str, Any]] | None,
    combine_terms: Sequence[str] | None,
) -> contrast.WaldTestResults:
    """Test that the coefficients at each term's positions are zero."""
    tested = {name: chosen for name, chosen in terms.items() if len(chosen) > skip_single}
    named = list(tested.items())
    for word in combine_terms or ():
        named.append((word, [i for name, chosen in terms.items() if word in name for i in chosen]))
        if not named[-1][1]:
            raise ValueError(
                f"combine_terms names {word!r}, which is in none of {listing(terms, 12)}."
            )
    identity, errors = np.eye(len(results.params)), results.bse.to_numpy()
    constraints = [(name, identity[chosen]) for name, chosen in named] + list(
        extra_constraints or ()
    )
    rows = []
    for position, (_, constraint) in enumerate(constraints):
        if position < len(named) and np.isnan(errors[named[position][1]]).any():
            rows.append((np.nan, np.nan, len(constraint)))
        else:
            test = results.wald_test(constraint, use_f=False)
            rows.append((float(test.statistic), float(test.pvalue), int(test.df_denom)))
    table = pd.DataFrame(
        rows, [name for name, _ in constraints], ["statistic", "pvalue", "df_constraint"]
    )
    return contrast.WaldTestResults(None, "chi2", None, table=table)


def coding_of(
    model_matrix: ModelMatrix, term: str, labels: Sequence[str] | None
) -> tuple[list[str], Array]:
    """Return a factor's levels, or the labels given for them, and each one's coding."""
    factors = [
        code
        for code, levels in model_matrix.levels.items()
        if levels and code in model_matrix.terms
    ]
    if term not in factors:
        raise ValueError(
            f"{term!r} is not a categorical main effect of the formula (there are: "
            f"{listing(factors) or 'none'}). Test other hypotheses with t_test."
        )
    levels = model_matrix.levels[term] or []
    if labels is not None and len(labels) != len(levels):
        raise ValueError(f"factor_labels must have a label for each of {listing(levels, 12)}.")
    levels = list(labels or levels)
    coding = next(p[0][1] for p in model_matrix.products if [code for code, _ in p] == [term])
    assert coding is not None
    return levels, coding


def pairwise_tests(
    results: ParameterInference,
    term: str,
    levels: list[str],
    coding: Array,
    positions: dict[str, list[int]],
    method: str | list[str],
    alpha: float,
) -> contrast.MultiCompResult:
    """Test each pair of levels in each named set of coefficients, correcting over all."""
    first, second = np.triu_indices(len(levels), 1)
    labels = [f"{levels[b]}-{levels[a]}" for a, b in zip(first, second, strict=True)]
    differences = coding[second] - coding[first]
    identity = np.eye(len(results.params))
    contrasts = np.vstack([differences @ identity[chosen] for chosen in positions.values()])
    names = [label + suffix for suffix in positions for label in labels]
    frame = results.t_test(contrasts).summary_frame(alpha=alpha).set_axis(names)
    pvalues = frame.iloc[:, 3]
    for name in [method] if isinstance(method, str) else method:
        frame[f"reject-{name}"], frame[f"pvalue-{name}"] = multipletests(pvalues, alpha, name)[:2]
        frame[f"reject-{name}"] = frame.pop(f"reject-{name}")
    return contrast.MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term,
        contrast_labels=names,
        term_encoding_matrix=coding,
    )
