"""The rates that a report gives, and their trend over time."""

from typing import Any, NamedTuple

import pandas as pd

from capturerecap.base.quantities.trend_results import RateResults
from capturerecap.base.results import PopulationResults
from capturerecap.exceptions import DataError
from capturerecap.messages import listing
from capturerecap.models.regression.model import RegressionModel
from capturerecap.notes import Note, collected
from capturerecap.reporting.cells import in_formula
from capturerecap.reporting.request import USUAL_PER, Request

# A factor whose levels are numbers in this range is taken for the year.
_YEARS = 1800, 2200
_FEWEST_TIMES = 3


class Rates(NamedTuple):
    """The rates, with the arguments that gave them."""

    table: pd.DataFrame
    keywords: dict[str, Any]
    #: The factor that is time, the regression on it, and that regression's formula and rows.
    time: str | None = None
    trend: RateResults | None = None
    formula: str = ""
    factors: tuple[str, ...] = ()
    #: Their warnings, and why there is no trend if there cannot be one.
    notes: tuple[Note, ...] = ()
    no_trend: str = ""


def _factors(fit: PopulationResults, request: Request) -> list[str]:
    """Return the fit's factors that the denominators have too."""
    if not isinstance(request.denominators, pd.DataFrame):
        return list(fit.analysis.sizes(None).strata.columns)
    known = [*request.denominators.columns, *request.denominators.index.names]
    if isinstance(fit.model, RegressionModel):
        return [name for name in fit.model.regression_data.columns_used if name in known]
    return [name for name in fit.analysis.sizes(None).strata.columns if name in known]


def _time(levels: pd.DataFrame, request: Request) -> str | None:
    """Return the factor that the user names as time, or else the one that looks like the year."""
    numbers = levels.select_dtypes("number")
    if request.trend is not None:
        if request.trend not in numbers:
            raise DataError(
                f"trend= must name a factor whose levels are numbers, and which the denominators "
                f"have too. Those are: {listing(numbers.columns) or 'none'}."
            )
        return request.trend
    years = (
        str(name)
        for name, own in numbers.items()
        if own.between(*_YEARS).all() and own.nunique() >= _FEWEST_TIMES
    )
    return next(years, None)


def rates_of(fit: PopulationResults, request: Request) -> Rates:
    """Return the rates by the groups asked for, or else by year, or else for the total."""
    denominators: Any = request.denominators
    factors = _factors(fit, request)
    time = _time(fit.analysis.sizes(factors or None).strata.to_frame(), request)
    by = [request.by] if isinstance(request.by, str) else list(request.by or filter(None, [time]))
    keywords: dict[str, Any] = {"per": request.per or USUAL_PER, "alpha": request.alpha}
    if request.standard is not None:
        keywords |= {
            "by": [x for x in by if x not in request.standard],
            "standard": request.standard,
        }
    elif by:
        keywords["by"] = by
    elif factors and isinstance(denominators, pd.DataFrame):
        keywords["by"] = factors
    # Rows are set side by side to compare them, which is a question of the underlying rates.
    keywords["variation"] = "poisson" if by else "none"
    with collected() as notes:
        table = fit.get_rate(denominators, **keywords)
        found = Rates(table if by else table.tail(1), keywords)
        if time is not None:
            terms = (
                in_formula(name) if name == time else f"C({in_formula(name)})" for name in factors
            )
            found = found._replace(
                time=time, formula=f"~ {' + '.join(terms)}", factors=tuple(factors)
            )
            try:
                found = found._replace(
                    trend=fit.fit_rates(found.formula, denominators, factors, eval_env={})
                )
            except DataError as error:
                found = found._replace(no_trend=str(error))
    return found._replace(notes=tuple(dict.fromkeys(notes)))
